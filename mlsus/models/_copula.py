"""The Gaussian copula that gives marginals a stated Pearson correlation.

With each marginal expanded in Hermite polynomials of its normal, the Pearson correlation of a
pair is a power series in the copula's correlation (Mehler's formula), and increases with it.
"""

from collections.abc import Sequence
from functools import cache

import numpy as np
from numpy.polynomial.polynomial import polyval

from .._types import Floats
from ._marginals import Constant, Marginal

# Of the Hermite series. A free choice: more follow a more skewed marginal.
_TERMS = 60
# The normal density is below 1e-31 at the ends; the spacing is a free choice.
_NODES = np.linspace(-12, 12, 2401)


def checked_correlation(correlation: object, dim: int) -> Floats:
    try:
        matrix = np.array(correlation, dtype=float)
    except (TypeError, ValueError):
        raise ValueError(f"correlation must be a {dim} x {dim} matrix of numbers") from None
    if matrix.shape != (dim, dim):
        raise ValueError(f"correlation must have shape ({dim}, {dim}), not {matrix.shape}")
    if not np.all(np.abs(matrix) <= 1 + 1e-12) or not np.allclose(np.diag(matrix), 1):
        raise ValueError(
            "correlation must have ones on its diagonal and entries from -1 to 1; "
            "divide a covariance matrix by the standard deviations"
        )
    if not np.allclose(matrix, matrix.T):
        raise ValueError("correlation must be symmetric; fill in both triangles")
    return matrix


def copula_factor(marginals: Sequence[Marginal], pearson: Floats) -> Floats:
    """The Cholesky factor of the copula's correlation matrix."""
    from scipy.optimize import brentq

    expand = cache(_hermite_coefficients)

    @cache
    def solve(first: Marginal, second: Marginal, target: float) -> float:
        series = np.r_[0, expand(first) * expand(second)]
        least, most = polyval([-1, 1], series)
        if not least < target < most:
            raise ValueError(
                f"is {target}, but these two marginals attain only ({least:.4f}, {most:.4f})"
            )
        return brentq(lambda r: polyval(r, series) - target, -1, 1, xtol=1e-14)

    copula = np.eye(len(marginals))
    for i, j in zip(*np.nonzero(np.triu(pearson, 1)), strict=True):
        try:
            copula[i, j] = copula[j, i] = solve(marginals[i], marginals[j], pearson[i, j])
        except ValueError as error:
            raise ValueError(f"correlation[{i}][{j}] {error}") from None
    try:
        return np.linalg.cholesky(copula).astype(float)
    except np.linalg.LinAlgError:
        raise ValueError(
            "correlation is not positive definite for these marginals: its entries contradict "
            "each other, so weaken the strongest"
        ) from None


def _hermite_coefficients(marginal: Marginal) -> Floats:
    """Coefficients of the standardised marginal in the orthonormal polynomials 1, 2, ..."""
    if isinstance(marginal, Constant):
        raise ValueError("is undefined, since an input is a constant; set it to 0")
    distribution = marginal.distribution
    variance = distribution.var() if hasattr(distribution, "var") else distribution.variance()
    if not 0 < variance < np.inf:
        raise ValueError("is undefined, since a marginal has no finite variance; set it to 0")
    weights = np.exp(-(_NODES**2) / 2)
    weights /= weights.sum()
    x = marginal.from_normal(_NODES)
    x -= weights @ x
    x /= np.sqrt(weights @ x**2)
    previous, current, coefficients = np.ones_like(_NODES), _NODES, []
    for k in range(1, _TERMS + 1):
        coefficients.append(weights @ (x * current))
        previous, current = current, (_NODES * current - np.sqrt(k) * previous) / np.sqrt(k + 1)
    return np.array(coefficients)
