"""The keys under which attributes are stored. An attribute may be renamed; a key never is."""

from collections.abc import Mapping
from typing import Any

from rankmend.common.arrays import Array

# From each key to its attribute.
Keys = Mapping[str, str]
Header = dict[str, Any]
Arrays = dict[str, Array]


def keyed(prefix: str, *names: str, **renamed: str) -> Keys:
    """`names` are both keys and attributes. `renamed` leads from a key to an attribute that has another name now."""
    return {prefix + name: name for name in names} | {prefix + key: name for key, name in renamed.items()}


def stored(keys: Keys, owner: Any) -> dict[str, Any]:
    """The owner's attributes under their keys."""
    return {key: getattr(owner, attribute) for key, attribute in keys.items()}


def restored(keys: Keys, content: Mapping[str, Any]) -> dict[str, Any]:
    """The inverse of `stored`, as keyword arguments."""
    return {attribute: content[key] for key, attribute in keys.items()}
