"""The parts of a log's model, against dense linear algebra and known answers."""

import numpy as np
import pytest
import scipy.linalg
import scipy.signal

from rankmend.modalities.timeseries import gaps
from rankmend.modalities.timeseries.folds import imitate_gaps
from rankmend.modalities.timeseries.seasons import circle_length, find_periods
from rankmend.modalities.timeseries.stationary.autoregression import GapPrecision, Lags
from rankmend.modalities.timeseries.stationary.covariance import whitener
from rankmend.modalities.timeseries.stationary.spectra import estimate_spectrum
from rankmend.modalities.timeseries.stationary.spectrum import Spectrum
from tests.planted import runs_of_gaps

LENGTH = 41
FILTER = [1, -1.2, 0.5]


def ar_spectrum(length):
    return 0.3 / np.abs(np.fft.rfft(FILTER, length)) ** 2


@pytest.fixture(scope="module")
def small():
    """Three series in two groups, and the covariance that their spectrum stands for, built by its definition."""
    generator, bins = np.random.default_rng(0), LENGTH // 2 + 1
    bands, amplitudes = (np.arange(bins) % 3 > 0).astype(np.int32), np.sqrt(ar_spectrum(LENGTH)) * [[1], [2], [0.5]]
    whiteners = np.array([[1, 0], [0, 1], [1, 0]]) + 0.3 * generator.standard_normal((2, 3, 2)) + 0j
    whiteners[1] += 0.3j * generator.standard_normal((3, 2))
    steps, covariance = np.arange(LENGTH), np.zeros((3, LENGTH, 3, LENGTH))
    for frequency, band in enumerate(bands):
        root = scipy.linalg.block_diag(whiteners[band, :2], whiteners[band, 2, 0])
        cross = np.outer(*[amplitudes[:, frequency]] * 2) * np.linalg.inv(root.conj().T @ root)
        waves = np.exp(2j * np.pi * frequency * (steps[:, None] - steps) / LENGTH)
        covariance += (2 if frequency else 1) * np.einsum("ab,st->asbt", cross, waves).real / LENGTH
    missing = generator.random((3, LENGTH)) < 0.4
    table = generator.standard_normal((3, LENGTH))
    return Spectrum(LENGTH, amplitudes, bands, whiteners), covariance.reshape(3 * LENGTH, -1), table, missing


def test_the_conditional_mean_and_draws_are_the_normal_laws(small):
    spectrum, covariance, table, missing = small
    gap, seen, precision = missing.ravel(), ~missing.ravel(), spectrum.gap_precision(missing)
    gain = np.linalg.solve(covariance[np.ix_(seen, seen)], covariance[np.ix_(seen, gap)]).T
    mean = spectrum.conditional(table.copy(), precision, 1e-7, 200)
    np.testing.assert_allclose(mean[missing], gain @ table[~missing], atol=2e-4)
    assert np.array_equal(mean[~missing], table[~missing])
    # A draw is linear in its noise, so unit noises give a root of its covariance.
    units = np.eye(table.size).reshape(-1, *table.shape)
    root = np.array([spectrum.conditional(0 * table, precision, 1e-7, 200, noise)[missing] for noise in units])
    np.testing.assert_allclose(
        root.T @ root, covariance[np.ix_(gap, gap)] - gain @ covariance[np.ix_(seen, gap)], atol=2e-4
    )


def test_an_autoregression_is_recovered_from_its_spectrum():
    filters, variances = Lags(512).fit_filters(ar_spectrum(512)[None])
    np.testing.assert_allclose([*filters[0], *variances], [*FILTER, 0, 0, 0, 0, 0.3], atol=1e-9)


def test_the_banded_solve_and_the_left_out_deviations_match_dense_inverses():
    generator = np.random.default_rng(1)
    taps = scipy.signal.convolve(FILTER, [1, 0.3, -0.2, 0.1, 0.2])
    missing = generator.random((3, 200)) < [[0.5], [0], [0.8]]
    banded = GapPrecision.of(Lags(200).taps(np.tile(1 / np.abs(np.fft.rfft(taps, 200)) ** 2, (3, 1))), missing)
    precision = scipy.linalg.toeplitz(np.pad(np.correlate(taps, taps, "full")[6:], (0, 193)))
    pulls = generator.standard_normal(missing.sum())
    whole = scipy.linalg.block_diag(*(precision[np.ix_(each, each)] for each in missing))
    np.testing.assert_allclose(banded.solve(pulls), np.linalg.solve(whole, pulls), rtol=1e-6)
    for series, deviations in zip(missing, banded.deviations(), strict=True):
        for step in range(0, 200, 7):
            unknown = np.flatnonzero(series | (np.arange(200) == step))
            variances = np.diag(np.linalg.inv(precision[np.ix_(unknown, unknown)]))
            assert deviations[step] ** 2 == pytest.approx(variances[unknown == step][0], rel=1e-5)


def test_a_spectrum_is_learned_with_its_lag():
    generator = np.random.default_rng(2)
    leader = scipy.signal.lfilter([0.3**0.5], FILTER, generator.standard_normal(8192))
    table = np.array([leader, np.roll(leader, 1) + 0.05 * generator.standard_normal(8192)])
    spectrum = estimate_spectrum(table, 8192, [], rough=False)
    assert np.abs(np.log(spectrum.own_spectra()[0] / ar_spectrum(8192))).mean() < 0.1
    missing = np.array([np.zeros(8192, bool), np.arange(8192) % 100 < 30])
    filled = spectrum.conditional(np.where(missing, 0, table), spectrum.gap_precision(missing), 1e-3, 100)
    assert (filled - table)[missing].std() < 0.45 * (leader - table[1]).std()


@pytest.mark.parametrize("count", [25, 80])
def test_shrunk_eigenvalues_are_near_the_variances_along_the_samples_axes(count):
    variances = np.repeat([10.0, 3, 1, 1], 10)
    samples = np.sqrt(variances)[:, None] * np.random.default_rng(3).standard_normal((40, count))
    root = whitener(samples @ samples.T / count, count)
    along = np.einsum("ij,j,ij->i", root, variances, root)
    plain, axes = np.linalg.eigh(samples @ samples.T / count)
    assert (
        np.abs(np.log(along)).mean()
        < 0.2
        < 0.45
        < np.abs(np.log(np.maximum(plain, 1e-9) / (variances @ axes**2))).mean()
    )


@pytest.mark.parametrize(
    ("course", "expected"),
    [
        (lambda t: np.sin(2 * np.pi * t / 24), [24]),
        (lambda t: np.sin(2 * np.pi * t / 96) + 2 * np.sin(4 * np.pi * t / 96), [96]),
        (lambda t: (2 + np.sin(2 * np.pi * t / 24)) * (1 - 0.5 * (t % 168 >= 120)), [24, 168]),
        (lambda t: (t % 7 > 4) + np.sin(2 * np.pi * t / 365.25), [7, 365.25]),
        (lambda t: np.random.default_rng(0).standard_normal(len(t)).cumsum(), []),
    ],
)
def test_cycles_are_found_through_gaps_and_noise(course, expected):
    generator, steps = np.random.default_rng(4), np.arange(3000)
    values = course(steps) + 0.3 * generator.standard_normal((3, 3000))
    values[runs_of_gaps((3000, 3), 1, 20, 0.2).T] = np.nan
    cycles = find_periods(values, np.zeros(values.shape, bool))
    assert cycles == pytest.approx(expected, rel=0.01)
    assert all(circle_length(3000, cycles) % period == 0 for period in cycles[:1])


def test_the_kinds_of_gaps():
    missing = np.array([[1, 0, 1, 1, 1, 0, 1], [0, 0, 0, 1, 0, 0, 0], [0, 0, 1, 1, 0, 0, 0]], bool)
    assert gaps.depths(missing)[0].tolist() == [1, 4, 1, 2, 1, 4, 1]
    strata = gaps.strata(gaps.depths(missing), gaps.absent_share(missing, missing.sum(axis=0), 3))
    assert strata[:, 2:4].tolist() == [[0, 11], [10, 10], [0, 10]]
    assert np.flatnonzero(gaps.at_ends(missing)).tolist() == [0, 6]
    assert np.array_equal(gaps.painted(missing.shape, *gaps.runs(missing)), missing)


def test_the_holdout_has_the_shapes_of_the_gaps():
    days = np.repeat(np.random.default_rng(0).random((20, 200)) < 0.08, 24, axis=1)
    missing = days | runs_of_gaps((4800, 20), 3, 3, 0.04, whole_rows=True).T
    held = imitate_gaps(missing, np.random.default_rng(0), [24])
    assert not (held & missing).any() and 0.06 < held.sum() / (~missing).sum() < 0.12
    _, starts, lengths = gaps.runs(held)
    assert np.mean(starts[lengths >= 24] % 24 == 0) > 0.9 and np.count_nonzero(lengths == 24) > 50
    assert np.count_nonzero(lengths == 1) > 300 and ((held | missing).all(axis=0) & held.any(axis=0)).sum() > 50


@pytest.mark.parametrize("seed", range(8))
def test_a_short_monthly_series_with_a_growing_season_has_one_period(seed):
    generator, months = np.random.default_rng(seed), np.arange(144)
    season = np.sin(2 * np.pi * months / 12 + generator.uniform(0, 1, (3, 1))) + 0.5 * np.sin(2 * np.pi * months / 6)
    values = np.exp(0.01 * months + 0.2 * season + np.cumsum(generator.normal(0, 0.02, (3, 144)), axis=1))
    values[generator.random(values.shape) < 0.2] = np.nan
    assert find_periods(values, np.zeros(values.shape, bool)) == [12]
