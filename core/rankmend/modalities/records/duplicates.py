"""Duplicate records, by hashing a few values at a time. Gaps are copied where such copies prove right."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rankmend.common.arrays import Array, thin_positions
from rankmend.common.random_streams import scrambled

# So many sets of columns are hashed, and so many rows with the same hash are compared.
_KEYS, _COMPARED = 24, 4
# A set is made large enough that about this many other rows share a hash by chance.
_BY_CHANCE = 0.5
# The weakest copies that are taken are right this often, and there must be this many more right ones than that.
_LEAST_TRUST, _LEAST_SURPLUS = 0.7, 5.0
_TRIAL_ROWS = 2000


@dataclass(frozen=True)
class Duplicates:
    # The rows to search, with NaN for gaps. Values are matched exactly, so they are not on the working scale.
    table: Array

    def find(self, rows: Array, own: Array) -> tuple[Array, Array]:
        """For each cell, its value in a row that agrees in all the other values that both have; and the evidence.

        That is −log of the chance of agreeing so, and 0 with no such row. A row's `own` in the table is passed over.
        """
        copies, evidence = np.full(rows.shape, np.nan), np.zeros(rows.shape, np.float32)
        for key, hashes, holders in self._index:
            askers = np.flatnonzero(~np.isnan(rows[:, key]).any(axis=1))
            wanted = _hashes(rows[askers][:, key])
            firsts = np.searchsorted(hashes, wanted)
            for step in range(_COMPARED if len(hashes) else 0):
                places = np.minimum(firsts + step, len(hashes) - 1)
                paired = (hashes[places] == wanted) & (holders[places] != own[askers])
                ours, theirs = askers[paired], holders[places[paired]]
                values = self.table[theirs]
                agreed, differing = (rows[ours] == values) * self._surprises[theirs], np.abs(rows[ours] - values) > 0
                found = (agreed.sum(axis=1, keepdims=True) - agreed) * (differing.sum(axis=1)[:, None] == differing)
                # The key's own cells agree by construction.
                found[:, key] = 0
                better = (found > evidence[ours]) & ~np.isnan(values)
                copies[ours], evidence[ours] = (
                    np.where(better, values, copies[ours]),
                    np.where(better, found, evidence[ours]),
                )
        return copies, evidence

    @cached_property
    def _surprises(self) -> Array:
        """−log of the share of its column that has each value."""
        surprises = np.zeros(self.table.shape, np.float32)
        for column, out in zip(self.table.T, surprises.T, strict=True):
            seen = ~np.isnan(column)
            _, which, counts = np.unique(column[seen], return_inverse=True, return_counts=True)
            out[seen] = np.log(seen.sum() / counts[which])
        return surprises

    @cached_property
    def _index(self) -> list[tuple[list[int], Array, Array]]:
        """For each set of columns, the sorted hashes of the rows that have them all, and those rows."""
        (count, width), seen, keys, index = self.table.shape, ~np.isnan(self.table), set(), []
        entropies = self._surprises.sum(axis=0) / np.maximum(seen.sum(axis=0), 1)
        for turn in range(_KEYS):
            order = np.argsort(scrambled(turn * width + np.arange(width)))
            size = int(np.searchsorted(np.cumsum(entropies[order]), np.log(count / _BY_CHANCE))) + 1
            if size < width:
                keys.add(tuple(sorted(order[:size].tolist())))
        for key in map(list, sorted(keys)):
            holders = np.flatnonzero(seen[:, key].all(axis=1))
            hashes = _hashes(self.table[holders][:, key])
            order = np.argsort(hashes, kind="stable")
            index.append((key, hashes[order], holders[order]))
        return index


def _hashes(rows: Array) -> Array:
    hashes = np.zeros(len(rows), np.uint64)
    for column in rows.T:
        # Adding zero turns −0 into 0.
        hashes = scrambled(hashes ^ (column + 0.0).view(np.uint64))
    return hashes


@dataclass(frozen=True)
class Copies:
    # In the table's shape: each cell's value in a duplicate, NaN where it has none.
    values: Array
    least_evidence: float = np.inf
    # The share of the copies that is right.
    trust: float = 0.0


def find_copies(table: Array, piled: Array) -> Copies:
    """Copies are scored in the columns that are not `piled`, if there are any: elsewhere they are right by chance."""
    duplicates, tried = Duplicates(table), np.unique(thin_positions(len(table), _TRIAL_ROWS))
    copies, evidence = duplicates.find(table[tried], tried)
    scored = (evidence > 0) & ~np.isnan(table[tried]) & (~piled | piled.all())
    order = np.argsort(-evidence[scored], kind="stable")
    right = (copies == table[tried])[scored][order]
    surplus = np.cumsum(right - (_LEAST_TRUST if not piled.all() else (1 + _LEAST_TRUST) / 2))
    if surplus.max(initial=0) < _LEAST_SURPLUS:
        return Copies(np.full(table.shape, np.nan))
    count = int(surplus.argmax()) + 1
    least = float(evidence[scored][order[count - 1]])
    if len(tried) < len(table):
        copies, evidence = duplicates.find(table, np.arange(len(table)))
    return Copies(np.where(evidence >= least, copies, np.nan), least, float(right[:count].sum() / (count + 1)))
