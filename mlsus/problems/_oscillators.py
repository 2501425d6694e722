"""Compiled time stepping, by the classical Runge-Kutta method with each load held over a step.

Loads have a row a step, so that the inner loop runs over samples and becomes vector code.
"""

import numpy as np
from numba import njit

from .._types import Floats

STEP = 0.01  # seconds; part of the problems' definitions, so the reference values depend on it
# Each of the method's stages: its weight, and how far along it the next one is taken.
_STAGES = ((1 / 6, 0.5), (1 / 3, 0.5), (1 / 3, 1.0), (1 / 6, 0.0))


@njit(nogil=True)
def duffing_displacement(loads: Floats) -> Floats:
    """At the end, from rest; `loads` are forces over the mass."""
    position, speed = np.zeros(loads.shape[1]), np.zeros(loads.shape[1])
    for step in range(len(loads)):
        for i in range(len(position)):
            x0, v0 = position[i], speed[i]
            x, v, x1, v1 = x0, v0, x0, v0
            for weight, ahead in _STAGES:
                a = loads[step, i] - 0.2 * np.pi * v - 4 * np.pi**2 * x * (1 + x * x)
                x1, v1 = x1 + STEP * weight * v, v1 + STEP * weight * a
                x, v = x0 + STEP * ahead * v, v0 + STEP * ahead * a
            position[i], speed[i] = x1, v1
    return position


@njit(nogil=True)
def largest_travel(roads: Floats) -> Floats:
    """The quarter car's largest distance between body and wheel, from rest."""
    count = roads.shape[1]
    state, largest = np.zeros((4, count)), np.zeros(count)
    for step in range(len(roads)):
        for i in range(count):
            x0, y0, u0, v0 = state[0, i], state[1, i], state[2, i], state[3, i]
            x, y, u, v = x1, y1, u1, v1 = x0, y0, u0, v0  # body, wheel, and their speeds
            for weight, ahead in _STAGES:
                force = 400 * (x - y) * (x - y) * (x - y) + 600 * (u - v)
                a, b = -force / 20, (force + 2000 * (roads[step, i] - y)) / 40
                h, k = STEP * weight, STEP * ahead
                x1, y1, u1, v1 = x1 + h * u, y1 + h * v, u1 + h * a, v1 + h * b
                x, y, u, v = x0 + k * u, y0 + k * v, u0 + k * a, v0 + k * b
            state[0, i], state[1, i], state[2, i], state[3, i] = x1, y1, u1, v1
            largest[i] = max(largest[i], abs(x1 - y1))
    return largest
