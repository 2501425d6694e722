"""Oscillators under random loads. Their compiled steps load on first use."""

import numpy as np

from .._types import Floats
from ._problem import Problem

# The limits of travel that have a reference probability.
_QUARTER_CAR = {0.0198: 1.122e-8, 0.0224: 7.17e-11}


def duffing() -> Problem:
    """A hardening oscillator under white noise (1,200 inputs), past a limit at 12 s.

    The reference comes from the stationary density, and is good to a few percent.

    Returns:
        A `Problem`.

    Example:
        >>> mlsus.problems.duffing().reference
        5.2e-05
    """

    from ._oscillators import STEP, duffing_displacement

    def g(z: Floats, level: int) -> Floats:
        loads = np.multiply(np.sqrt(2 * np.pi / STEP), z.T, order="C")
        return 3 * 0.35588 - duffing_displacement(loads)

    return Problem(g, 1200, 5.2e-5)


def quarter_car(limit: float = 0.0198) -> Problem:
    """A suspension on a rough road (100 inputs), whose travel passes a limit within a second.

    Args:
        limit: The travel allowed: 0.0198 or 0.0224.

    Returns:
        A `Problem`, whose reference has a standard error of 0.2%.

    Example:
        >>> mlsus.problems.quarter_car(0.0224).reference
        7.17e-11
    """
    if limit not in _QUARTER_CAR:
        raise ValueError(f"limit must be one with a reference, 0.0198 or 0.0224, not {limit!r}")

    from ._oscillators import largest_travel

    def g(z: Floats, level: int) -> Floats:
        return limit - largest_travel(np.multiply(0.05, z.T, order="C"))

    return Problem(g, 100, _QUARTER_CAR[limit])
