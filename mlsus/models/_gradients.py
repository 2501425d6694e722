"""Gradients that a model returns: their shape, and whether they are those of its G."""

import zlib
from collections.abc import Callable
from typing import Any

import numpy as np

from .._errors import ModelError
from .._types import Floats
from ..checks import as_values
from ._model import Model, show_input, to_physical

# Of the gradient's length. It turns a design point by as much, which moves the reliability index
# by a few parts in ten thousand.
_TOLERANCE = 0.02
# Lengths in standard deviations, tried in turn: for a smooth G, a noisy one, a rough one.
_STEPS = (1e-4, 3e-2, 1e-6, 0.3)
_DIRECTIONS = 2  # an error of half the gradient's length passes both once in a thousand checks
_ROUNDING = 1e-13  # of G


def as_slopes(returned: Any, count: int, dim: int, name: str, remedy: str = "") -> Floats:
    """A new ``(count, dim)`` array."""
    try:
        slopes = np.asarray(returned)
    except (TypeError, ValueError):
        slopes = np.array(None)
    if slopes.dtype.kind not in "iuf":
        raise ModelError(f"{name} must return an array of real numbers, not {returned!r:.80}")
    if slopes.shape != (count, dim):
        raise ModelError(
            f"{name} returned shape {slopes.shape}, not ({count}, {dim}), which is a row a sample "
            f"and a column an input{remedy}"
        )
    return np.array(slopes, dtype=float, order="C")


def as_gradients(returned: Any, count: int, dim: int) -> tuple[Floats, Floats]:
    remedy = "it returns the values of G and their gradients, as a pair"
    if not isinstance(returned, tuple | list) or len(returned) != 2:
        raise ModelError(f"model.gradient returned {returned!r:.80}; {remedy}")
    values = as_values(returned[0], count, "model.gradient", remedy)
    return values, as_slopes(returned[1], count, dim, "model.gradient")


def check_gradient(
    model: Model,
    attempt: Callable[[Floats], Floats | ModelError],
    z: Floats,
    value: float,
    gradient: Floats,
) -> None:
    """Compare with differences of G along random directions, which the point itself seeds.

    A slope passes if it lies between the differences to either side, as it does at a kink.
    """
    rng = np.random.default_rng(zlib.crc32(z.tobytes()))
    # The part of a vector along a random direction is about its length over the root of dim.
    allowed = _TOLERANCE * np.linalg.norm(gradient) / np.sqrt(len(z))
    for direction in rng.standard_normal((min(_DIRECTIONS, len(z)), len(z))):
        direction /= np.linalg.norm(direction)
        claimed, measured = float(gradient @ direction), []
        for step in _STEPS:
            ends = attempt(z + np.outer([-step, step], direction))
            if isinstance(ends, ModelError) or not np.isfinite(ends).all():
                break
            sides = (ends - value) / [-step, step]
            # A long step bends, so only its mean says anything.
            low, high = np.sort(sides) if step <= _STEPS[0] else [sides.mean()] * 2
            slack = allowed + _ROUNDING * abs(value) / step
            if low - slack <= claimed <= high + slack:
                break
            measured.append(sides.mean())
        else:
            raise ModelError(
                f"the gradient does not belong to G at {show_input(to_physical(model, z[None])[0])}"
                f": along a test direction it gives a slope of {claimed:.4g}, but G changes by "
                f"{measured[0]:.4g}. Check its sign, its units and the order of its columns, or "
                "leave it out"
            )
