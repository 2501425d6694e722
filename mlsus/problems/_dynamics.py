"""Oscillators under random loads, stepped by the classical Runge-Kutta method."""

from collections.abc import Callable, Iterator

import numpy as np

from .._types import Floats
from ._problem import Problem

_STEP = 0.01
_QUARTER_CAR = {0.0198: 1.0e-8, 0.0224: 0.8e-10}


def duffing() -> Problem:
    """A hardening oscillator under white noise (1,200 inputs), past a limit at 12 s.

    The reference comes from the stationary density, and is good to a few percent.
    """

    def rates(state: Floats, load: Floats) -> Floats:
        x, v = state
        return np.array([v, load - 0.2 * np.pi * v - 4 * np.pi**2 * x * (1 + x * x)])

    def g(z: Floats, level: int) -> Floats:
        for state in _states(rates, 2, np.sqrt(2 * np.pi / _STEP) * z):
            displacement = state[0]
        return 3 * 0.35588 - displacement

    return Problem(g, 1200, 5.2e-5)


def quarter_car(limit: float = 0.0198) -> Problem:
    """A suspension on a rough road (100 inputs), whose travel passes `limit` within a second.

    The references were computed, to two digits, for the limits 0.0198 and 0.0224.
    """
    if limit not in _QUARTER_CAR:
        raise ValueError(f"limit must be one with a reference, 0.0198 or 0.0224, not {limit!r}")

    def rates(state: Floats, road: Floats) -> Floats:
        body, wheel, body_speed, wheel_speed = state
        travel = body - wheel
        force = 400 * travel * travel * travel + 600 * (body_speed - wheel_speed)
        return np.array(
            [body_speed, wheel_speed, -force / 20, (force + 2000 * (road - wheel)) / 40]
        )

    def g(z: Floats, level: int) -> Floats:
        return limit - np.max([np.abs(s[0] - s[1]) for s in _states(rates, 4, 0.05 * z)], axis=0)

    return Problem(g, 100, _QUARTER_CAR[limit])


def _states(
    rates: Callable[[Floats, Floats], Floats], size: int, loads: Floats
) -> Iterator[Floats]:
    """The state after each step from rest, with one column of `loads` held over each."""
    state = np.zeros((size, len(loads)))
    for load in np.ascontiguousarray(loads.T):
        first = rates(state, load)
        second = rates(state + _STEP / 2 * first, load)
        third = rates(state + _STEP / 2 * second, load)
        fourth = rates(state + _STEP * third, load)
        state = state + _STEP / 6 * (first + 2 * (second + third) + fourth)
        yield state
