"""The fit of a picture: set its specks aside, rehearse on held-out pixels, and fill it as the rehearsal advises."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from rankmend.assessment.holdout import FEWEST_HELD
from rankmend.assessment.picture_outliers import confirm_specks
from rankmend.assessment.picture_rehearsal import PictureRehearsal
from rankmend.assessment.picture_spread import SpreadModel, in_gaps
from rankmend.common.arrays import Array, thin
from rankmend.common.notices import Notice
from rankmend.data.problems import Completion
from rankmend.data.problems.blocks import COLS, ROWS
from rankmend.estimates.factors import Factors
from rankmend.estimates.low_rank import LowRank
from rankmend.findings import Findings
from rankmend.losses import LOSSES
from rankmend.low_rank_fit import assess, run_method
from rankmend.lowrank import methods
from rankmend.lowrank.monitor import Monitor
from rankmend.lowrank.standard_cells import StandardCells
from rankmend.measured_lines import MeasuredLines
from rankmend.modalities.images import specks
from rankmend.modalities.images.blend import blended
from rankmend.modalities.images.candidates import LOW_RANK, NAMES, Candidates
from rankmend.modalities.images.estimate import PicturePart
from rankmend.modalities.images.folds import imitate_gaps
from rankmend.modalities.images.layout import Layout
from rankmend.modalities.images.rank import promising_factors
from rankmend.modalities.images.tiles import Tile, over_tiles
from rankmend.planning import plan_fit
from rankmend.spec import Spec

_FEWEST_ITERATIONS = 20
# Enough components for stripes and checks. More are fitted only where they show promise: then this many times as many.
_FIRST_RANK, _ROOM = 6, 1.5
_ROUGH = 0.02
# The low-rank part shows promise with this weight in the blend, and has a say at measured pixels from this one.
_PROMISING_WEIGHT, _DENOISING_WEIGHT = 0.4, 0.25
# The rank goes on growing only while each step leaves less than this share of the error.
_PAYING = 0.95
# The share of a time limit that each low-rank fit leaves to what follows.
_LOCAL_TIME = 0.6
# A table with a header is a picture only if that leaves less than this share of interpolation's error.
_CLEARLY = 0.85
# Gaps this many times deeper than any held-out one are past what the holdout can vouch for.
_UNTESTED = 1.5
_MOST_SCORES = 8192
# float32 holds the values unless they lie this many units from zero.
_FAR_FROM_ZERO = 64
# Warnings that speak of the low-rank part, and no longer hold of the whole estimate.
_MENDED_BY_LOCAL = ("no_structure", "underdetermined", "disconnected", "over_shrunk")

Place = Callable[[StandardCells], StandardCells] | None


class _OutOfTime(Exception):
    pass


def fit_picture(
    measured: MeasuredLines, spec: Spec, report: dict[str, Any], monitor: Monitor, start: Factors | None, place: Place
) -> Findings | None:
    """None if the problem is no picture, or the spec leaves no room for a local part."""
    problem, options, loss = measured.whole, methods.options_of(spec), methods.loss_of(spec).name
    if spec.method != "auto" or spec.rank != "auto" or monitor.max_iterations < _FEWEST_ITERATIONS:
        return None
    if not isinstance(problem, Completion) or problem.root_weights is not None:
        return None
    settings = options.model_dump()
    if (
        not (settings["local"] and settings["ordered"])
        or settings["period"]
        or (loss != "auto" and not LOSSES[loss].symmetric)
    ):
        return None
    layout = Layout.of(problem, report)
    return _PictureFit(measured, spec, layout, monitor, start, place).run() if layout else None


class _PictureFit:
    def __init__(
        self, measured: MeasuredLines, spec: Spec, layout: Layout, monitor: Monitor, start: Factors | None, place: Place
    ) -> None:
        self.measured, self.spec, self.layout, self.monitor = measured, spec, layout, monitor
        self.frame, self.picture = layout.frame, layout.picture
        plan, self.reason = plan_fit(measured.problem, spec, monitor, measured.narrow(start), None)
        self.plan = replace(plan, place=place) if place else plan
        self.robust = plan.loss is None or plan.loss.robust
        # Those of the latest low-rank fit.
        self.findings: Findings | None = None

    def run(self) -> Findings | None:
        try:
            return self._run()
        except _OutOfTime:
            return self._declined("The fit reached its limit first.")

    def _run(self) -> Findings | None:
        picture, missing = self.picture, np.isnan(self.picture)
        suspects, law = specks.find(picture, self._attend)
        suspects &= self.robust
        generator = np.random.default_rng([self.spec.seed, 0])
        held, area = imitate_gaps(missing, ~missing & ~suspects, generator)
        if np.count_nonzero(held & area) < FEWEST_HELD:
            return None
        rehearsal = self._rehearse(held, area, suspects)
        if not rehearsal:
            return None
        assert self.findings
        if missing.all(axis=(0, 2)).any() or missing.all(axis=1).any() or rehearsal.beats_low_rank():
            # Where the local part adds anything, the low-rank fit's outliers are mostly edges that it has missed.
            if self.robust and not rehearsal.beats_low_rank():
                rows, cols = self.findings.outliers.rows, self.findings.outliers.cols
                suspects[cols // picture.shape[2], rows, cols % picture.shape[2]] = True
            return self._conclude(self.findings, rehearsal, suspects, law)
        return self._declined("On held-out values it was no better than the low-rank part alone.")

    def _rehearse(self, held: Array, area: Array, suspects: Array) -> PictureRehearsal | None:
        """With a low-rank fit of few components, and again with more if they promise to pay. None for no picture."""
        positions, most_rank = self.layout.positions(held), _FIRST_RANK
        low_rank = self._fit_low_rank(positions, most_rank)
        blind = Candidates(np.where(held | suspects, np.nan, self.picture), self.frame, held & area, self._attend)
        rehearsal = PictureRehearsal.of(self.picture, held, blind, low_rank, self._attend)
        if (
            self.layout.doubtful
            and rehearsal.interpolation_share(np.where(blind.missing, np.nan, blind.surface)) > _CLEARLY
        ):
            return None
        promise = self._promise(blind, rehearsal)
        while promise or rehearsal.low_rank_share > _PROMISING_WEIGHT or not rehearsal.beats_low_rank():
            if self.monitor.max_iterations - len(self.monitor.trace) < _FEWEST_ITERATIONS // 2:
                break
            most_rank = int(_ROOM * max(promise.rank if promise else 0, _ROOM * most_rank))
            # The first fit is too rough to be a start.
            start = promise or (low_rank.factors if low_rank.rank > _FIRST_RANK else None)
            start = start if start and start.shape == self.measured.whole.shape else None
            earlier, findings = rehearsal, self.findings
            low_rank, promise = self._fit_low_rank(positions, most_rank, start), None
            rehearsal = PictureRehearsal.of(self.picture, held, blind, low_rank, self._attend)
            now, before = (max(float(np.abs(each.errors).mean()), 1e-30) for each in (rehearsal, earlier))
            share = now / before
            if share > 1 / _PAYING:
                rehearsal, self.findings = earlier, findings
            if low_rank.rank < most_rank or share > _PAYING:
                break
        return rehearsal

    def _promise(self, blind: Candidates, rehearsal: PictureRehearsal) -> Factors | None:
        """Rough factors in the data's unit, if a quick look finds a rank that beats the blend so far."""
        frame, (planes, rows, cols) = self.frame, rehearsal.cells
        matrix, missing = frame.joined(blind.surface), frame.joined(blind.missing)
        cells = rows, planes * self.picture.shape[2] + cols
        found = promising_factors(matrix, missing, cells, rehearsal.truth, rehearsal.errors)
        return found and replace(found, left=found.left * frame.unit, col_offsets=found.col_offsets + frame.centre)

    def _fit_low_rank(self, held: Array, most_rank: int, start: Factors | None = None) -> LowRank:
        """Keeps the findings, and returns the fit as it stood before it saw the `held` values, as `start` has not."""
        measured, monitor, tolerance = self.measured, self.monitor, self.monitor.tolerance
        # A capped rank leaves much unexplained, which is no reason to call on a slower solver.
        options = self.plan.options.model_copy(update={"local": False, "second_order": False})
        plan = replace(self.plan, held=held, most_rank=most_rank, options=options)
        if self.findings:
            plan = replace(plan, start=measured.narrow(start))
        else:
            # The first fit has only to show whether a better one would pay. A user's start has seen all the values.
            plan = replace(plan, held_in_runs=True)
            monitor.tolerance = tolerance or _ROUGH
        with monitor.leaving(0 if self.findings else _FEWEST_ITERATIONS // 2, _LOCAL_TIME):
            fit = run_method(measured, self.spec, plan)
        monitor.tolerance = tolerance
        self.findings = assess(measured, self.spec, plan, fit, None)
        assert fit.blind is not None
        return measured.widen(fit.blind.estimate(measured.problem), fit)

    def _attend(self) -> None:
        """Lets the callback cancel. Before the first low-rank fit there is nothing to fall back on, so no limit."""
        rows, cols = self.measured.problem.shape
        factors = self.findings.factors if self.findings else Factors.plain(np.zeros((rows, 0)), np.zeros((cols, 0)))
        if not self.monitor.attend(lambda: factors) and self.findings:
            raise _OutOfTime

    def _declined(self, obstacle: str) -> Findings:
        assert self.findings
        return self._reporting(self.findings, {"used": False, "reason": obstacle})

    def _reporting(self, findings: Findings, choices: dict[str, Any]) -> Findings:
        if not self.spec.holdout:
            findings = replace(findings, holdout=None, holdout_reason=self.reason)
        local = {"kind": "picture", "planes": self.frame.planes} | choices
        return replace(findings, choices=findings.choices | {"local": local})

    def _conclude(
        self, findings: Findings, rehearsal: PictureRehearsal, suspects: Array, law: specks.SpeckLaw
    ) -> Findings:
        picture, frame, (model, held_spreads) = self.picture, self.frame, rehearsal.spread_model()
        gaps, scores = np.isnan(picture), rehearsal.errors / held_spreads
        final = Candidates(np.where(suspects, np.nan, picture), frame, gaps | suspects, self._attend)
        values, spreads, kinds = self._estimate(final, findings.low_rank, rehearsal.weights, model)
        assert isinstance(self.measured.whole, Completion)
        outliers = confirm_specks(self.measured.whole, self.layout, suspects, law, values, spreads)
        sample = thin(np.flatnonzero(gaps))
        gap_spreads, gap_kinds = spreads.ravel()[sample], kinds.ravel()[sample]
        holdout = in_gaps(rehearsal.errors, held_spreads, rehearsal.view.kinds, gap_spreads, gap_kinds, frame.unit)
        values = values if abs(frame.centre) < _FAR_FROM_ZERO * frame.unit else values.astype(float)
        values += frame.centre / frame.unit
        values, spreads = frame.joined(values), frame.joined(spreads)
        if (axis := ROWS if values.shape[ROWS] > values.shape[COLS] else COLS) == ROWS:
            values, spreads = np.ascontiguousarray(values.T), np.ascontiguousarray(spreads.T)
        part = PicturePart(
            axis=axis,
            fills_steps=True,
            units=np.full((len(values), 1), frame.unit),
            values=values,
            spreads=spreads,
            scores=np.sort(thin(scores, _MOST_SCORES)),
            frame=frame,
            depths=final.depths,
            plane_correlation=rehearsal.plane_correlation(scores, frame.planes),
            low_rank_weight=float(rehearsal.weights[0, LOW_RANK]),
            seed=self.spec.seed,
        )
        notices = [each for each in findings.warnings if each.code not in _MENDED_BY_LOCAL]
        notices += _deep_gaps(int(final.depths.max()), model.deepest)
        shares = rehearsal.weights[gap_kinds if len(sample) else rehearsal.view.kinds].mean(axis=0)
        weights = {name: round(float(share), 3) for name, share in zip(NAMES, shares, strict=True)}
        findings = replace(
            findings, part=part, outliers=outliers, noise_scale=outliers.scale, holdout=holdout, warnings=notices
        )
        return self._reporting(findings, {"used": True, "weights": weights})

    def _estimate(
        self, final: Candidates, low_rank: LowRank, weights: Array, model: SpreadModel
    ) -> tuple[Array, Array, Array]:
        """Each cell's value, spread and kind. A trusted pixel stays as it is, unless the low-rank part can clean it."""
        values, spreads = (np.empty(self.picture.shape, np.float32) for _ in range(2))
        kinds, cleaning = np.empty(values.shape, np.int8), float(weights[0, LOW_RANK])
        cleaning *= cleaning > _DENOISING_WEIGHT

        def work(tile: Tile) -> None:
            view, measured = final.view(tile, low_rank), self.picture[tile.own]
            kept = measured + cleaning * (view.fills[LOW_RANK] - measured)
            values[tile.own] = np.where(final.missing[tile.own], blended(view, weights), kept)
            spreads[tile.own], kinds[tile.own] = model.spreads(view), view.kinds

        over_tiles(work, np.broadcast_to(True, values.shape), self._attend)
        return values, spreads, kinds


def _deep_gaps(depth: int, tested: int) -> list[Notice]:
    message = (
        f"Some gaps reach {depth} pixels from a value, and the holdout only {tested}. Their error and intervals are "
        "extrapolated and may be too small, so treat the fills deep in them as guesses."
    )
    return [Notice("long_gaps", message)] if depth > _UNTESTED * tested + 2 else []
