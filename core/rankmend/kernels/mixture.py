"""A mixture of multivariate Student's t distributions, on rows with NaN for gaps.

Component k has the mean μ and the precision Λ. With r = x − μ on a row's values O and its gaps M,

    the gaps' mean is μ − Λ_MM⁻¹ Λ_MO r, and their scatter Λ_MM⁻¹
    a value's left-out residual is (Λ r)_j / P_jj, with r completed and P = Λ_OO − Λ_OM Λ_MM⁻¹ Λ_MO

so a row costs one Cholesky factor the size of its gaps. `levels` holds log weight + ½ log det Λ for each component.
"""

import math

import numpy as np

from rankmend.common.arrays import Array
from rankmend.kernels.compiler import helper, kernel

# A component with less than this share of a row is passed over.
_NEGLIGIBLE = 1e-3
# A share is 0 if its logarithm is this far below the largest.
_OUT_OF_REACH = 9.0
_MEDIAN_STEPS = 10


@helper
def _find_gaps(row: Array, gaps: Array) -> int:
    count = 0
    for col in range(len(row)):
        if math.isnan(row[col]):
            gaps[count] = col
            count += 1
    return count


@helper
def _condition(
    row: Array, gaps: Array, count: int, mean: Array, precision: Array, residual: Array, pull: Array, root: Array
) -> tuple[float, float]:
    """Sets the completed `residual`, `pull` = Λ r, and `root` = L⁻¹ for L Lᵀ = Λ_MM. Returns rᵀ Λ r and log det L."""
    width, log_determinant = len(row), 0.0
    for col in range(width):
        residual[col] = 0.0 if math.isnan(row[col]) else row[col] - mean[col]
    for col in range(width):
        total = 0.0
        for other in range(width):
            total += precision[col, other] * residual[other]
        pull[col] = total
    for down in range(count):
        for across in range(down + 1):
            total = precision[gaps[down], gaps[across]]
            for inner in range(across):
                total -= root[down, inner] * root[across, inner]
            root[down, across] = total * root[across, across] if across < down else max(total, 1e-12) ** -0.5
        log_determinant -= math.log(root[down, down])
    for down in range(count):
        for inner in range(down):
            factor, root[down, inner] = -root[down, inner] * root[down, down], 0.0
            for across in range(inner + 1):
                root[down, across] += factor * root[inner, across]
    for down in range(count):
        total = 0.0
        for across in range(down + 1):
            total += root[down, across] * pull[gaps[across]]
        for across in range(down + 1):
            residual[gaps[across]] -= root[down, across] * total
    for gap in range(count):
        for col in range(width):
            pull[col] += precision[gaps[gap], col] * residual[gaps[gap]]
    distance = 0.0
    for col in range(width):
        distance += residual[col] * pull[col]
    return max(distance, 0.0), log_determinant


@helper
def _normalise(shares: Array) -> None:
    """From logarithms to shares that sum to 1."""
    largest, total = -1e300, 0.0
    for each in range(len(shares)):
        largest = max(largest, shares[each])
    for each in range(len(shares)):
        shares[each] = math.exp(shares[each] - largest) if shares[each] > largest - _OUT_OF_REACH else 0.0
        total += shares[each]
    for each in range(len(shares)):
        shares[each] /= total


@kernel
def expect(
    rows: Array, means: Array, precisions: Array, levels: Array, degrees: float,
    near: Array, completed: Array, masses: Array, sums: Array, scatters: Array,
) -> None:  # fmt: skip
    """The E step. Sets the `completed` rows, and adds to the components' moments about their means, if there is room.

    `masses`, shape (components, 2), gets each one's rows, and its rows weighted for their distance. Only the
    components that are `near` a row, shape (rows, components), are tried, and those out of its reach are struck off.
    """
    size, width = means.shape
    gaps, shares, distances = np.empty(width, np.int64), np.empty(size), np.empty(size)
    residuals, pull, roots = np.empty((size, width)), np.empty(width), np.empty((size, width, width))
    for index in range(len(rows)):
        row = rows[index]
        count = _find_gaps(row, gaps)
        freedom = degrees + width - count
        for part in range(size):
            if not near[index, part]:
                shares[part] = -1e300
                continue
            distances[part], log_root = _condition(
                row, gaps, count, means[part], precisions[part], residuals[part], pull, roots[part]
            )
            shares[part] = levels[part] - log_root - freedom / 2 * math.log(degrees + distances[part])
        _normalise(shares)
        for col in range(width):
            completed[index, col] = 0.0
        for part in range(size):
            near[index, part] = shares[part] > 0
            for col in range(width if shares[part] > 0 else 0):
                completed[index, col] += shares[part] * (means[part, col] + residuals[part, col])
        for part in range(len(masses)):
            if shares[part] < _NEGLIGIBLE:
                continue
            weight = shares[part] * freedom / (degrees + distances[part])
            masses[part, 0] += shares[part]
            masses[part, 1] += weight
            for col in range(width):
                weighted = weight * residuals[part, col]
                sums[part, col] += weighted
                for other in range(width):
                    scatters[part, col, other] += weighted * residuals[part, other]
            for down in range(count):
                for across in range(down + 1):
                    pull[across] = 0.0
                for inner in range(down, count):
                    factor = shares[part] * roots[part, inner, down]
                    for across in range(down + 1):
                        pull[across] += factor * roots[part, inner, across]
                for across in range(down):
                    scatters[part, gaps[down], gaps[across]] += pull[across]
                    scatters[part, gaps[across], gaps[down]] += pull[across]
                scatters[part, gaps[down], gaps[down]] += pull[down]


@helper
def _median(shares: Array, centres: Array, variances: Array, mean: float, deviation: float) -> float:
    """By bisection, with Student's t of two degrees standing in for each component: its integral is algebraic."""
    count = 0
    for part in range(len(shares)):
        if shares[part] > _NEGLIGIBLE:
            shares[count], centres[count], variances[count] = shares[part], centres[part], variances[part]
            count += 1
    if count == 1:
        return float(centres[0])
    middle, step = mean, deviation / 2
    for _ in range(_MEDIAN_STEPS):
        balance = 0.0
        for part in range(count):
            offset = middle - centres[part]
            balance += shares[part] * offset / math.sqrt(1.3 * variances[part] + offset * offset)
        middle += step if balance < 0 else -step
        step /= 2
    return middle


@kernel
def predict(
    rows: Array, means: Array, precisions: Array, levels: Array, degrees: float,
    asked: Array, by_mean: Array, centres: Array, deviations: Array,
) -> None:  # fmt: skip
    """Each `asked` cell's median (or mean, in the columns `by_mean`) and deviation, given its row's other values."""
    size, width = means.shape
    gaps, residual, pull, root = np.empty(width, np.int64), np.empty(width), np.empty(width), np.empty((width, width))
    shares, predictions, variances = np.empty((width, size)), np.empty((width, size)), np.empty((width, size))
    reach, explained = np.empty(width), np.empty(width)
    for index in range(len(rows)):
        row = rows[index]
        count = _find_gaps(row, gaps)
        freedom = degrees + width - count
        leaving_out = False
        for col in range(width):
            leaving_out |= asked[index, col] and not math.isnan(row[col])
        for part in range(size):
            precision = precisions[part]
            distance, log_root = _condition(row, gaps, count, means[part], precision, residual, pull, root)
            explained[:] = 0.0
            for down in range(count if leaving_out else 0):
                reach[:] = 0.0
                for across in range(down + 1):
                    for col in range(width):
                        reach[col] += root[down, across] * precision[gaps[across], col]
                for col in range(width):
                    explained[col] += reach[col] * reach[col]
            for col in range(width):
                if asked[index, col] and not math.isnan(row[col]):
                    own = max(precision[col, col] - explained[col], 1e-12)
                    rest = degrees + max(distance - pull[col] * pull[col] / own, 0.0)
                    predictions[col, part], variances[col, part] = (
                        row[col] - pull[col] / own,
                        rest / (freedom - 1) / own,
                    )
                    fit = math.log(own) + (freedom - 1) * math.log(rest) if size > 1 else 0.0
                    shares[col, part] = levels[part] - log_root - fit / 2
            share = levels[part] - log_root - freedom / 2 * math.log(degrees + distance)
            for gap in range(count):
                col, total = gaps[gap], 0.0
                for inner in range(gap, count):
                    total += root[inner, gap] * root[inner, gap]
                predictions[col, part], shares[col, part] = means[part, col] + residual[col], share
                variances[col, part] = total * (degrees + distance) / freedom
        for col in range(width):
            if not asked[index, col]:
                continue
            _normalise(shares[col])
            mean = variance = 0.0
            for part in range(size):
                mean += shares[col, part] * predictions[col, part]
            for part in range(size):
                variance += shares[col, part] * (variances[col, part] + (predictions[col, part] - mean) ** 2)
            deviations[index, col] = math.sqrt(variance)
            if not by_mean[col]:
                mean = _median(shares[col], predictions[col], variances[col], mean, deviations[index, col])
            centres[index, col] = mean
