"""Learn the candidates for records: the mixtures, then trees and neighbours for what those leave."""

import numpy as np

from rankmend.common.arrays import Array
from rankmend.kernels import threads, trees
from rankmend.modalities.records.candidates import NEIGHBOURS, TREES, Candidates, Predictions, tree_inputs
from rankmend.modalities.records.forest import Forest, learned_from
from rankmend.modalities.records.mixture_search import TrainingSet, learn_mixtures
from rankmend.modalities.records.mixture_stack import Conditional, MixtureStack, with_indicators
from rankmend.modalities.records.neighbours import Neighbours

# The trees in a column, the most random splits tried at a node, and the least rows in a leaf for residuals and for
# values.
_TREES, _TRIES, _LEAF_ROWS = 64, 12, (6, 3)
# Trees need this many values in a column, and are grown for tables of up to so many columns.
_FEWEST_VALUES, _MOST_COLUMNS = 40, 100
# Between looks at the clock.
_COLUMNS_AT_ONCE = 8
# Leaves grow with the rows, so that a tree has no more than about this many.
_MOST_LEAVES = 500
# A residual counts as at most this many usual ones.
_WORST_RESIDUAL = 3.0
# Neighbours are compared in this many columns, and only where that takes no more than so many multiplications.
_COMPARED_COLUMNS, _MOST_WORK = 16, 3e9
# A column counts in a distance by its correlation with the one to be predicted, plus this.
_BASE_RELEVANCE = 0.3


def learn_candidates(training: TrainingSet) -> tuple[Candidates, Predictions]:
    """And their predictions for all the training cells, each from parts that have not seen its row."""
    mixtures, conditional = learn_mixtures(training)
    predictions, seen = Predictions.of(conditional), ~np.isnan(training.rows)
    forests = _add_forests(training, mixtures, predictions)
    if neighbours := _neighbours(training, conditional):
        ranked = training.views.to_view("ranks", training.rows)
        near = neighbours.predict(ranked, training.places, seen, conditional.centres)
        np.copyto(predictions.values[NEIGHBOURS], near, where=~np.isnan(near))
    return Candidates(mixtures, forests, neighbours), predictions


def _add_forests(training: TrainingSet, mixtures: MixtureStack, predictions: Predictions) -> dict[int, Forest]:
    viewed, seen = training.views.to_view(mixtures.guide.view, training.rows), ~np.isnan(training.rows)
    cols = np.flatnonzero((seen.sum(axis=0) >= _FEWEST_VALUES) & (seen.shape[1] <= _MOST_COLUMNS)).tolist()

    def learn(col: int) -> Forest:
        places = np.flatnonzero(seen[:, col])
        values, centres = training.rows[places, col], predictions.values[0, places, col]
        inputs = tree_inputs(mixtures, viewed[places], places, col, centres)
        reach = np.inf if training.piled[col] else _WORST_RESIDUAL * np.abs(values - centres).mean()
        forest = _grow(inputs, places, (np.clip(values - centres, -reach, reach), values), [training.seed, 6, col])
        predictions.values[TREES, places, col], predictions.disagreement[places, col] = forest.predict(
            inputs, places, centres
        )
        return forest

    forests: dict[int, Forest] = {}
    for first, last in threads.ranges(len(cols), _COLUMNS_AT_ONCE):
        if training.attend():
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


def _neighbours(training: TrainingSet, conditional: Conditional) -> Neighbours | None:
    count, width = training.rows.shape
    if count**2 * width * min(width, _COMPARED_COLUMNS) > _MOST_WORK or not training.attend():
        return None
    positions = training.views.to_view("ranks", np.where(np.isnan(training.rows), conditional.centres, training.rows))
    centred = positions - positions.mean(axis=0)
    centred /= np.linalg.norm(centred, axis=0) + 1e-9
    relevance = np.abs(centred.T @ centred) + _BASE_RELEVANCE
    for col, own in enumerate(relevance):
        own[with_indicators(col, training.groups)] = 0
        own[np.argsort(-own, kind="stable")[_COMPARED_COLUMNS:]] = 0
    tables = positions.T, training.rows.T, (training.rows - conditional.centres).T, relevance
    return Neighbours(*(np.ascontiguousarray(each, np.float32) for each in tables))
