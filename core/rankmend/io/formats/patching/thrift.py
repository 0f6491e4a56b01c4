"""Thrift's compact protocol, in which a Parquet footer is written. Fields that are not understood pass through."""

import io
from typing import Any

# A struct's values, by each field's number and type. A list is its items' type and the items.
Struct = dict[tuple[int, int], Any]
TRUE, FALSE, BYTE, I16, I32, I64, DOUBLE, BINARY, LIST, SET, MAP, STRUCT = range(1, 13)
# Booleans take a byte only as items of a list.
_SIZES = {TRUE: 1, FALSE: 1, BYTE: 1, DOUBLE: 8}


def decode(content: bytes, last: tuple[int, int] | None = None) -> tuple[Struct, bytes]:
    """The fields up to `last`, or all of them, and the bytes that follow."""
    stream = io.BytesIO(content)
    struct = _read_struct(stream, last)
    return struct, stream.read() if last in struct else b"\0"


def encode(struct: Struct, rest: bytes) -> bytes:
    return _written(struct, STRUCT)[:-1] + rest


def _read_varint(stream: io.BytesIO) -> int:
    number = shift = 0
    while (byte := stream.read(1)[0]) & 128:
        number, shift = number | (byte & 127) << shift, shift + 7
    return number | byte << shift


def _read(stream: io.BytesIO, kind: int) -> Any:
    if kind in _SIZES:
        return stream.read(_SIZES[kind])
    if kind in (I16, I32, I64):
        zigzag = _read_varint(stream)
        return (zigzag >> 1) ^ -(zigzag & 1)
    if kind == BINARY:
        return stream.read(_read_varint(stream))
    if kind in (LIST, SET):
        count, inner = divmod(stream.read(1)[0], 16)
        return inner, [_read(stream, inner) for _ in range(count if count < 15 else _read_varint(stream))]
    if kind != STRUCT:
        raise ValueError(f"Parquet has no field of Thrift's type {kind}")
    return _read_struct(stream)


def _read_struct(stream: io.BytesIO, last: tuple[int, int] | None = None) -> Struct:
    struct: Struct = {}
    number = 0
    while last not in struct and (header := stream.read(1)[0]):
        step, inner = divmod(header, 16)
        number = number + step if step else _read(stream, I16)
        struct[number, inner] = None if inner in (TRUE, FALSE) else _read(stream, inner)
    return struct


def _varint(number: int) -> bytes:
    return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + _varint(number >> 7)


def _written(value: Any, kind: int) -> bytes:
    if kind in _SIZES:
        return value or b""
    if kind in (I16, I32, I64):
        return _varint((value << 1) ^ (value >> 63))
    if kind == BINARY:
        return _varint(len(value)) + value
    if kind in (LIST, SET):
        inner, items = value
        header = bytes([min(len(items), 15) << 4 | inner]) + (_varint(len(items)) if len(items) >= 15 else b"")
        return header + b"".join(_written(item, inner) for item in items)
    parts, last = [], 0
    for (number, inner), field in value.items():
        near = 0 < number - last < 16
        parts += [bytes([(number - last) << 4 | inner]) if near else bytes([inner]) + _written(number, I16)]
        parts += [_written(field, inner)]
        last = number
    return b"".join(parts) + b"\0"
