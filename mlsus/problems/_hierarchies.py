"""Hierarchies whose limits have exact probabilities."""

import numpy as np
from scipy.special import ndtr

from .._types import Floats
from ..checks import whole_number
from ._problem import Problem

_COARSEST_GRID = 4  # as a power of two; part of the problem's definition


def toy(levels: int = 16) -> Problem:
    """``G = z + 3.8``, with a known error of at most ``2**-(level + 1)`` at cost ``4**level``.

    Args:
        levels: The number of levels.

    Returns:
        A `Problem` with one input.

    Example:
        >>> f"{mlsus.problems.toy().reference:.2e}"
        '7.23e-05'
    """

    def g(z: Floats, level: int) -> Floats:
        # The sign and size of the error vary so fast that they are as good as random.
        return z[:, 0] + 3.8 + np.sin(1e4 * z[:, 0]) * error(z, level)

    def error(z: Floats, level: int) -> float:
        return 0.5 ** (level + 1)

    return Problem(g, 1, ndtr(-3.8), levels, error=error)


def brownian_minimum(levels: int = 8) -> Problem:
    """``G = 4 + min B`` on [0, 1], with B built by midpoints on ``16 * 2**level`` steps.

    The error falls by only ``sqrt(2)`` a level, and two levels often agree exactly. The finest
    grid, of n steps and as many inputs, lowers P by about ``2.5 / sqrt(n)``.

    Args:
        levels: The number of levels, from 1 to 13.

    Returns:
        A `Problem`, whose reference is that of the continuous path.

    Example:
        >>> mlsus.problems.brownian_minimum(levels=4).dim
        128
    """
    levels = whole_number("levels", levels, 1, 13)

    def g(z: Floats, level: int) -> Floats:
        steps = 2 ** (_COARSEST_GRID + level)
        path = np.zeros((len(z), steps + 1))
        path[:, -1] = z[:, 0]
        for halvings in range(_COARSEST_GRID + level):
            known, stride = 2**halvings, steps >> halvings
            ends = path[:, ::stride]
            noise = z[:, known : 2 * known] / np.sqrt(known)
            path[:, stride // 2 :: stride] = (ends[:, :-1] + ends[:, 1:] + noise) / 2
        return 4 + path.min(axis=1)

    dim = 2 ** (_COARSEST_GRID + levels - 1)
    return Problem(g, dim, 2 * ndtr(-4), levels, cost=lambda level: 2.0**level)
