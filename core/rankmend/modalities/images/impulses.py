"""Impulse noise, such as salt and pepper, by EM on a two-component mixture.

A value is an impulse, or else is drawn near one of its neighbours, whichever that is: so either side of an edge will
do, and so will a thin line. Impulses are black, white or of any shade, at three rates that EM learns from the picture.
In a clean picture those fall to nearly nothing, and then only the most glaring pixel is suspect.
"""

from dataclasses import dataclass, replace

import numpy as np

from rankmend.common.arrays import Array, thin
from rankmend.kernels import threads
from rankmend.kernels.pixels import likelihoods
from rankmend.modalities.images.tiles import Attend

_RADIUS, _NEIGHBOURS = 4, 7.5
_STEPS = (
    np.array(sorted(np.ndindex(2 * _RADIUS + 1, 2 * _RADIUS + 1), key=lambda at: np.hypot(*np.subtract(at, _RADIUS))))[
        1:
    ]
    - _RADIUS
)
# The width of the kernel around a neighbour: this share of the neighbours' deviation, plus this of the picture's range.
_BANDWIDTH, _LEAST_WIDTH = 0.6, 0.008
_FIRST_RATE, _MOST_RATE = 0.02, 0.3
_MOST_ROUNDS, _SETTLED, _WARY_ROUNDS = 6, 0.05, 3
# A value is set aside at this chance of being an impulse, since a good one costs less to lose than a bad one to keep.
_SUSPECT, _SURE = 0.3, 0.95
# The rates are refitted this often to each round's likelihoods, on a sample of the values.
_RATE_STEPS, _SAMPLE = 12, 1 << 17
_ROWS_AT_ONCE = 128
# Texture has a few lone pixels of its own. Rates up to this are put down to it.
_NATURAL_RATE = 2e-3
_LEAST_RATE = 1e-6
# From this rate on, impulses often lie side by side.
_WARY_RATE = 0.01
# A value is a marker if this share of its cells are suspect, and at least so many.
_MARKED, _FEWEST_MARKS, _MOST_MARKERS = 0.85, 20, 8
# Black lies within this share of the darkest values, and is this many times commoner than any other of them.
_OUTER_SHARE, _STANDING_OUT = 0.1, 4
BLACK, BETWEEN, WHITE = range(3)


@dataclass(frozen=True)
class Impulses:
    black: float
    white: float
    # The range of most values.
    span: float
    # Shape (3,): the shares of the values that are black impulses, impulses of any shade, and white ones.
    rates: Array

    def shades(self, values: Array) -> Array:
        return np.asarray((values != self.black).astype(np.int8) + ((values == self.white) & (values != self.black)))

    def densities(self, values: Array) -> Array:
        """Of impulses at these values: a chance at the two ends, and per unit between them."""
        return np.asarray((self.rates / [1, self.span, 1]).astype(np.float32)[self.shades(values)])

    def chances(self, values: Array, clean: Array) -> Array:
        """That each value is an impulse, given its likelihood if it is `clean`."""
        densities = self.densities(values)
        return np.asarray(densities / (densities + np.float32(1 - self.rates.sum()) * clean))

    def are_likelier(self, values: Array, scores: Array, scales: Array) -> Array:
        """Than errors of an estimate, which are taken for Student's t with 4 degrees of freedom."""
        roots = 1 / np.sqrt(4 + scores**2)
        rests = 4 * roots**2 / (1 + scores * roots)
        clean = np.where(self.shades(values) == BETWEEN, 12 * roots**5 / scales, rests**2 * (3 - rests) / 4)
        return np.asarray(self.chances(values, clean) > 0.5)


def find(picture: Array, attend: Attend) -> tuple[Array, Impulses]:
    """Whether each cell is suspect, and the model of the impulses."""
    seen = ~np.isnan(picture)
    places = thin(np.flatnonzero(seen), _SAMPLE)
    sample = picture.ravel()[places]
    model = Impulses(
        _end(sample, float(np.nanmin(picture))),
        -_end(-sample, -float(np.nanmax(picture))),
        _span(sample),
        np.full(3, _FIRST_RATE),
    )
    trust, clean = seen.astype(np.float32), np.empty_like(picture)

    def distrust() -> None:
        for plane, values in enumerate(picture):
            chances = model.chances(values, clean[plane])
            # Even a little trust in a wild value would outweigh its neighbours.
            trust[plane] = seen[plane] * (1 - chances) * (chances < _SURE)

    for _ in range(_MOST_ROUNDS):
        attend()
        _weigh(picture, trust, model, False, clean)
        before, model = model.rates.sum(), _refitted(model, sample, clean.ravel()[places])
        distrust()
        if abs(model.rates.sum() - before) < _SETTLED * max(before, _FIRST_RATE):
            break
    rates = model.rates * model.rates**2 / (model.rates**2 + _NATURAL_RATE**2)
    # So many of any shade are no impulses, but a picture of noise.
    rates *= model.rates[BETWEEN] < _MOST_RATE
    model = replace(model, rates=np.maximum(rates, _LEAST_RATE))
    distrust()
    # Only once the rates are known: learned with wariness, they would take the strokes of small print for impulses.
    for _ in range(_WARY_ROUNDS if model.rates.sum() > _WARY_RATE else 0):
        attend()
        _weigh(picture, trust, model, True, clean)
        distrust()
    suspects = seen & (trust < 1 - _SUSPECT)
    suspects |= _with_markers(picture, suspects)
    # Where impulses cover whole pixels, the planes in which one happens to look right are no better.
    struck = suspects.sum(axis=0, dtype=np.int8)
    if np.count_nonzero(struck > 1) > np.count_nonzero(struck == 1):
        suspects = seen & (struck > 0)
    return suspects, model


def _with_markers(picture: Array, suspects: Array) -> Array:
    """The cells of any value that is nearly always suspect. The rest of those lie in clumps that hid them."""
    values, counts = np.unique(picture[suspects], return_counts=True)
    marked = np.zeros(picture.shape, bool)
    for index in np.argsort(-counts, kind="stable")[:_MOST_MARKERS]:
        if counts[index] >= _FEWEST_MARKS and counts[index] > _MARKED * np.count_nonzero(
            same := picture == values[index]
        ):
            marked |= same
    return marked


def _end(sample: Array, lowest: float) -> float:
    """The black of the impulses. Noise may take other pixels past it, but it then stands out by how often it occurs."""
    values, counts = np.unique(sample[sample <= np.quantile(sample, _OUTER_SHARE)], return_counts=True)
    second, first = np.argsort(counts)[[-min(len(counts), 2), -1]]
    return float(values[first]) if counts[first] > _STANDING_OUT * counts[second] else lowest


def _span(sample: Array) -> float:
    """Twice the range of the middle values where wild ones stretch the whole range."""
    low, high = np.quantile(sample, [0.1, 0.9])
    return float(min(np.ptp(sample), 4 * (high - low) or np.inf)) or 1.0


def _weigh(picture: Array, trust: Array, model: Impulses, wary: bool, out: Array) -> None:
    def work(piece: tuple[int, tuple[int, int]]) -> None:
        plane, rows = piece
        widths = _BANDWIDTH, _LEAST_WIDTH * model.span, model.span / 2
        likelihoods(
            picture[plane],
            trust[plane],
            *rows,
            _STEPS,
            _NEIGHBOURS,
            *widths,
            model.black,
            model.white,
            wary,
            out[plane],
        )

    pieces = threads.ranges(picture.shape[1], _ROWS_AT_ONCE)
    threads.run_all(work, [(plane, rows) for plane in range(len(picture)) for rows in pieces])


def _refitted(model: Impulses, values: Array, clean: Array) -> Impulses:
    shades = model.shades(values)
    for _ in range(_RATE_STEPS):
        rates = np.bincount(shades, model.chances(values, clean), 3) / len(values)
        model = replace(model, rates=np.clip(rates, _LEAST_RATE, _MOST_RATE))
    return model
