"""One-level problems with exact probabilities."""

import numpy as np
from scipy.special import chdtrc, chdtri, chndtr, ndtr

from .._types import Floats
from ..checks import flag, whole_number
from ..models._model import MAX_INPUTS
from ._problem import Problem


def linear(dim: int = 100, beta: float = 4.753, *, along_axis: bool = False) -> Problem:
    """``G = beta - a.z``, with `a` a unit vector: failure lies beyond a plane.

    Args:
        dim: The number of inputs.
        beta: The plane's distance from the origin, which is the reliability index.
        along_axis: Whether `a` is the first axis, in place of a fixed random direction.

    Returns:
        A `Problem`.

    Example:
        >>> f"{mlsus.problems.linear(dim=10, beta=3.0).reference:.2e}"
        '1.35e-03'
    """
    dim = whole_number("dim", dim, 1, MAX_INPUTS)
    direction = np.random.default_rng(0).standard_normal(dim)
    if flag("along_axis", along_axis):
        direction = np.eye(1, dim)[0]
    direction /= np.linalg.norm(direction)
    return Problem(lambda z, level: beta - np.einsum("ni,i->n", z, direction), dim, ndtr(-beta))


def two_discs() -> Problem:
    """Failure in two far, separate discs of radius 1 about (8, 2) and (-8, 2).

    Returns:
        A `Problem` with two inputs.

    Example:
        >>> f"{mlsus.problems.two_discs().reference:.2e}"
        '1.41e-13'
    """
    reference = 2 * chndtr(1, 2, 8**2 + 2**2)
    return Problem(lambda z, level: np.hypot(np.abs(z[:, 0]) - 8, z[:, 1] - 2) - 1, 2, reference)


def ball() -> Problem:
    """Failure outside the ball of squared radius 75 in ten dimensions: it has no direction.

    Returns:
        A `Problem`.

    Example:
        >>> f"{mlsus.problems.ball().reference:.2e}"
        '4.76e-12'
    """
    return Problem(lambda z, level: 75 - _squared_length(z), 10, chdtrc(10, 75))


def paraboloid() -> Problem:
    """A paraboloid in 1,000 dimensions, whose design point is far from where failure happens.

    Returns:
        A `Problem`.

    Example:
        >>> f"{mlsus.problems.paraboloid().reference:.2e}"
        '7.05e-04'
    """

    def g(z: Floats, level: int) -> Floats:
        return 0.025 * _squared_length(z[:, 1:]) - 20.27 - z[:, 0]

    nodes, weights = np.polynomial.hermite_e.hermegauss(32)
    squares = chdtri(999, ndtr(-nodes))
    return Problem(g, 1000, np.average(ndtr(20.27 - 0.025 * squares), weights=weights))


def _squared_length(z: Floats) -> Floats:
    return np.einsum("ni,ni->n", z, z)
