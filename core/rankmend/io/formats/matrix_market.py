"""Read Matrix Market files.

SciPy's parser stops at the first character of a number that it does not expect, and says nothing. So every line is
checked first, and respelled where need be.
"""

import io
import re
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import scipy.io

from rankmend.errors import InputError
from rankmend.io.formats.encodings import guess_encoding
from rankmend.io.formats.tables import Dense, Table, check_cells, check_real, from_scipy
from rankmend.spec import InputSpec

# The banner, the comments and the line of sizes.
_HEAD = re.compile(rb"\s*([^\n]*)\n(?:[ \t]*(?:%[^\n]*)?\n)*([^\n]*)\n")
_COMMENT = re.compile(rb"%[^\n]*")
# Fortran drops the letter from an exponent of three digits.
_NUMBER = rb"[+-]?(?:(?:[0-9]+[.,]?[0-9]*|[.,][0-9]+)(?:[eEdD][+-]?[0-9]+|[+-][0-9]{3})?|(?i:nan|inf|infinity))"
_BARE_EXPONENT = re.compile(rb"(?<=[0-9.])(?=[+-])")
_INDICES = rb"\+?[0-9]+[ \t]+\+?[0-9]+"


def read_matrix_market(path: Path, field_name: str, options: InputSpec) -> Table:
    content = path.read_bytes()
    if encoding := guess_encoding(content[:4096]):
        content = content.decode(encoding, "replace").encode()
    content = content.rstrip(b"\x1a").replace(b"\r\n", b"\n").replace(b"\r", b"\n") + b"\n"
    if not (head := _HEAD.match(content)):
        raise InputError("the file is cut short: it has no line of sizes. Send it again.")
    banner = b" ".join([b"%%MatrixMarket", *head[1].lower().split()[1:]])
    m, n, entries, layout, kind, symmetry = scipy.io.mminfo(io.BytesIO(b"%b\n%b\n" % (banner, head[2])))
    check_cells((m, n) if layout == "array" else (entries,))
    check_real(np.dtype(complex if kind == "complex" else float))
    if kind == "pattern" and field_name not in ("mask", "sensing", "row_operator", "col_operator"):
        raise InputError("this is a pattern file, with positions but no values. It can serve as a mask.")
    if (m * n // 2 if layout == "array" else entries) > path.stat().st_size:
        raise InputError(f"the file is cut short: it is too small for its {entries:,} entries. Send it again.")
    body = _COMMENT.sub(b"", content[head.end() :])
    _check_lines(body, layout, kind, first_line=head[0].count(b"\n") + 1)
    guesses: dict[str, Any] = {"symmetry": symmetry}
    if b"," in body:
        guesses["decimal"] = _decimal_comma(body, options)
    body = _respelled(body)
    if "integer" in kind and body.translate(None, b"0123456789- \t\n"):
        banner, guesses["fractions"] = banner.replace(kind.encode(), b"real"), True
    matrix = scipy.io.mmread(io.BytesIO(b"%b\n%b\n%b" % (banner, head[2], body)), spmatrix=False)
    table = Dense(matrix) if isinstance(matrix, np.ndarray) else from_scipy(matrix)
    table.guesses |= guesses
    return table


def _matches(text: bytes, pattern: bytes) -> bool:
    """Arrow's engine is many times quicker than Python's."""
    return bool(pc.match_substring_regex(pa.array([text], pa.large_binary()), pattern)[0].as_py())


def _check_lines(body: bytes, layout: str, kind: str, first_line: int) -> None:
    if layout == "array":
        entry, expected = _NUMBER, "one number"
    elif kind == "pattern":
        entry, expected = _INDICES + rb"(?:[ \t][^\n]*)?", "a row and a column"
    else:
        entry, expected = _INDICES + rb"[ \t]+" + _NUMBER, "a row, a column and a number"
    line = rb"[ \t]*(?:%b[ \t]*)?\n" % entry
    if not _matches(body, rb"\A(?:%b)*\z" % line):
        for number, text in enumerate(io.BytesIO(body), first_line):
            if not re.fullmatch(line, text):
                raise InputError(f"line {number} holds {text.strip()[:60].decode('latin-1')!r}, not {expected}.")


def _decimal_comma(body: bytes, options: InputSpec) -> str:
    """A program that prints in its locale writes decimal commas, but may group thousands too."""
    could_group = not _matches(body, rb",(?:[0-9]{0,2}[^0-9]|[0-9]{3}\S)|(?:[0-9]{4}|(?:^|[\s+-])0?),")
    if b"." in body or options.decimal == "." or (could_group and not options.decimal):
        example = re.findall(rb"\S*,\S*", body[max(body.index(b",") - 40, 0) :][:80])[0].decode()
        raise InputError(
            f"the number {example!r} has a comma. Write all numbers with decimal points and no grouping, "
            'or all with decimal commas and set input.decimal to ",".'
        )
    return ","


def _respelled(body: bytes) -> bytes:
    body = body.translate(bytes.maketrans(b"dD,", b"ee."))
    if _matches(body, rb"[0-9.][+-]"):
        body = _BARE_EXPONENT.sub(b"e", body)
    return body.replace(b"+", b"")
