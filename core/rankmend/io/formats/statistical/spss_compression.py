"""SPSS's bytecode compression, and the zlib blocks in which a zsav file packs that again."""

import struct
import zlib
from dataclasses import dataclass

import numpy as np

from rankmend.common.arrays import Array
from rankmend.io.formats.tables import check_unpacked

_NOTHING, _END, _VERBATIM, _SPACES, _MISSING = 0, 252, 253, 254, 255
_BLOCK_BYTES = 0x3FF000
# The header, the trailer's start and each block's entry in it are all of this size.
_ENTRY_BYTES = 24


@dataclass(frozen=True)
class Bytecode:
    """Each word of 8 bytes has a code. Eight codes make a word, which the verbatim words among them follow."""

    order: str
    # The codes 1 to 251 stand for themselves less this.
    bias: float
    missing: float
    # Shape (words in a record,).
    is_number: Array

    def _words(self) -> Array:
        """What each code stands for."""
        words = (np.arange(256) - self.bias).astype(self.order + "f8")
        words[_MISSING] = self.missing
        words.view("S8")[_SPACES] = b" " * 8
        return words.view(np.uint64)

    def expand(self, data: bytes) -> bytes:
        words = np.frombuffer(data, np.uint64, len(data) // 8)
        is_codes, place = np.zeros(len(words), bool), 0
        while place < len(words):
            is_codes[place] = True
            place += 1 + data.count(_VERBATIM, 8 * place, 8 * place + 8)
        codes = words[is_codes].view(np.uint8)
        codes = codes[(codes != _NOTHING) & (codes != _END)]
        expanded, verbatim = self._words()[codes], words[~is_codes]
        expanded[np.flatnonzero(codes == _VERBATIM)[: len(verbatim)]] = verbatim
        return expanded.tobytes()

    def compress(self, cells: Array) -> bytes:
        words, meanings = np.ascontiguousarray(cells).view(np.uint64), self._words()
        numeric = np.array([*range(1, _END), _MISSING], np.uint8)
        numeric = numeric[np.argsort(meanings[numeric])]
        nearest = numeric[np.searchsorted(meanings[numeric[:-1]], words)]
        codes = np.where(self.is_number, nearest, np.uint8(_SPACES))
        codes[meanings[codes] != words] = _VERBATIM
        groups = np.pad(codes.ravel(), (0, -codes.size % 8)).reshape(-1, 8)
        counts = (groups == _VERBATIM).sum(axis=1)
        return np.insert(words[codes == _VERBATIM], np.cumsum(counts) - counts, groups.view(np.uint64)[:, 0]).tobytes()


def inflate(content: bytes, start: int, order: str) -> bytes:
    _, trailer, length = struct.unpack_from(order + "3q", content, start)
    blocks = list(struct.iter_unpack(order + "2q2I", content[trailer + _ENTRY_BYTES : trailer + length]))
    check_unpacked(sum(size for _, _, size, _ in blocks), len(content))
    return b"".join(
        zlib.decompressobj().decompress(content[offset : offset + packed], size)
        for _, offset, size, packed in blocks
        if size
    )


def deflate(data: bytes, start: int, order: str, bias: float) -> bytes:
    """What follows a dictionary that ends at `start`."""
    blocks, entries, offset = [], [], start + _ENTRY_BYTES
    for first in range(0, len(data), _BLOCK_BYTES):
        blocks.append(zlib.compress(plain := data[first : first + _BLOCK_BYTES]))
        entries.append(struct.pack(order + "2q2I", start + first, offset, len(plain), len(blocks[-1])))
        offset += len(blocks[-1])
    header = struct.pack(order + "3q", start, offset, _ENTRY_BYTES * (1 + len(blocks)))
    return b"".join([header, *blocks, struct.pack(order + "2q2I", -int(bias), 0, _BLOCK_BYTES, len(blocks)), *entries])
