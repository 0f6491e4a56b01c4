"""One battery for every loss."""

import numpy as np
import pytest
import scipy.optimize
import scipy.stats

from rankmend.kernels import tails
from rankmend.losses import LOSSES, Absolute, Correntropy, Expectile, Huber, LogCosh, Quantile, Squared, StudentT
from rankmend.lowrank.noise import estimate_noise

EVERY = [loss(width=0.7) for loss in LOSSES.values()]
EVERY += [Quantile(0.7, tau=0.2), Expectile(tau=0.9), StudentT(0.7, nu=3, contamination=0.1, reach=8)]
RESIDUALS = np.linspace(-6, 6, 40)
SKEWED = np.random.default_rng(0).lognormal(size=2001)
every = pytest.mark.parametrize("loss", EVERY, ids=repr)


@pytest.mark.parametrize(
    ("loss", "residual", "value"),
    [
        (Squared(), 3, 4.5),
        (Huber(2), 1, 0.5),
        (Huber(2), -5, 8),
        (Absolute(0.5), 3, 1.375),
        (Quantile(0.5, tau=0.75), 2, 1.375),
        (Quantile(0.5, tau=0.75), -2, 0.375),
        (Expectile(tau=0.8), -2, 0.5),
        (Correntropy(2), 2, 4 * (1 - np.exp(-0.5))),
        (StudentT(1, nu=4), 2, 2 * np.log(2)),
        (LogCosh(2), 2, 4 * np.log(np.cosh(1))),
        (LogCosh(1), 1000, 1000 - np.log(2)),
    ],
)
def test_hand_values(loss, residual, value):
    assert loss.value(np.array([residual], float))[0] == pytest.approx(value)


@every
def test_slope_is_the_derivative(loss):
    numeric = (loss.value(RESIDUALS + 1e-6) - loss.value(RESIDUALS - 1e-6)) / 2e-6
    np.testing.assert_allclose(loss.slope(RESIDUALS), numeric, atol=1e-6)


@every
def test_reweighting_parabola_lies_above_the_loss(loss):
    for point in RESIDUALS[:, None]:
        # An expectile's parabola bounds only its own side.
        others = RESIDUALS[RESIDUALS * point > 0] if loss.name == "expectile" else RESIDUALS
        parabola = (
            loss.value(point) + loss.slope(point) * (others - point) + loss.weight(point) * (others - point) ** 2 / 2
        )
        assert (parabola >= loss.value(others) - 1e-9).all()


@every
def test_unit_curvature_and_no_preferred_unit(loss):
    assert loss.weight(np.array([1e-9]))[0] == pytest.approx(1)
    np.testing.assert_allclose(
        loss.with_width(700).value(1000 * RESIDUALS), 1e6 * loss.with_width(0.7).value(RESIDUALS)
    )


@pytest.mark.parametrize("loss", [loss for loss in EVERY if loss.robust], ids=repr)
def test_a_wild_value_has_bounded_pull(loss):
    assert np.abs(loss.slope(np.array([1e12, -1e100]))).max() < 2


@pytest.mark.parametrize(
    ("loss", "best"),
    [
        (Squared(), SKEWED.mean()),
        (Absolute(1e-4), np.median(SKEWED)),
        (Quantile(1e-4, tau=0.9), np.quantile(SKEWED, 0.9)),
        (Expectile(tau=0.9), scipy.stats.expectile(SKEWED, 0.9)),
    ],
)
def test_best_constant(loss, best):
    found = scipy.optimize.minimize_scalar(lambda level: loss.value(SKEWED - level).sum(), (0, 5)).x
    assert found == pytest.approx(best, rel=2e-3)


@pytest.mark.parametrize("kind", [Huber, Correntropy, LogCosh])
def test_default_width_keeps_95_percent_efficiency(kind):
    loss, grid = kind().at_scale(1), np.linspace(-9, 9, 20001)
    density = scipy.stats.norm.pdf(grid) * (grid[1] - grid[0])
    efficiency = (density @ (grid * loss.slope(grid))) ** 2 / (density @ loss.slope(grid) ** 2)
    assert efficiency == pytest.approx(0.95, abs=0.003)


def test_contaminated_t_is_the_mixture_density():
    loss = StudentT(2, nu=5, contamination=0.1, reach=10)
    density = 0.9 * scipy.stats.t.pdf(RESIDUALS, 5, scale=2) + 0.1 * scipy.stats.cauchy.pdf(RESIDUALS, scale=20)
    assert np.corrcoef(loss.value(RESIDUALS), -np.log(density))[0, 1] == pytest.approx(1, abs=1e-12)


def test_tail_fit_matches_scipy():
    sample = scipy.stats.t.rvs(4, scale=0.9, size=20_000, random_state=1)
    variance = tails.fit_mixture(*tails.bin_squares(sample**2), 4.0, 200)[1]
    assert np.sqrt(variance) == pytest.approx(scipy.stats.t.fit(sample, fdf=4, floc=0)[2], rel=0.01)


def test_automatic_loss_finds_the_tails():
    generator = np.random.default_rng(0)
    clean = 3 * generator.standard_normal(10_000)
    normal = estimate_noise(clean, 0.0, None, False)
    assert normal.loss.nu >= 20 and normal.loss.contamination < 0.003
    assert normal.deviation == pytest.approx(3, rel=0.03)
    dirty = estimate_noise(np.where(generator.random(10_000) < 0.2, 300 * clean, clean), 0.0, None, False)
    assert dirty.loss.contamination == pytest.approx(0.2, abs=0.02)
    assert dirty.loss.width == pytest.approx(3, rel=0.06)
