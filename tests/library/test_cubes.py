"""Fits of arrays with three and more axes."""

import io

import numpy as np
import pytest
import scipy.fft

import rankmend
from rankmend.common import limits
from rankmend.errors import InputError, LimitError
from rankmend.estimates.cp import CP
from rankmend.io.inputs.assembly import assemble
from rankmend.io.saving.results import save_factors_npz
from rankmend.lowrank.cp.posterior import Cells
from rankmend.modalities.tensors.bases import Basis
from rankmend.modalities.tensors.gaps import Fold
from rankmend.modalities.tensors.tucker import Tucker
from rankmend.pipeline import fit
from rankmend.spec import Spec
from rankmend.transforms import FitRequest
from tests import cubes
from tests.cubes import hide, unexplained
from tests.planted import codes

OCEAN = cubes.ocean()
CLOUDS = cubes.clouds(OCEAN.shape)


@pytest.fixture(scope="module")
def clouded():
    return rankmend.recover(hide(OCEAN, CLOUDS))


def test_the_kernels_agree_with_numpy():
    generator, (truth, factors) = np.random.default_rng(0), cubes.planted((5, 6, 70, 4), 19)
    seen = generator.random(truth.shape) < 0.8
    values, weights = generator.random((2, seen.sum()), np.float32)
    cells = Cells(truth.shape, np.flatnonzero(seen), values)
    np.testing.assert_allclose(cells.fitted(factors), truth[seen], atol=1e-4)
    grams, gradients = cells.systems(1, factors, values, weights)
    index = np.nonzero(seen)
    rows, own = factors[0][index[0]] * factors[2][index[2]] * factors[3][index[3]], index[1] == 2
    np.testing.assert_allclose(grams[2], rows[own].T * weights[own] @ rows[own], atol=0.02)
    np.testing.assert_allclose(gradients[2], (weights * (values - truth[seen]))[own] @ rows[own], atol=0.05)


def test_kriging_is_the_normal_conditional_mean_and_draws_have_its_covariance():
    whole = cubes.waves((4, 5, 6), 0.8, 0).astype(np.float32)
    tucker = Tucker.fit(["empirical", "cosine", "identity"], whole, 0 * whole)
    basis = np.kron(np.kron(tucker.bases[0].vectors, scipy.fft.dct(np.eye(5), axis=0, norm="ortho")), np.eye(6))
    covariance, gaps = basis.T / tucker._precisions.ravel() @ basis, cubes.scattered(whole.shape, 0.2)
    lost, seen = gaps.ravel(), ~gaps.ravel()
    slopes = np.linalg.solve(covariance[np.ix_(seen, seen)], covariance[np.ix_(seen, lost)]).T
    found = tucker.conditioned(np.where(gaps, np.float32(0), whole), gaps, 200, lambda: True)
    np.testing.assert_allclose(found[gaps], slopes @ whole[~gaps], atol=0.02)
    generator = np.random.default_rng(1)
    draws = np.array([tucker.drawn_error(gaps, generator, 200, lambda: True)[gaps] for _ in range(400)])
    wanted = np.diag(covariance[np.ix_(lost, lost)] - slopes @ covariance[np.ix_(seen, lost)])
    np.testing.assert_allclose(draws.var(axis=0), wanted, rtol=0.3)


def test_a_long_axis_gets_the_same_cosines():
    array, basis = np.random.default_rng(0).random((2, 300, 3), np.float32), Basis("cosine", 1, 300)
    wanted = np.einsum("kj,ijl->ikl", np.cos(np.pi * np.outer(range(300), np.arange(300) + 0.5) / 300), array)
    np.testing.assert_allclose(basis.analyse(array)[:, 1:], wanted[:, 1:] * np.sqrt(2 / 300), atol=1e-4)
    np.testing.assert_allclose(basis.synthesise(basis.analyse(array)), array, atol=1e-5)


@pytest.mark.parametrize("seed", range(5))
def test_a_given_rank_ends_in_no_local_minimum(seed):
    generator = np.random.default_rng(seed)
    truth = cubes.compose(np.ones(3), [generator.standard_normal((length, 3)) for length in (20, 25, 30)])
    result = rankmend.recover(hide(truth, generator.random(truth.shape) < 0.9), method="cp", rank=3)
    np.testing.assert_allclose(result.array(), truth, atol=2e-3)


@pytest.mark.parametrize("spec", [{}, {"method": "cp"}, {"method": "cp", "rank": 4}, {"rank": 4, "loss": "l2"}])
def test_an_exact_decomposition_is_found_with_its_factors(spec):
    truth, factors = cubes.planted()
    result = rankmend.recover(hide(truth, cubes.scattered(truth.shape, 0.85)), **spec)
    assert result.rank == 4 and result.converged and not result.warnings
    np.testing.assert_allclose(result.array(), truth, atol=2e-3)
    weights, found = result.cp
    np.testing.assert_allclose(cubes.compose(weights, found), truth, atol=2e-3)
    for ours, theirs in zip(found, factors, strict=True):
        assert np.abs(ours.T @ (theirs / np.linalg.norm(theirs, axis=0))).max(axis=0).min() > 0.9999


def test_a_rank_may_pass_the_unfoldings_and_the_factors_are_downloaded():
    truth = cubes.planted((3, 14, 15, 6), 5)[0]
    result = rankmend.recover(hide(truth, cubes.scattered(truth.shape, 0.3)), method="cp", rank=5)
    save_factors_npz(result, file := io.BytesIO())
    saved = np.load(io.BytesIO(file.getvalue()))
    found = cubes.compose(saved["cp_weights"], [saved[f"cp_factor_{axis}"] for axis in range(4)])
    np.testing.assert_allclose(found, truth, atol=2e-3)
    matrix = saved["left"] @ saved["right"].T + saved["row_offsets"][:, None] + saved["col_offsets"]
    np.testing.assert_allclose(matrix, truth.reshape(3, -1), atol=2e-3)


@pytest.mark.parametrize("loss", ["auto", "huber", "correntropy", {"name": "student-t", "width": 0.05}])
def test_gross_errors_are_found_and_bend_nothing(loss):
    truth, generator = cubes.planted()[0], np.random.default_rng(2)
    hidden, struck = cubes.scattered(truth.shape, 0.5), cubes.scattered(truth.shape, 0.1, 2)
    given = truth + generator.normal(0, 0.05, truth.shape) + struck * generator.choice([-9, 5, 1e6], truth.shape)
    result = rankmend.recover(hide(given, hidden), loss=loss)
    assert unexplained(result.array(), truth, hidden) < 0.02
    found = {tuple(map(int, each["cell"].split())) for each in result.list_outliers()}
    assert len(found ^ set(map(tuple, np.argwhere(struck & ~hidden).tolist()))) <= 3
    assert np.abs(result.array("cleaned") - truth).max() < 0.4


def test_a_small_spike_stands_out_from_its_neighbours_and_a_moving_object_does_not():
    spiked, crossed = OCEAN.copy(), OCEAN.copy()
    spiked[12, 18, 20] += 0.6
    assert [each["cell"] for each in rankmend.recover(spiked).list_outliers()] == ["12 18 20"]
    for day in range(len(crossed)):
        crossed[day, 4:10, day // 2 : day // 2 + 6] += 3
    assert len(rankmend.recover(crossed).outliers) < 0.03 * np.count_nonzero(crossed != OCEAN)


def test_neighbours_beat_the_decomposition_and_the_unfolding(clouded):
    given = hide(truth := cubes.ocean(noise=0.01), CLOUDS)
    ours = unexplained(rankmend.recover(given).array(), truth, CLOUDS)
    assert ours < 0.8 * unexplained(rankmend.recover(given, method="cp").array(), truth, CLOUDS)
    unfolded = rankmend.recover(given.reshape(len(truth), -1), options={"local": False}).matrix()
    assert ours < 0.9 * unexplained(unfolded.reshape(truth.shape), truth, CLOUDS)
    assert clouded.choices["local"]["bases"] == ["cosine"] * 3 and not clouded.warnings


STEP, NORTH, EAST = np.indices((40, 20, 20))
FLAT = {
    "rain": np.maximum(cubes.waves(STEP.shape, 2.5, 0) - 0.5, 0) ** 1.5,
    "sunshine": np.maximum(np.sin(STEP / 2) - 0.3, 0) * (600 + 60 * cubes.waves(STEP.shape, 3, 1)),
    "a front": np.tanh(4 * (NORTH + EAST / 2 - 0.9 * STEP - 3)),
    "a puff": np.exp(-((NORTH - STEP / 2) ** 2 + (EAST - 10) ** 2) / 6),
}


@pytest.mark.parametrize("name", FLAT)
def test_what_rises_from_a_flat_majority_is_signal(name):
    truth, hidden = FLAT[name], cubes.clouds(STEP.shape)
    result = rankmend.recover(hide(truth, hidden))
    assert unexplained(result.array(), truth, hidden) < 0.35 and len(result.outliers) < 0.01 * truth.size


def test_a_call_that_fills_nothing_says_how_to_fill():
    assert codes(rankmend.recover(hide(OCEAN, cubes.fibres(OCEAN.shape, 0.2, 0)))) == {"only_empty_places"}


def test_new_slices_are_filled_in_their_own_shape():
    truth = cubes.planted()[0]
    given = hide(truth, cubes.scattered(truth.shape, 0.5))
    np.testing.assert_allclose(rankmend.recover(given[:15]).fold_in(given[15:]), truth[15:], atol=1e-2)


def test_spectra_in_classes_get_a_mixture():
    generator = np.random.default_rng(0)
    classes, loadings = generator.integers(4, size=(40, 40)), generator.standard_normal((4, 12, 2))
    truth = np.einsum("yxbk,yxk->byx", loadings[classes], generator.standard_normal((40, 40, 2)))
    truth += 3 * generator.standard_normal((12, 4))[:, classes] + generator.normal(0, 0.05, truth.shape)
    result = rankmend.recover(hide(truth, hidden := cubes.scattered(truth.shape, 0.4)))
    assert result.choices["local"]["mixture"]["axes"] == [0] and unexplained(result.array(), truth, hidden) < 0.06


GAPS = {
    "scattered": cubes.scattered(OCEAN.shape, 0.8),
    "clouds": CLOUDS,
    "fibres": cubes.fibres(OCEAN.shape, 0.3, 2),
    "slices": np.broadcast_to(np.isin(np.arange(30), [4, 11, 17, 23, 26])[:, None, None], OCEAN.shape),
    "slices of the last axis": np.broadcast_to(np.isin(np.arange(28), [4, 11, 17, 23]), OCEAN.shape),
}


@pytest.mark.parametrize("kind", GAPS)
def test_every_shape_of_gap_is_filled_with_an_honest_error(kind):
    result, hidden = rankmend.recover(hide(OCEAN, GAPS[kind])), GAPS[kind]
    errors = np.abs(result.array() - OCEAN)[hidden]
    assert errors.mean() < 0.1 and result.holdout.mae == pytest.approx(errors.mean(), rel=0.3) and not result.warnings
    found = result.predict_at(*np.nonzero(hidden.reshape(30, -1)), 0.9)
    assert np.mean((found.lower <= OCEAN[hidden]) & (OCEAN[hidden] <= found.upper)) == pytest.approx(0.9, abs=0.07)


@pytest.mark.parametrize(("kind", "axes"), [("fibres", 2), ("slices", (1, 2))])
def test_the_fold_has_the_gaps_shape(kind, axes):
    fold = Fold.like(GAPS[kind], ~GAPS[kind], np.random.default_rng(0))
    whole = fold.held.all(axis=axes, keepdims=True)
    assert (fold.held & whole).sum() > 0.8 * fold.held.sum() and not (fold.held & GAPS[kind]).any()


def test_land_stays_empty_and_places_that_chance_emptied_do_not():
    land = cubes.coast(OCEAN.shape)
    result = rankmend.recover(hide(OCEAN, CLOUDS | land))
    assert np.array_equal(np.isnan(result.array()), land) and not result.warnings
    assert result.choices["local"]["empty_places"] == land[0].sum()
    assert not np.isnan(rankmend.recover(hide(OCEAN, land), options={"empty_places": "fill"}).array()).any()
    last = rankmend.recover(hide(OCEAN, CLOUDS | land).transpose(1, 2, 0), input={"first_axis": 2})
    np.testing.assert_array_equal(last.array(), result.array().transpose(1, 2, 0))
    sparse = hide(OCEAN, hidden := cubes.scattered(OCEAN.shape, 0.93))
    assert hidden.all(axis=0).any() and not np.isnan(rankmend.recover(sparse).array()).any()
    kept = rankmend.recover(sparse, options={"empty_places": "keep"}).array()
    assert np.array_equal(np.isnan(kept[0]), hidden.all(axis=0))


def test_variables_in_other_units_are_each_filled_well():
    scales, levels = np.array([1, 1e-5, 300]), np.array([0, 0, 1e5])
    truth = np.stack([OCEAN, OCEAN**2 / 30, -OCEAN[:, ::-1]], axis=3)
    result = rankmend.recover(hide(truth, hidden := cubes.scattered(truth.shape, 0.5)) * scales + levels)
    errors = np.abs((result.array() - levels) / scales - truth)
    for own, stated, scale in zip(range(3), result.choices["local"]["variables"], scales, strict=True):
        error = errors[..., own][hidden[..., own]].mean()
        assert error < 0.07 and stated["mae"] == pytest.approx(error * scale, rel=0.25)


def test_draws_scatter_as_the_errors_do_and_together_under_a_cloud(clouded):
    cells, fill = np.nonzero(CLOUDS.reshape(30, -1)), clouded.array()
    drawn = np.zeros(OCEAN.shape)
    drawn[CLOUDS] = clouded.estimate.draw(3)(*cells) - fill[CLOUDS]
    errors, pairs = np.where(CLOUDS, OCEAN - fill, 0), CLOUDS[:, 1:] & CLOUDS[:, :-1]
    assert drawn.std() == pytest.approx(errors.std(), rel=0.15)
    ours, theirs = (np.corrcoef(each[:, 1:][pairs], each[:, :-1][pairs])[0, 1] for each in (drawn, errors))
    assert ours == pytest.approx(theirs, abs=0.12) and ours > 0.1
    assert clouded.estimate.draw(3)(cells[0][:1], cells[1][:1]) == pytest.approx(fill[CLOUDS][0] + drawn[CLOUDS][0])


class Stop(Exception):
    pass


def test_a_fit_can_be_stopped_at_any_stage_and_carried_on_from_a_checkpoint():
    truth, stages, saved = cubes.planted()[0], set(), []
    given = hide(truth, cubes.scattered(truth.shape, 0.8))

    def stop(trace, factors):
        if len(trace) == 12:
            saved.extend([factors(), trace])
            raise Stop

    with pytest.raises(Stop):
        rankmend.recover(given, callback=stop)
    problem, report = assemble(given, None, None, None, Spec().table_options)
    watch = lambda trace, _: stages.add(getattr(trace, "stage", ""))  # noqa: E731
    carried = fit(problem, FitRequest(Spec(), report, *saved, watch))
    assert carried.trace.scale[12] < carried.trace.scale[0] / 10 and carried.holdout.mae < 1e-3
    assert stages >= {"validation", "imputation"}


def test_a_decomposition_is_read_back_from_its_unfolding():
    truth, factors = cubes.planted((3, 4, 5, 6))
    np.testing.assert_allclose(CP.nearest(CP(tuple(factors)).unfolded(), truth.shape).dense(), truth, atol=1e-12)


@pytest.mark.parametrize("spec", [{"max_iterations": 1}, {"max_iterations": 9}, {"time_limit": 1e-6}])
def test_a_limit_returns_the_fit_as_it_stands(spec):
    result = rankmend.recover(hide(OCEAN, CLOUDS), **spec)
    assert result.stop_reason == next(iter(spec)) and "not_converged" in codes(result)
    assert result.iterations <= spec.get("max_iterations", 0) and np.isfinite(result.array()).all()


@pytest.mark.parametrize("spec", [{"method": "svp", "rank": 3}, {"ridge": 0.1}, {"loss": "quantile"}])
def test_a_spec_for_a_matrix_fits_the_unfolding_and_says_so(spec):
    result = rankmend.recover(hide(OCEAN, CLOUDS), max_iterations=30, **spec)
    assert "low_rank_only" in codes(result) and result.array().shape == OCEAN.shape
    with pytest.raises(InputError, match="CP decomposition"):
        _ = result.cp


@pytest.mark.parametrize(
    "truth",
    [
        np.zeros((4, 5, 6)),
        np.full((6, 5, 4), -7.0),
        np.arange(1.0, 9).reshape(2, 2, 2),
        cubes.planted((9, 8, 7), 2)[0] * 1e-200,
        cubes.planted((9, 8, 7), 2)[0] * 1e200,
        cubes.planted((9, 8, 7), 2)[0] + 1e9,
        cubes.planted((3, 4, 3, 4, 3, 4), 2)[0],
        cubes.planted((900, 2, 3), 2)[0],
    ],
)
def test_odd_arrays_are_filled(truth):
    hidden = cubes.scattered(truth.shape, 0.1, 4)
    errors = np.abs(rankmend.recover(hide(truth, hidden)).array() - truth)
    assert np.median(errors[hidden]) <= (0.01 if truth.size > 8 else 1) * np.ptp(truth) + 1e-4 * (not np.ptp(truth))


def test_what_cannot_be_done_is_refused(monkeypatch):
    for given, spec, error, words in [
        (np.ones((9, 9)), {"method": "cp"}, InputError, "three or more axes"),
        (np.ones((9, 9)), {"input": {"first_axis": 1}}, InputError, "three or more axes"),
        (OCEAN, {"input": {"first_axis": 3}}, InputError, "counted from 0"),
        (OCEAN, {"method": "cp", "ridge": 1}, InputError, "no `ridge`"),
        (OCEAN, {"rank": 300}, LimitError, "256"),
        (OCEAN, {"columns": {"0": {"role": "id"}}}, InputError, "no columns"),
        (OCEAN, {"mask": np.ones((30, 28, 24))}, InputError, r"\(30, 24, 28\)"),
        (np.where(OCEAN[3, 4, 5] == OCEAN, np.inf, OCEAN), {}, InputError, r"cell \[3, 4, 5\] is infinite"),
        (np.ones([2] * 7), {}, LimitError, "6 axes"),
    ]:
        with pytest.raises(error, match=words):
            rankmend.recover(given, **spec)
    monkeypatch.setattr(limits, "SERIES_CELLS", 20_000)
    with pytest.raises(LimitError, match="20,000 cells for three or more axes"):
        rankmend.recover(OCEAN)
