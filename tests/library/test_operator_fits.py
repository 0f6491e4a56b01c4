"""Fits through operators: low-rank ones, flows and films."""

import io

import numpy as np
import pylops
import pytest
import scipy.ndimage
from scipy.sparse.linalg import aslinearoperator

import rankmend
from rankmend.data.problems.maps import Explicit
from rankmend.modalities.operators import flow_system, flows
from tests import operators
from tests.operators import complex_normal, coverage
from tests.planted import codes, error, low_rank, observe


def saved_and_loaded(result, *version):
    rankmend.save_result(result, content := io.BytesIO(), *version)
    return rankmend.load_result(io.BytesIO(content.getvalue()))


def from_factors(result):
    return result.left @ result.right.T + result.row_offsets[:, None] + result.col_offsets


def test_both_sides_with_heavy_tails():
    truth, observed, rows, cols = operators.two_sided()
    observed[3, 4] = 1e4
    result = rankmend.recover(observed, row_operator=rows, col_operator=cols)
    assert result.rank == 3 and error(result.matrix(), truth) < 0.005 and result.holdout and not codes(result)
    worst = result.list_outliers(0, 1)[0]
    assert (worst["row"], worst["col"], worst["index"], worst["observed"]) == (3, 4, 3 * 35 + 4, 1e4)
    assert 0.75 < coverage(result, truth) < 0.98
    assert error(result.rerun(rank=3).matrix(), truth) < 0.005


@pytest.mark.parametrize("method", ["alt-nag", "svp", "nsqmf", "rsqmf", "subgradient"])
def test_the_papers_methods_take_every_operator(method):
    (truth, observed, rows, cols), spec = operators.two_sided(), {"method": method, "holdout": False}
    assert (
        error(rankmend.recover(observed, row_operator=rows, col_operator=cols, rank=3, **spec).matrix(), truth) < 0.01
    )
    generator = np.random.default_rng(0)
    film = complex_normal(generator, 30, 1) @ complex_normal(generator, 1, 20)
    spectra, sensing = np.fft.fft2(film.reshape(30, 4, 5), norm="ortho"), complex_normal(generator, 300, 600)
    spectra[generator.random(spectra.shape) < 0.2] = np.nan
    assert error(rankmend.recover(spectra, col_operator={"fourier": (4, 5)}, rank=1, **spec).matrix(), film) < 0.01
    fields = {"sensing": aslinearoperator(sensing), "input": {"shape": (30, 20)}}
    assert error(rankmend.recover(sensing @ film.ravel(), rank=1, **fields, **spec).matrix(), film) < 0.01


def test_features_reach_further_than_the_table_could():
    """With two values in a row, the table alone could not be completed."""
    generator, truth = np.random.default_rng(0), low_rank((10, 12), 3)
    rows, cols = generator.standard_normal((400, 10)) * np.logspace(-1, 1, 10), generator.standard_normal((300, 12))
    observed = observe(rows @ truth @ cols.T, gaps=1 - 2 / 300)[0]
    assert error(rankmend.recover(observed, row_operator=rows, col_operator=cols).matrix(), truth) < 1e-4


def test_noise_is_not_blown_up_by_a_blur():
    truth = scipy.ndimage.gaussian_filter1d(low_rank((150, 50), 3), 2, axis=1)
    blur = scipy.ndimage.gaussian_filter1d(np.eye(50), 2)
    observed = observe(truth @ blur.T, gaps=0, noise=0.01)[0]
    result = rankmend.recover(observed, col_operator=blur)
    assert (
        error(result.matrix(), truth)
        < 0.05
        < error(observed, truth)
        < 1
        < error(observed @ np.linalg.inv(blur).T, truth)
    )
    assert coverage(result, truth) > 0.75


def test_what_no_measurement_reaches():
    generator, truth = np.random.default_rng(0), low_rank((80, 30), 2)
    cols = generator.standard_normal((20, 30)) * (np.arange(30) != 7)
    result = rankmend.recover(observe(truth @ cols.T, 0.1, 0.05)[0], col_operator=cols)
    messages = {notice.code: notice.message for notice in result.warnings}
    assert (
        "20 combinations of the matrix's 29 columns" in messages["unreached"] and "column (7)" in messages["unobserved"]
    )
    assert np.isnan(result.matrix()).any(axis=0).tolist() == [col == 7 for col in range(30)]
    assert coverage(result, truth) > 0.75
    sensing = generator.standard_normal((60, 5, 4)) * (np.arange(5) != 2)[:, None]
    for given in (sensing, aslinearoperator(sensing.reshape(60, 20))):
        result = rankmend.recover(sensing.sum(axis=(1, 2)), sensing=given, input={"shape": (5, 4)})
        assert any("reaches 1 row (2)" in notice.message for notice in result.warnings)


def test_a_linear_operator_is_applied_about_twice_an_iteration():
    generator, truth = np.random.default_rng(0), low_rank((60, 50), 3)
    sensing = pylops.Restriction(3000, generator.choice(3000, 1200, replace=False))
    sensing = sensing @ pylops.signalprocessing.DCT(3000) @ pylops.Diagonal(generator.choice([-1.0, 1.0], 3000))
    measurements = sensing @ truth.ravel() + 0.01 * generator.standard_normal(1200)
    counts = []
    for iterations in (60, 160):
        sensing.reset_count()
        spec = {"input": {"shape": (60, 50)}, "tolerance": 0, "max_iterations": iterations}
        result = rankmend.recover(measurements, sensing=sensing, **spec)
        counts.append(sensing.matvec_count + sensing.rmatvec_count)
    assert result.rank == 3 and error(result.matrix(), truth) < 0.01 and 190 < counts[1] - counts[0] < 220


def test_a_complex_matrix_has_its_complex_rank():
    generator = np.random.default_rng(0)
    truth = complex_normal(generator, 40, 3) @ complex_normal(generator, 3, 64)
    spectra = np.fft.fft2(truth.reshape(40, 8, 8), norm="ortho") + 0.01 * complex_normal(generator, 40, 8, 8)
    spectra[generator.random(spectra.shape) < 0.4], spectra[2, 1, 3] = np.nan, 50j
    result = saved_and_loaded(rankmend.recover(spectra, col_operator={"fourier": (8, 8)}))
    assert (result.rank, result.shape, result.left.shape) == (3, (40, 64), (40, 3))
    assert error(result.matrix(), truth) < 0.005 and np.allclose(from_factors(result), result.matrix())
    assert result.list_outliers(0, 1)[0].items() >= {"row": 2, "col": 11, "part": "imag", "observed": 50}.items()
    assert result.predict([1], [2]).values[0] == result.matrix()[1, 2]
    for part in ("abs", "real", "imag"):
        assert np.array_equal(result.as_real(part).matrix(), getattr(np, part)(result.matrix()))
        assert coverage(result.as_real(part), getattr(np, part)(truth)) > 0.85
    with pytest.raises(rankmend.InputError, match="needs format 3"):
        saved_and_loaded(result, 2)


def test_the_flow_system_gives_the_gaussian_posterior_mean(monkeypatch):
    monkeypatch.setattr(flow_system, "_ENOUGH", 1e-20)
    generator, (steps, series, width) = np.random.default_rng(0), (9, 4, 5)
    operator, seen = generator.standard_normal((width, series)), generator.random((steps, width)) < 0.6
    patterns, table = generator.standard_normal((steps, 2)), generator.standard_normal((steps, width))
    variances, white, noise = (generator.uniform(0.1, 2, shape) for shape in ((steps + 2, series), series, seen.shape))
    cosines = np.cos(np.pi * np.outer(np.arange(steps) + 0.5, np.arange(steps)) / steps)
    modes = np.kron(np.hstack([cosines / np.linalg.norm(cosines, axis=0), patterns]), np.eye(series))
    prior = modes * variances.ravel() @ modes.T + np.diag(np.tile(white, steps))
    sensing = np.kron(np.eye(steps), operator)[seen.ravel()]
    expected = prior @ sensing.T @ np.linalg.solve(sensing @ prior @ sensing.T + np.diag(noise[seen]), table[seen])
    system = flow_system.FlowSystem(Explicit(operator), patterns, variances, white, noise, seen)
    found = system.solve(table[None], np.zeros((1, *variances.shape)), lambda: True)[1][0]
    np.testing.assert_allclose(found.ravel(), expected, atol=1e-8)


@pytest.fixture(scope="module")
def network():
    truth, loads, routing = operators.network()
    return truth, loads, routing, rankmend.recover(loads, col_operator=routing)


def test_flows_beat_interpolation_and_name_the_spikes(network):
    truth, loads, routing, result = network
    clean = (truth @ routing.T.to_numpy()) + 0 * loads.to_numpy()
    assert error(result.matrix(), truth) < 0.7 * error(
        operators.interpolate_and_project(clean, routing.to_numpy()), truth
    )
    spikes = {tuple(cell) for cell in np.argwhere(loads.to_numpy() > 2 * clean)}
    found = {(each["row"], each["col"]) for each in result.list_outliers()}
    assert spikes <= found and len(found) < len(spikes) + 10
    assert 0.82 < coverage(result, truth) < 0.96 and result.col_labels == list(routing) and not codes(result)
    gaps = loads.iloc[:, 16:].isna().to_numpy()
    assert 0.7 < result.holdout.mae / np.abs(result.matrix() - truth)[gaps].mean() < 1.4
    for version in (1, 3):
        np.testing.assert_allclose(saved_and_loaded(result, version).matrix(), result.matrix(), atol=1e-9)


def test_flows_in_any_order_either_way_round_and_in_stretches(network, monkeypatch):
    truth, loads, routing, result = network
    limit, order = 1.3 * error(result.matrix(), truth), np.random.default_rng(0).permutation(len(loads))
    assert error(rankmend.recover(loads.iloc[order], col_operator=routing).matrix(), truth[order]) < limit
    outage = loads.to_numpy().copy()
    outage[50] = np.nan
    assert error(rankmend.recover(1e12 * outage.T, row_operator=routing).matrix(), 1e12 * truth.T) < limit
    monkeypatch.setattr(flows, "_MOST_STEPS", 100)
    assert error(rankmend.recover(loads, col_operator=routing).matrix(), truth) < limit
    assert error(rankmend.recover(loads, col_operator=routing, options={"local": False}).matrix(), truth) > limit


def test_a_film_beats_view_sharing_whatever_its_spikes():
    truth, spectra = operators.scan()
    simple = error(operators.share_views(spectra), truth)
    spikes = np.argwhere(~np.isnan(spectra))[::997]
    spectra[tuple(spikes.T)] += 30
    result = saved_and_loaded(rankmend.recover(spectra, col_operator={"fourier": (48, 48)}))
    assert error(result.matrix(), truth) < simple / 3 and len(result.outliers) == len(spikes)
    assert 0.6 < result.choices["local"]["relative_error"] / error(result.matrix(), truth) < 1.6
    assert 0.8 < coverage(result.as_real(), np.abs(truth)) < 0.98
    np.testing.assert_allclose(from_factors(result), result.matrix(), atol=1e-9)


@pytest.mark.parametrize("limit", [{"max_iterations": 3}, {"max_iterations": 22}, {"time_limit": 0.05}])
def test_a_limit_ends_a_local_part_too(network, limit):
    _, loads, routing, _ = network
    result = rankmend.recover(loads, col_operator=routing, **limit)
    assert result.iterations <= limit.get("max_iterations", 1000) and np.isfinite(result.matrix()).all()


def test_the_centre_of_k_space_is_no_outlier():
    generator = np.random.default_rng(0)
    truth = np.outer(generator.uniform(1, 2, 30), 100 + generator.standard_normal(1024))
    spectra = np.fft.fft2(truth.reshape(30, 32, 32), norm="ortho") + 0.1 * complex_normal(generator, 30, 32, 32)
    spectra[generator.random(spectra.shape) < 0.5] = np.nan
    for spec in ({"rank": 1}, {"options": {"local": False}}):
        assert error(rankmend.recover(spectra, col_operator={"fourier": (32, 32)}, **spec).matrix(), truth) < 0.01


def test_a_wrong_row_of_the_operator_is_named():
    truth, observed, rows, cols = operators.two_sided()
    cols[6] = cols[7]
    result = rankmend.recover(observed, row_operator=rows, col_operator=cols)
    assert error(result.matrix(), truth) < 0.01 and "observations' column 6 were" in result.warnings[0].message


@pytest.mark.parametrize("course", [np.arange(24) >= 18, np.arange(24) == 12, 20 * np.exp(-np.arange(24) / 2)])
def test_what_happens_in_a_few_frames_is_no_spike(course):
    truth, spectra = operators.scan()
    event = course[:, None, None] * np.exp(-np.sum((np.indices((48, 48)) - 30) ** 2, axis=0) / 30)
    truth, spectra = truth + event.reshape(24, -1), spectra + np.fft.fft2(event, norm="ortho")
    result = rankmend.recover(spectra, col_operator={"fourier": (48, 48)})
    assert error(result.matrix(), truth) < error(operators.share_views(spectra), truth) and not len(result.outliers)


def test_one_whole_frame_and_one_mask_for_all_frames():
    truth, fourier = operators.scan()[0], {"fourier": (48, 48)}
    spectra = np.fft.fft2(truth.reshape(24, 48, 48), norm="ortho")
    assert error(rankmend.recover(spectra[0], col_operator=fourier).matrix(), truth[:1]) < 0.01
    result = rankmend.recover(spectra, np.indices((48, 48))[0] % 2 == 0, col_operator=fourier)
    assert "unreached" in codes(result) and result.choices["local"]["relative_error"] is None


def test_runs_of_spikes_and_a_stretch_with_no_samples(network, monkeypatch):
    truth, loads, routing, result = network
    observed, limit = loads.to_numpy().copy(), 1.3 * error(result.matrix(), truth)
    observed[60:63, 2] = observed[100, :16] = 2**32
    assert error(rankmend.recover(observed, col_operator=routing).matrix(), truth) < limit
    assert not len(rankmend.recover(loads, col_operator=routing, loss="l2").outliers)
    monkeypatch.setattr(flows, "_MOST_STEPS", 100)
    observed = loads.to_numpy().copy()
    observed[96:, 16:] = np.nan
    assert error(rankmend.recover(observed, col_operator=routing).matrix()[96:], truth[96:]) < 0.25


def test_a_linear_operator_that_mixes_nothing():
    truth = low_rank((60, 40), 3)
    result = rankmend.recover(truth.ravel(), sensing=pylops.Identity(2400), input={"shape": (60, 40)})
    assert error(result.matrix(), truth) < 1e-6 and not len(result.outliers)


def test_an_invertible_operator_on_a_matrix_of_full_rank():
    generator = np.random.default_rng(0)
    truth, cols = generator.standard_normal((60, 8)), generator.standard_normal((8, 8))
    assert "determined" in codes(rankmend.recover(truth @ cols.T, col_operator=cols))
