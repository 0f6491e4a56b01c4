"""Add trees and neighbours to the panel, and blend them all, column by column."""

from dataclasses import replace

import numpy as np

from rankmend.common.arrays import Array
from rankmend.kernels import threads, trees
from rankmend.modalities.records.blend import blend_weights, spread_slopes
from rankmend.modalities.records.committee import GUESSES, NEIGHBOURS, TREES, Committee, Guesses, pieces, tree_inputs
from rankmend.modalities.records.forest import Forest, learned_from
from rankmend.modalities.records.neighbours import Neighbours
from rankmend.modalities.records.panel import Opinion, Panel, with_mates
from rankmend.modalities.records.panels import Study, learn_panel
from rankmend.modalities.records.validation import Validation, amputate, like_gaps

# The trees in a column, the most random splits tried at a node, and the least rows in a leaf for misses and for values.
_TREES, _TRIES, _LEAF_ROWS = 64, 12, (6, 3)
# Trees need this many values in a column, and are grown for tables of up to so many columns.
_FEWEST_VALUES, _MOST_COLUMNS = 40, 100
# Between looks at the clock.
_COLUMNS_AT_ONCE = 8
# Leaves grow with the rows, so that a tree has no more than about this many.
_MOST_LEAVES = 500
# A miss counts as at most this many usual ones.
_WORST_MISS = 3.0
# Neighbours are compared in this many columns, and only where that takes no more than so many multiplications.
_COMPARED_COLUMNS, _MOST_WORK = 16, 3e9
# A column counts in a distance by its correlation with the one to be told, plus this.
_BASE_RELEVANCE = 0.3
_COMPARED_ROWS = 150
# A column keeps its trees if they have this weight.
_LEAST_WEIGHT = 0.1
# In the blend, a cell that is unlike the gaps still counts for this much: outliers are judged in such cells.
_UNLIKE_GAPS = 0.1


def learn_committee(study: Study) -> tuple[Committee, Validation]:
    panel, opinion = learn_panel(study)
    guesses, seen = Guesses.of(opinion), ~np.isnan(study.rows)
    forests = _add_forests(study, panel, guesses)
    if neighbours := _neighbours(study, panel, opinion):
        told = neighbours.tell(study.scales.to_view("ranks", study.rows), study.places, seen, opinion.centres)
        np.copyto(guesses.values[NEIGHBOURS], told, where=~np.isnan(told))
    amputated, hidden, wanted = amputate(seen, opinion.deviations)
    even = np.full((len(GUESSES), seen.shape[1]), 1 / len(GUESSES))
    unblended = Committee(panel, forests, neighbours, even, np.zeros(0), np.zeros(0))
    guesses = Guesses.stacked([guesses, *_out_of_fold(unblended, study.rows[amputated], amputated, hidden, wanted)])
    counted = like_gaps(seen, opinion.deviations, wanted, guesses.deviations[len(seen) :])
    places = np.append(study.places, amputated)
    rows, importance = study.rows[places], study.importance[places] * np.vstack([seen, wanted])

    weights = blend_weights(rows - guesses.values, importance * np.where(counted, 1, _UNLIKE_GAPS), study.scales.binary)
    forests = {col: each for col, each in forests.items() if weights[TREES, col].sum() >= _LEAST_WEIGHT}
    bare = [col for col in range(seen.shape[1]) if col not in forests]
    for family, cols in ((TREES, bare), (NEIGHBOURS, slice(0 if neighbours else None))):
        weights[0, cols] += weights[family, cols].sum(axis=0)
        weights[family, cols] = 0
    guesses.discord[:, bare] = np.nan
    centres, signs = guesses.blended(weights)
    slopes = spread_slopes(np.abs(rows - centres), signs, importance)
    committee = Committee(panel, forests, neighbours if weights[NEIGHBOURS].any() else None, weights, *slopes)
    validation = Validation(places, counted, centres, committee.spreads(signs))
    return replace(committee, caution=_caution(committee, study)), validation


def _out_of_fold(committee: Committee, rows: Array, places: Array, hidden: Array, wanted: Array) -> list[Guesses]:
    def guess(piece: tuple[int, int]) -> Guesses:
        span = slice(*piece)
        shown = np.where(hidden[span], np.nan, rows[span])
        return committee.guesses(shown, places[span], wanted[span], np.zeros(shown.shape, bool))

    return threads.run_all(guess, pieces(rows))


def _caution(committee: Committee, study: Study) -> float:
    """How much wider the spreads in some gaps are when they are told as held-out values are."""
    places = np.flatnonzero(np.isnan(study.rows).any(axis=1))[:_COMPARED_ROWS]
    rows = study.rows[places]
    gaps = np.isnan(rows)
    apart, pooled = (committee.tell(rows, places, gaps, unseen)[1][gaps] for unseen in (np.zeros_like(gaps), gaps))
    return float(np.exp(np.mean(np.log(apart / pooled)))) if len(rows) else 1.0


def _add_forests(study: Study, panel: Panel, guesses: Guesses) -> dict[int, Forest]:
    viewed, seen = study.scales.to_view(panel.guide.view, study.rows), ~np.isnan(study.rows)
    cols = np.flatnonzero((seen.sum(axis=0) >= _FEWEST_VALUES) & (seen.shape[1] <= _MOST_COLUMNS)).tolist()

    def learn(col: int) -> Forest:
        places = np.flatnonzero(seen[:, col])
        values, centres = study.rows[places, col], guesses.values[0, places, col]
        inputs = tree_inputs(panel, viewed[places], places, col, centres)
        reach = np.inf if study.piled[col] else _WORST_MISS * np.abs(values - centres).mean()
        forest = _grow(inputs, places, (np.clip(values - centres, -reach, reach), values), [study.seed, 6, col])
        guesses.values[TREES, places, col], guesses.discord[places, col] = forest.tell(inputs, places, centres)
        return forest

    forests: dict[int, Forest] = {}
    for first, last in threads.ranges(len(cols), _COLUMNS_AT_ONCE):
        if study.attend():
            forests |= zip(cols[first:last], threads.run_all(learn, cols[first:last]), strict=True)
    return forests


def _grow(inputs: Array, places: Array, targets: tuple[Array, Array], seed: list[int]) -> Forest:
    lines, count, tries = np.ascontiguousarray(inputs.T), _TREES, min(inputs.shape[1] + 2, _TRIES)
    states, grown = np.random.default_rng(seed).integers(2**31, size=count).tolist(), []
    for tree, members in enumerate(learned_from(count, places)):
        kind = 2 * tree // count
        least, room = max(_LEAF_ROWS[kind], len(places) // (3 * _MOST_LEAVES)), 2 * len(places)
        nodes = np.empty(room, np.uint8), np.empty(room, np.float32), np.empty(room, np.uint16)
        size = trees.grow(lines, targets[kind], np.flatnonzero(members), least, tries, states[tree], *nodes)
        grown.append([each[:size] for each in nodes])
    roots = np.cumsum([0] + [len(each[0]) for each in grown[:-1]])
    return Forest(roots, *map(np.concatenate, zip(*grown, strict=True)))


def _neighbours(study: Study, panel: Panel, opinion: Opinion) -> Neighbours | None:
    count, width = study.rows.shape
    if count**2 * width * min(width, _COMPARED_COLUMNS) > _MOST_WORK or not study.attend():
        return None
    positions = study.scales.to_view("ranks", np.where(np.isnan(study.rows), opinion.centres, study.rows))
    centred = positions - positions.mean(axis=0)
    centred /= np.linalg.norm(centred, axis=0) + 1e-9
    relevance = np.abs(centred.T @ centred) + _BASE_RELEVANCE
    for col, own in enumerate(relevance):
        own[with_mates(col, study.groups)] = 0
        own[np.argsort(-own, kind="stable")[_COMPARED_COLUMNS:]] = 0
    tables = positions.T, study.rows.T, (study.rows - opinion.centres).T, relevance
    return Neighbours(*(np.ascontiguousarray(each, np.float32) for each in tables))
