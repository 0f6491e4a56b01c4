"""What must hold of every modality, with its local part on."""

import functools
from dataclasses import dataclass, field, replace

import numpy as np
import pytest

import rankmend
from rankmend.modalities import MODALITIES, reporting
from tests import cubes, operators, pictures, records
from tests.planted import codes, low_rank, observe, runs_of_gaps, sensor_log


@dataclass
class Case:
    truth: np.ndarray
    observed: np.ndarray
    # The cells of the matrix that are scored.
    hidden: np.ndarray
    arguments: dict = field(default_factory=dict)
    # Of a cube, whose unfolding the other arrays are: the shape of a slice.
    folded: tuple = ()

    def fit(self, observed=None, **more):
        observed = self.observed if observed is None else observed
        return rankmend.recover(
            observed.reshape(-1, *self.folded) if self.folded else observed, **self.arguments, **more
        )

    def error(self, matrix, other=None):
        """In the gaps, where each column counts by its standard deviation."""
        units = self.truth.std() if self.arguments else self.truth.std(axis=0)
        return np.mean(np.abs((matrix - (self.truth if other is None else other)) / units)[self.hidden])


def with_gaps(truth, hidden):
    return Case(truth, np.where(hidden, np.nan, truth), hidden)


def scattered(truth):
    return with_gaps(truth, records.hide(truth)[1])


def through(truth, observed, **arguments):
    return Case(truth, observed, np.ones(truth.shape, bool), arguments)


def flows():
    truth, loads, routing = operators.network()
    return through(truth, loads.to_numpy(), col_operator=routing.to_numpy())


def film():
    truth, spectra = operators.scan()[:2]
    return through(truth, spectra, col_operator={"fourier": (48, 48)})


def cube():
    truth = cubes.planted((40, 20, 22))[0] + 0.1 * cubes.waves((40, 20, 22), 0.5, 1)
    return replace(scattered(truth.reshape(40, -1)), folded=(20, 22))


MAKERS = {
    "matrix": lambda: scattered(observe(low_rank((120, 60), 3), 0, 0.1)[0]),
    "log": lambda: with_gaps(sensor_log(), runs_of_gaps((960, 6), 1, 12, 0.2)),
    "records": lambda: scattered(records.curved(500)),
    "picture": lambda: with_gaps(pictures.scene()[0], pictures.gaps("scattered")),
    "flows": flows,
    "film": film,
    "cube": cube,
}
# Those whose columns are variables, each with a unit of its own and in no order; and those that observe cells.
TABLES = ["matrix", "log", "records"]
COMPLETIONS = [*TABLES, "picture", "cube"]


@functools.cache
def fitted(kind):
    case = MAKERS[kind]()
    return case, case.fit()


def kind_of(result):
    local = result.choices.get("local", {})
    return local["kind"] if local.get("used") else "matrix"


def assert_alike(kind, result, matrix):
    """Two fits differ by chance, but by much less than either errs, and neither is the worse."""
    case, plain = fitted(kind)
    error = case.error(plain.matrix())
    assert kind_of(result) == kind
    assert case.error(matrix, plain.matrix()) < 0.5 * error and case.error(matrix) == pytest.approx(error, rel=0.06)


def test_every_modality_has_a_case():
    assert {each.kind for each in MODALITIES} == MAKERS.keys()


@pytest.mark.parametrize("kind", MAKERS)
def test_it_is_chosen_for_its_own_data_and_beats_the_low_rank_fit(kind):
    case, result = fitted(kind)
    assert kind_of(result) == kind
    assert case.error(result.matrix()) <= case.error(case.fit(options={"local": False}).matrix())


@pytest.mark.parametrize("kind", MAKERS)
def test_another_unit_scales_the_fills(kind):
    result = (case := fitted(kind)[0]).fit(case.observed * 1e6)
    assert_alike(kind, result, result.matrix() / 1e6)


@pytest.mark.parametrize("kind", TABLES)
@pytest.mark.parametrize(("factor", "shift"), [(1000, 0), (1e-3, 0), (1, 5000), (-20, 7)])
def test_scaling_or_shifting_a_column_does_the_same_to_its_fills(kind, factor, shift):
    chosen = np.arange((case := fitted(kind)[0]).truth.shape[1]) == 1
    factors, shifts = np.where(chosen, factor, 1), shift * chosen
    result = case.fit(case.observed * factors + shifts)
    assert_alike(kind, result, (result.matrix() - shifts) / factors)


@pytest.mark.parametrize("kind", TABLES)
def test_reordering_the_columns_reorders_the_fills(kind):
    order = np.random.default_rng(0).permutation((case := fitted(kind)[0]).truth.shape[1])
    result = case.fit(case.observed[:, order])
    assert_alike(kind, result, result.matrix()[:, np.argsort(order)])


@pytest.mark.parametrize("kind", MAKERS)
def test_equal_weights_are_no_weights(kind):
    case, plain = fitted(kind)
    result = case.fit(weights=np.full(case.observed.shape, 3.0))
    assert kind_of(result) == kind and codes(result) == codes(plain)
    assert case.error(result.matrix(), plain.matrix()) < 0.01 * case.error(plain.matrix())


@pytest.mark.parametrize("kind", COMPLETIONS)
def test_weights_keep_noisy_values_from_doing_harm(kind):
    case, generator = fitted(kind)[0], np.random.default_rng(7)
    noisy = generator.random(case.truth.shape) < 0.3
    observed = case.observed + noisy * generator.normal(0, 1.5 * case.truth.std(axis=0), noisy.shape)
    weighted, plain = case.fit(observed, weights=np.where(noisy, 0.01, 1)), case.fit(observed)
    assert kind_of(weighted) == kind and case.error(weighted.matrix()) < 0.99 * case.error(plain.matrix())


@pytest.mark.parametrize("kind", MAKERS)
def test_a_saved_result_answers_the_same(kind, tmp_path):
    case, result = fitted(kind)
    rankmend.save_result(result, tmp_path / "result")
    answers = []
    for each in (result, rankmend.load_result(tmp_path / "result")):
        real, cells = each.as_real(), np.nonzero(case.hidden)
        answers.append([each.matrix(), real.predict_at(*cells, 0.8).upper])
        answers[-1] += [each.fold_in(case.observed[-30:]), each.estimate.draw(1)(*cells)] if kind in COMPLETIONS else []
        assert each.summary() == result.summary()
    for ours, theirs in zip(*answers, strict=True):
        np.testing.assert_array_equal(ours, theirs)


@pytest.mark.parametrize("kind", MAKERS)
def test_intervals_cover(kind):
    case, result = fitted(kind)
    truth, found = (
        np.abs(case.truth) if kind == "film" else case.truth,
        result.as_real().predict_at(*np.nonzero(case.hidden), 0.9),
    )
    covered = np.mean((found.lower <= truth[case.hidden]) & (truth[case.hidden] <= found.upper))
    assert covered == pytest.approx(0.9, abs=0.04 if kind in COMPLETIONS else 0.1)


@pytest.mark.parametrize("kind", COMPLETIONS)
def test_the_stated_error_is_the_true_one(kind):
    case, result = fitted(kind)
    assert result.holdout.mae == pytest.approx(np.abs(result.matrix() - case.truth)[case.hidden].mean(), rel=0.15)


@pytest.mark.parametrize("kind", COMPLETIONS[1:])
def test_the_stack_is_never_clearly_behind_a_candidate(kind, monkeypatch):
    winners, score = [], reporting._score
    monkeypatch.setattr(reporting, "_score", lambda *given: winners.append(given[1]) or score(*given))
    fitted(kind)[0].fit()
    # The stack of a picture or a cube minimises the squared error, and the others the absolute one.
    ensemble, power = winners[0].ensemble, 1 + (kind in ("picture", "cube"))
    theirs = np.mean(np.abs(ensemble.table.truth - ensemble.table.predictions) ** power, axis=1)
    assert np.mean(np.abs(ensemble.errors) ** power) < 1.02**power * np.nanmin(theirs)


@pytest.mark.parametrize("kind", COMPLETIONS[1:])
def test_new_rows_are_filled_as_well_as_the_uploads_own(kind):
    case, whole = fitted(kind)
    cut = len(case.truth) * 3 // 4
    rest = Case(case.truth[cut:], case.observed[cut:], case.hidden[cut:])
    assert rest.error(case.fit(case.observed[:cut]).fold_in(rest.observed)) < 1.25 * rest.error(whole.matrix()[cut:])


@pytest.mark.parametrize("kind", list(MAKERS)[1:-1])
@pytest.mark.parametrize(("spec", "named"), [({"rank": 2}, "`rank`"), ({"max_iterations": 10}, "`max_iterations`")])
def test_what_rules_the_local_part_out_is_named_in_a_warning(kind, spec, named):
    result = fitted(kind)[0].fit(**spec)
    assert kind_of(result) == "matrix"
    assert named in next(each.message for each in result.warnings if each.code == "low_rank_only")


@pytest.mark.parametrize("kind", MAKERS)
def test_turning_it_off_raises_no_warning(kind):
    assert "low_rank_only" not in codes(fitted(kind)[0].fit(options={"local": False}))
