"""What a release offered is still on offer."""

import json
from pathlib import Path

from tests.released import interface


def breaks(then, now, path=""):
    """What is gone or changed, and any new parameter that callers would have to give."""
    if not isinstance(then, dict):
        return [] if now == then else [f"{path} was {then} and is {now}"]
    found = [f"{path}/{name} is gone" for name in then if name not in now]
    if path.endswith("/parameters"):
        found += [
            f"{path}/{name} is required" for name in now if name not in then and now[name]["default"] == "required"
        ]
    return found + [fault for name in then if name in now for fault in breaks(then[name], now[name], f"{path}/{name}")]


def test_the_released_interface_still_stands(plain_server):
    assert breaks(json.loads(Path(__file__).with_name("released.json").read_text()), interface(plain_server)) == []


def test_a_break_is_noticed_and_an_addition_is_not():
    then = {"f": {"parameters": {"a": {"default": "1"}, "b": {"default": "2"}}}}
    now = {"f": {"parameters": {"a": {"default": "3"}, "c": {"default": "required"}, "d": {"default": "4"}}}, "g": {}}
    assert breaks(then, now) == [
        "/f/parameters/b is gone",
        "/f/parameters/c is required",
        "/f/parameters/a/default was 1 and is 3",
    ]
