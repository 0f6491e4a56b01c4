"""The correntropy paper's two kernel widths, against values worked out by hand."""

import numpy as np
import pytest

from rankmend import recover
from rankmend.data.problems import Completion
from rankmend.losses import Correntropy
from rankmend.lowrank.papers import hq_pf
from rankmend.lowrank.papers.half_quadratic import KernelOptions, kernel_width

# The quartiles of these nine are the third and the seventh in order, −1 and 2.
RESIDUALS = np.array([2, -40, 0, 0.5, 900, -1, 1, -3, 7])


@pytest.mark.parametrize(
    ("options", "width"), [({}, 6), ({"eta": 0.5}, 1.5), ({"xi": 5}, 6), ({"xi": 10}, 10), ({"eta": 4, "xi": 10}, 12)]
)
def test_equation_39(options, width):
    assert kernel_width(RESIDUALS, KernelOptions(**options)) == pytest.approx(width)


@pytest.mark.parametrize("method", ["hq-pf", "hq-asd", "ciht"])
@pytest.mark.parametrize(("options", "width"), [({}, 0.4), ({"eta": 5}, 1), ({"xi": 0.2}, 0.2 * 29.9 / 0.67449)])
def test_eta_and_xi_set_the_width_of_a_fit(method, options, width):
    """A chessboard of ±0.1 on constant rows is left over by rank 1, so the IQR is 0.2. The median value is 29.9."""
    observed = np.repeat([10, 20, 30, 40], 2)[:, None] + 0.1 * (-1.0) ** np.add.outer(np.arange(8), np.arange(6))
    result = recover(observed, method=method, rank=1, options=options)
    assert result.fitted_loss.width == pytest.approx(width, rel=1e-3)


@pytest.mark.parametrize(("width", "expected"), [(0.1, 1.045274), (2, 1.218471)], ids=["own width", "σ"])
def test_equation_40(width, expected):
    """One inner step from zero on the values 1, 1, 1, 3 against a factor of ones gives their weighted mean.

    Under σ = 0.1 the weights would vanish, so the line takes σ² = 12 / (2 · 4) and they are exp(−1/3) and exp(−3).
    Under σ = 2 they are exp(−1/8) and exp(−9/8).
    """
    row = Completion.from_cells((1, 4), np.zeros(4), np.arange(4), np.array([1.0, 1, 1, 3])).by_row
    shared = hq_pf._Subproblem(np.ones((4, 1)), Correntropy(width), np.inf, 0.0, hq_pf.Options(inner_iterations=1))
    (factor,), _ = hq_pf._solve_lines(row, [np.zeros((1, 1))], shared)
    assert factor.item() == pytest.approx(expected, rel=1e-5)
