"""Go between UTC and the wall clock. Times and offsets are microseconds, in arrays of shape (count,)."""

import zoneinfo
from collections import Counter

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rankmend.common.arrays import Array, thin

_PROBES = 300


def offsets_at(instants: Array, zone: str) -> Array:
    local = pc.local_timestamp(pa.array(instants, pa.timestamp("us", zone)))
    return np.asarray(local.cast(pa.int64()).to_numpy() - instants)


def to_utc(wall: Array, zone: str) -> Array:
    """Of a time that came twice, the first. One that the clocks skipped does not turn back into itself."""
    zoned = pc.assume_timezone(pa.array(wall, pa.timestamp("us")), zone, ambiguous="earliest", nonexistent="latest")
    return np.asarray(zoned.cast(pa.int64()).to_numpy())


def existed(wall: Array, zone: str) -> Array:
    instants = to_utc(wall, zone)
    return np.asarray(instants + offsets_at(instants, zone) == wall)


def find_zone(instants: Array, offsets: Array, stated: str | None) -> str | None:
    """A time zone that has these offsets: the one `stated`, or else one that most such zones agree with in between.

    None if there is none, or if the offset never changes and no zone is stated.
    """
    order = np.argsort(instants, kind="stable")
    changes = thin(np.flatnonzero(np.diff(offsets[order])), _PROBES)
    probes = np.concatenate([order[changes], order[changes + 1], thin(order, _PROBES)])

    def fits(zone: str) -> bool:
        try:
            return np.array_equal(offsets_at(instants[probes], zone), offsets[probes])
        except pa.ArrowInvalid:
            return False

    if stated and fits(stated):
        return stated
    zones = list(filter(fits, sorted(zoneinfo.available_timezones()))) if len(changes) else []
    between = np.linspace(instants.min(), instants.max(), 10 * _PROBES).astype(np.int64)
    histories = {zone: offsets_at(between, zone).tobytes() for zone in zones}
    counts = Counter(histories.values())
    return max(zones, key=lambda zone: counts[histories[zone]], default=None)
