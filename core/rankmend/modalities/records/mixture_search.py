"""Model search: on each scale, ever larger mixtures for as long as they help on rows that they have not seen."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rankmend.common.arrays import Array, thin
from rankmend.kernels import threads
from rankmend.modalities.mixtures import em
from rankmend.modalities.mixtures.mixture import Mixture
from rankmend.modalities.records.mixture_stack import Conditional, CrossFitted, Groups, MixtureStack, variables
from rankmend.modalities.records.transforms import Views
from rankmend.validation.stacking import Stack
from rankmend.validation.table import Context, Design, OutOfFold

# The next size is tried for as long as the last one cut the error by this share, alone or averaged with the one before.
_GAIN = 0.004
_SIZES = (3, 8, 20, 48)
# A mixture has no more components than leave each this many rows.
_ROWS_EACH = 12
# The multiplications that the search on one scale may take: so many for each value, and at least the second figure.
_WORK_EACH, _LEAST_WORK = 8_000, 1.4e9
# A component is learned in about so many passes over its rows from nothing, from a start, and by a split.
_FIRST_PASSES, _FURTHER_PASSES, _SPLIT_PASSES = 10, 5, 7
# Few rows are worth more folds, each of which then sees more of them.
_FOLDS = ((400, 8), (1500, 5), (4000, 3), (np.inf, 2))
# Ridges, in imagined rows for each column. The next is tried for as long as it helps.
_RIDGES = (0.002, 0.05, 0.3, 1.5)
# With fewer values in a column than this for each column, the first two are not worth trying.
_AMPLE = 1.5
# A member stays if it has this weight in some column.
_LEAST_WEIGHT = 0.1
_STACKED_CELLS = 40_000
# Huber's width in the stack: nearly the absolute error, but the square for a column of two values, which is a chance.
_WIDTH, _BINARY_WIDTH = 0.3, 10.0


@dataclass(frozen=True)
class TrainingSet:
    """The rows to learn from, in random order and on the working scale."""

    rows: Array
    # What each value counts for in a choice; 0 at the gaps.
    importance: Array
    views: Views
    groups: Groups
    # Shape (columns,): whether values pile up at codes or atoms.
    piled: Array
    seed: int
    # Says whether there is time to go on.
    attend: Callable[[], bool]

    @property
    def places(self) -> Array:
        return np.arange(len(self.rows))

    @property
    def value_count(self) -> int:
        """A text counts once, however many indicators stand for it. Budgets of work are in proportion to this."""
        return int(
            np.count_nonzero(~np.isnan(self.rows[:, [own[0] for own in variables(self.rows.shape[1], self.groups)]]))
        )

    def design(self, candidates: tuple[str, ...]) -> Design:
        return Design(candidates, self.rows.shape[1], widths=np.where(self.views.binary, _BINARY_WIDTH, _WIDTH))

    def errors(self, centres: Array) -> Array:
        """Each column's mean absolute error."""
        sizes = np.nan_to_num(np.abs(self.rows - centres)) * self.importance
        return np.asarray(sizes.sum(axis=0) / (self.importance.sum(axis=0) + 1e-9) + 1e-12)

    def gain(self, before: Array, after: Array) -> float:
        """The mean share by which the columns' errors fall."""
        return float(np.mean(np.log(self.errors(before) / self.errors(after))))


@dataclass(frozen=True)
class _Tried:
    member: CrossFitted
    centres: Array
    deviations: Array


def learn_mixtures(training: TrainingSet) -> tuple[MixtureStack, Conditional]:
    """And its conditional of the training values, each from folds that have not seen its row."""
    names = ["working", "ranks"] + ["plain"] * bool(training.views.working.widths.any())
    tried = [each for view in names for each in _Ladder(training, view).climb()]

    def weigh() -> Array:
        cells = np.divmod(thin(np.flatnonzero(training.importance), _STACKED_CELLS), training.rows.shape[1])
        predictions, context = np.array([each.centres[cells] for each in tried]), Context.plain(cells[1], 0 * cells[1])
        design, weights = training.design(("mixture",) * len(tried)), training.importance[cells]
        table = OutOfFold(design, cells[0], training.rows[cells], predictions, context, cells[0], weights)
        return np.asarray(Stack.fit(table).weights[0].T)

    weights = weigh()
    tried = [each for each, own in zip(tried, weights, strict=True) if own.max() >= min(_LEAST_WEIGHT, weights.max())]
    tried.sort(key=lambda each: np.log(training.errors(each.centres)).sum())
    weights = weigh()
    mixtures = MixtureStack(training.views, training.groups, tuple(each.member for each in tried), weights)
    return mixtures, Conditional.of([(each.centres, each.deviations) for each in tried], weights)


class _Ladder:
    def __init__(self, training: TrainingSet, view: str) -> None:
        self.training, self.view, self.rows = training, view, training.views.to_view(view, training.rows)
        (count, width), gaps = self.rows.shape, np.isnan(self.rows).sum(axis=1)
        # The budget, in passes of one component over all the rows.
        self.passes = max(_WORK_EACH * training.value_count, _LEAST_WORK) / np.sum(2 * width**2 + gaps**3 / 2)
        folds = next(folds for most, folds in _FOLDS if count <= most)
        folds = int(np.clip(1 + self.passes // (_FIRST_PASSES + _FURTHER_PASSES), 2, folds))
        self.shown = [self.rows[training.places % folds != fold] for fold in range(folds)]

    def climb(self) -> list[_Tried]:
        training, count = self.training, len(self.shown[0])
        first, ridge = self._single()
        tried = [first]
        for size in _SIZES:
            if size * _ROWS_EACH > count or not self._affords(size, _SPLIT_PASSES):
                break
            tried.append(self._split(tried[-1].member, size, ridge))
            before, after = tried[-2].centres, tried[-1].centres
            if max(training.gain(before, after), training.gain(before, (before + after) / 2)) < _GAIN:
                break
        return tried

    def _affords(self, size: int, passes: int) -> bool:
        """Takes a mixture's work from the budget. Its predictions cost two passes, and more for each text column."""
        self.passes -= size * ((len(self.shown) - 1) * passes + 2 * (1 + len(self.training.groups)))
        return self.training.attend() and self.passes >= 0

    def _single(self) -> tuple[_Tried, float]:
        def learn(ridge: float, start: CrossFitted | None) -> _Tried:
            piled = self.training.piled
            return self._try(
                lambda fold: em.single(self.shown[fold], ridge, piled, start.folds[fold] if start else None)
            )

        width = self.rows.shape[1]
        is_scant = np.count_nonzero(~np.isnan(self.shown[0])) < _AMPLE * width**2
        chosen, *others = (each * width for each in _RIDGES[2 if is_scant else 0 :])
        self._affords(1, _FIRST_PASSES)
        best = learn(chosen, None)
        for ridge in others:
            other = learn(ridge, best.member)
            if self.training.gain(best.centres, other.centres) < _GAIN / 4:
                break
            best, chosen = other, ridge
        return best, chosen

    def _split(self, smaller: CrossFitted, size: int, ridge: float) -> _Tried:
        def learn(fold: int) -> Mixture:
            generator = np.random.default_rng([self.training.seed, 5, size, fold, len(self.view)])
            return em.split(smaller.folds[fold], self.shown[fold], size, ridge, self.training.piled, generator)

        return self._try(learn)

    def _try(self, learn: Callable[[int], Mixture]) -> _Tried:
        training, member = self.training, CrossFitted(self.view, tuple(threads.run_all(learn, range(len(self.shown)))))
        nothing = np.zeros(self.rows.shape, bool)
        return _Tried(member, *member.predict(self.rows, training.places, nothing, training.views, training.groups))
