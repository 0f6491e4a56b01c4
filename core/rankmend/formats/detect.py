"""Tell a file's format from its content, and read it."""

from pathlib import Path

from rankmend.errors import InputError
from rankmend.formats.json_files import read_json
from rankmend.formats.numpy_files import read_npy, read_npz
from rankmend.formats.tables import Table
from rankmend.spec import InputSpec


def read_file(path: Path, field_name: str, options: InputSpec) -> Table:
    with path.open("rb") as file:
        head = file.read(8)
    if not head:
        raise InputError("the file is empty.")
    name, read = ("npy", read_npy) if head.startswith(b"\x93NUMPY") else ("json", read_json)
    if head.startswith(b"PK"):
        name, read = "npz", read_npz
    try:
        table = read(path, field_name, options)
    except (InputError, MemoryError):
        raise
    except Exception as error:
        # The parsers raise errors of every kind on damaged files.
        raise InputError(f"this {name} file is damaged or cut short ({str(error)[:200]}). Save it again.") from error
    table.guesses = {"format": name, **table.guesses}
    return table
