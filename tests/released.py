"""A description of all that programs may rely on: exports, the command line, settings and routes.

`python -m tests.released > tests/released.json` records it. Do that only to add a release's new names.
"""

import dataclasses
import inspect
import json
import tempfile
from pathlib import Path

import pydantic
import typer.main

import rankmend
import rankmend.errors
import rankmend.sklearn
import rankmend_service
import rankmend_service.errors
from rankmend.common.notices import Notice
from rankmend.estimates.estimate import Estimate
from rankmend.lowrank.methods import METHODS
from rankmend.validation.scoring import Holdout
from rankmend_service.cli import app
from rankmend_service.client import RemoteResult
from rankmend_service.settings import Settings
from tests.serving import Server


def parameters(function):
    """Each parameter's default, and its place if it can be given by position."""
    described = {}
    for place, (name, each) in enumerate(inspect.signature(function).parameters.items()):
        default = "required" if each.default is each.empty and "VAR" not in each.kind.name else repr(each.default)
        described[name] = {"default": default, "place": place if "POSITIONAL" in each.kind.name else each.kind.name}
    return described


def described(thing):
    if not inspect.isclass(thing):
        return {"parameters": parameters(thing)}
    if issubclass(thing, Exception):
        return {"bases": dict.fromkeys((base.__name__ for base in thing.__mro__), True)}
    if issubclass(thing, pydantic.BaseModel):
        return {"fields": {name: repr(field.default).partition("(")[0] for name, field in thing.model_fields.items()}}
    own = [base for base in reversed(thing.__mro__) if base.__module__.startswith("rankmend")]
    members = {name: member for base in own for name, member in vars(base).items() if name[0] != "_"}
    members |= {field.name: None for field in dataclasses.fields(thing)} if dataclasses.is_dataclass(thing) else {}
    return {"parameters": parameters(thing)} | {
        name: described(member) if inspect.isfunction(member) else {} for name, member in members.items()
    }


def exports():
    things = {f"rankmend.{name}": getattr(rankmend, name) for name in rankmend.__all__}
    for module in (rankmend.errors, rankmend.sklearn, rankmend_service.errors):
        classes = inspect.getmembers(module, inspect.isclass)
        things |= {f"{module.__name__}.{name}": each for name, each in classes if each.__module__ == module.__name__}
    things["rankmend_service.Client"] = rankmend_service.Client
    return {name: described(thing) for name, thing in things.items()}


def returned():
    """What callers are handed and never construct."""
    things = {thing.__name__: described(thing) for thing in (Estimate, Holdout, Notice, RemoteResult)}
    return {name: {key: each[key] for key in each if key != "parameters"} for name, each in things.items()}


def settings():
    options = {f"options of {name}": described(method.options) for name, method in METHODS.items()}
    return options | {
        "environment": dict.fromkeys((f"RANKMEND_{name.upper()}" for name in Settings.model_fields), True)
    }


def commands():
    root = typer.main.get_command(app)
    return {
        name: {"parameters": {flag: {"default": "required" if each.required else repr(each.default)}
                              for each in command.params for flag in (*each.opts, *each.secondary_opts)}}
        for name, command in {"rankmend": root, **root.commands}.items()
    }  # fmt: skip


def routes(openapi):
    def query(operation):
        return {
            each["name"]: {"default": "required" if each["required"] else repr(each["schema"].get("default"))}
            for each in operation.get("parameters", [])
        }

    operations = {
        f"{method.upper()} {path}": {"parameters": query(operation)}
        for path, methods in openapi["paths"].items()
        for method, operation in methods.items()
    }
    schemas = openapi["components"]["schemas"]
    return operations | {name: dict.fromkeys(schema.get("properties", []), True) for name, schema in schemas.items()}


def words(schema):
    """The values that a JSON schema enumerates, at any depth."""
    if not isinstance(schema, dict | list):
        return {}
    own = schema.get("enum", [schema["const"]] if "const" in schema else []) if isinstance(schema, dict) else []
    inner = schema.values() if isinstance(schema, dict) else schema
    return dict.fromkeys(map(str, own), True) | {word: True for each in inner for word in words(each)}


def choices(openapi):
    """The values that each parameter and field may take, where they are listed."""
    schemas = {
        f"{method.upper()} {path} {each['name']}": each["schema"]
        for path, methods in openapi["paths"].items()
        for method, operation in methods.items()
        for each in operation.get("parameters", [])
    }
    for name, schema in openapi["components"]["schemas"].items():
        schemas |= {f"{name}.{field}": each for field, each in schema.get("properties", {}).items()}
    return {name: listed for name, schema in schemas.items() if (listed := words(schema))}


def interface(server):
    openapi = server.http.get("/openapi.json").json()
    library = {"exports": exports(), "returned": returned(), "settings": settings()}
    return library | {"commands": commands(), "routes": routes(openapi), "choices": choices(openapi)}


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, Server(Path(folder)) as running:
        groups = [
            f'"{group}": {{\n' + ",\n".join(f'"{name}": {json.dumps(each)}' for name, each in entries.items()) + "\n}"
            for group, entries in interface(running).items()
        ]
        print("{" + ",\n".join(groups) + "}")
