"""Quantiles far into a tail from the density alone, as scipy may take 1 - cdf for what is left."""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtri

from .._types import Floats

# Free choices, which give the tests' distributions nine digits in a few milliseconds.
_INTERVALS, _GAUSS_POINTS = 2000, 6
_LARGEST_LOG = 690.0  # of a distance: 1e300, near the largest double


def tail_quantiles(
    density: Callable[[Floats], Floats], start: float, width: float, end: float
) -> Callable[[Floats], Floats]:
    """From P(X > x) to x, between `start` and the `end` of the support.

    The density is summed once from the far end, on points ``start + width * expm1(u)``. Light
    tails and heavy ones alike make u a smooth function of the normal score, for a spline.
    """
    from scipy.interpolate import CubicHermiteSpline

    def mass(u: Floats) -> Floats:
        slope = width * np.exp(u)
        return np.nan_to_num(density(start + width * np.expm1(u)) * slope, posinf=0.0)

    scan = np.linspace(0, 1, _INTERVALS + 1) ** 2
    coarse = scan * min(np.log1p((end - start) / width), _LARGEST_LOG - max(np.log(width), 0))
    u = scan * coarse[min(np.flatnonzero(mass(coarse)).max(initial=0) + 1, _INTERVALS)]
    nodes, weights = np.polynomial.legendre.leggauss(_GAUSS_POINTS)
    half = np.diff(u)[:, None] / 2
    parts = (mass(u[:-1, None] + half * (1 + nodes)) * half * weights).sum(axis=1)
    z, u = -ndtri(np.cumsum(parts[::-1])[::-1]), u[:-1]
    slopes = np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi) / mass(u)
    # Where the density underflows, or has a gap, there is no score or no slope.
    usable = np.isfinite(z) & np.isfinite(slopes) & np.r_[np.diff(z) > 0, True]
    z = z[usable]
    spline = CubicHermiteSpline(z, u[usable], slopes[usable])
    return lambda tail: start + width * np.expm1(spline(np.minimum(-ndtri(tail), z[-1])))
