"""Between a complex matrix and the real one of twice the width that the solvers fit.

A complex component is two real ones there, so the solvers look for up to twice the rank.
"""

from dataclasses import replace

import numpy as np

from rankmend.data.problems import Problem
from rankmend.data.problems.maps import as_complex, as_pairs
from rankmend.estimates import algebra
from rankmend.estimates.factors import Factors
from rankmend.findings import Findings
from rankmend.lowrank import warnings
from rankmend.modalities.operators.estimate import Solution
from rankmend.spec import Spec
from rankmend.transforms.request import FitRequest, Transformed

# A component is kept from this many times the largest that the fit's errors alone would give, and this share of the
# first.
_ERROR_MARGIN, _NEGLIGIBLE = 1.5, 1e-7


def as_real_pairs(problem: Problem, request: FitRequest) -> Transformed | None:
    if not problem.is_complex:
        return None
    spec = request.spec
    rank = min(2 * spec.rank, *problem.shape) if isinstance(spec.rank, int) else spec.rank
    paired = replace(request.with_spec(rank=rank), start=_paired(request.start))
    return Transformed(problem, paired, lambda findings: _unpaired(findings, spec, problem))


def _paired(factors: Factors | None) -> Factors | None:
    """A checkpoint is real already, and an earlier result is not."""
    if factors is None or not np.iscomplexobj(factors.left):
        return factors
    right = as_pairs(np.hstack([factors.right, 1j * factors.right]).T).T
    return Factors.plain(np.hstack([factors.left.real, factors.left.imag]), right)


def _unpaired(findings: Findings, spec: Spec, problem: Problem) -> Findings:
    (m, n), real, solution = problem.matrix_shape, findings.factors, findings.part
    left, values, right = algebra.principal_axes(real.left.astype(complex), as_complex(real.right.T).T)
    standard_errors = findings.uncertainty.deviations
    variances = (
        standard_errors.left**2 @ (real.right**2 + standard_errors.right**2).T
        + real.left**2 @ (standard_errors.right**2).T
    )
    edge = _ERROR_MARGIN * findings.noise_scale * np.sqrt(2 / problem.gain) * (np.sqrt(m) + np.sqrt(n))
    rank = max(int(np.count_nonzero(values > max(edge, _NEGLIGIBLE * values.max(initial=0)))), -(-real.rank // 2))
    notices = [notice for notice in findings.warnings if notice.code != "spare_rank"]
    if isinstance(spec.rank, int):
        rank = spec.rank
        if (used := int(np.count_nonzero(values > _NEGLIGIBLE * values.max(initial=0)))) < rank:
            notices.append(warnings.spare_rank(rank, used))
    plain = Factors.plain(*algebra.balanced(left, values, right)).truncated(rank)
    factors = replace(plain, row_offsets=real.row_offsets * (1 + 1j), col_offsets=as_complex(real.col_offsets))
    if not solution:
        matrix = factors.stacked()[0] @ factors.stacked()[1].T
        solution = Solution(matrix, as_complex(np.sqrt(variances)), np.zeros(0), is_local=False)
    none = Factors.plain(np.zeros((m, rank)), np.zeros((n, rank)))
    return replace(
        findings,
        factors=factors,
        known_cols=findings.known_cols[::2] | findings.known_cols[1::2],
        uncertainty=replace(findings.uncertainty, col_noise=np.ones(n), deviations=none),
        warnings=notices,
        part=solution,
    )
