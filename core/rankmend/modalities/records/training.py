"""Learn the candidates for records: the mixtures, then trees and neighbours for what those leave."""

import numpy as np

from rankmend.common.arrays import Array
from rankmend.kernels import threads, trees
from rankmend.modalities.records.candidates import NEIGHBOURS, TREES, Candidates, Predictions, pieces, tree_inputs
from rankmend.modalities.records.forest import Forest, learned_from
from rankmend.modalities.records.metric import learn_neighbours
from rankmend.modalities.records.mixture_search import TrainingSet, learn_mixtures
from rankmend.modalities.records.mixture_stack import MixtureStack, variables
from rankmend.validation.screening import encompassing

# The trees in a column, and those of the rough forest that screens it.
_TREES, _FIRST_TREES = 64, 16
# The most random splits tried at a node, and the least rows in a leaf for residuals and for values.
_TRIES, _LEAF_ROWS = 12, (6, 3)
# Trees need this many values in a column. They and the neighbours are tried in tables of up to so many columns.
_FEWEST_VALUES, _MOST_COLUMNS = 40, 100
# The screen asks for this correlation, and gives the benefit of so many standard errors.
_LEAST_CORRELATION, _BENEFIT = 0.07, 2.0
# Between looks at the clock.
_VARIABLES_AT_ONCE = 8
# Leaves grow with the rows, so that a tree has no more than about this many.
_MOST_LEAVES = 500
# A residual counts as at most this many usual ones.
_WORST_RESIDUAL = 3.0


def learn_candidates(training: TrainingSet) -> tuple[Candidates, Predictions]:
    """And their predictions for all the training cells, each from parts that have not seen its row."""
    mixtures, conditional = learn_mixtures(training)
    predictions, seen = Predictions.of(conditional), ~np.isnan(training.rows)
    if seen.shape[1] > _MOST_COLUMNS:
        return Candidates(mixtures, {}, None), predictions
    forests = _add_forests(training, mixtures, predictions)
    if neighbours := learn_neighbours(training, conditional) if training.attend() else None:
        ranked, places = training.views.to_view("ranks", training.rows), training.places

        def predict(piece: tuple[int, int]) -> None:
            training.attend()
            span = slice(*piece)
            near = neighbours.predict(ranked[span], places[span], seen[span], conditional.centres[span])
            predictions.values[NEIGHBOURS, span] = near

        threads.run_all(predict, pieces(ranked))
    return Candidates(mixtures, forests, neighbours), predictions


def _add_forests(training: TrainingSet, mixtures: MixtureStack, predictions: Predictions) -> dict[int, Forest]:
    viewed, seen = training.views.to_view(mixtures.guide.view, training.rows), ~np.isnan(training.rows)

    def learn(group: list[int]) -> dict[int, Forest]:
        """The indicators of one text column share the trees of one column, as far as each keeps its first ones."""
        rows = np.flatnonzero(seen[:, group].any(axis=1))
        context, forests = mixtures.guide.context(viewed[rows], rows, group), {}
        for col in np.compress(seen[:, group].sum(axis=0) >= _FEWEST_VALUES, group).tolist():
            places = rows[seen[rows, col]]
            values, centres = training.rows[places, col], predictions.values[0, places, col]
            inputs = tree_inputs(context[seen[rows, col]], col, centres)
            reach = np.inf if training.piled[col] else _WORST_RESIDUAL * np.abs(values - centres).mean()
            targets = np.clip(values - centres, -reach, reach), values
            least = _LEAST_CORRELATION - _BENEFIT / np.sqrt(len(places))
            for count in sorted({_FIRST_TREES, max(_TREES // len(group) // 4 * 4, _FIRST_TREES)}):
                forest = _grow(inputs, places, targets, count, [training.seed, 6, col])
                predicted = forest.predict(inputs, places, centres)
                if count == _FIRST_TREES and encompassing(values - centres, predicted[0] - centres) < least:
                    break
            else:
                forests[col] = forest
                predictions.values[TREES, places, col], predictions.disagreement[places, col] = predicted
        return forests

    groups, forests = variables(seen.shape[1], training.groups), dict[int, Forest]()
    for first, last in threads.ranges(len(groups), _VARIABLES_AT_ONCE):
        for own in threads.run_all(learn, groups[first:last][::-1]) if training.attend() else ():
            forests |= own
    return forests


def _grow(inputs: Array, places: Array, targets: tuple[Array, Array], count: int, seed: list[int]) -> Forest:
    lines, tries = np.ascontiguousarray(inputs.T), min(inputs.shape[1] + 2, _TRIES)
    states, grown = np.random.default_rng(seed).integers(2**31, size=count).tolist(), []
    for tree, members in enumerate(learned_from(count, places)):
        kind = 2 * tree // count
        least = max(_LEAF_ROWS[kind], len(places) // (3 * _MOST_LEAVES))
        grown.append(trees.grown(lines, targets[kind], np.flatnonzero(members), least, tries, states[tree]))
    roots = np.cumsum([0] + [len(each[0]) for each in grown[:-1]])
    return Forest(roots, *map(np.concatenate, zip(*grown, strict=True)))
