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
# Lengths in standard deviations, tried in turn: for a smooth G, a rough one, and two for a
# noisy one. Free choices.
_STEPS = (1e-4, 1e-6, 3e-2, 0.3)
_DIRECTIONS = 2  # an error of half the gradient's length passes both in one check of a thousand
_ROUNDING = 1e-13  # of G: some hundreds of roundings
_FLAT = 1e-4  # a free choice


class GradientError(ModelError):
    """A fault of the gradient itself, from which no search should just step back."""


def as_slopes(returned: Any, shape: tuple[int, ...], name: str) -> Floats:
    """A new array of that shape, whose last axis is the inputs."""
    try:
        slopes = np.asarray(returned)
    except (TypeError, ValueError):
        slopes = np.array(None)
    if slopes.dtype.kind not in "iuf":
        raise GradientError(f"{name} must return an array of real numbers, not {returned!r:.80}")
    if slopes.shape != shape and not (shape[-1] == 1 and slopes.shape == shape[:-1]):
        layout = "a row for each sample, a column" if len(shape) == 2 else "a number"
        raise GradientError(
            f"{name} returned shape {slopes.shape}, not {shape}: {layout} for each input"
        )
    return np.array(slopes, dtype=float, order="C").reshape(shape)


def as_gradients(returned: Any, count: int, dim: int) -> tuple[Floats, Floats]:
    remedy = "it returns the values of G and their gradients, as a pair"
    if not isinstance(returned, tuple | list) or len(returned) != 2:
        raise GradientError(f"model.gradient returned {returned!r:.80}; {remedy}")
    values = as_values(returned[0], count, "model.gradient", remedy)
    return values, as_slopes(returned[1], (count, dim), "model.gradient")


def check_gradient(
    model: Model,
    attempt: Callable[[Floats], Floats | ModelError],
    z: Floats,
    value: float,
    gradient: Floats,
) -> None:
    """Compare with differences of G along random directions, which the point itself seeds."""
    rng = np.random.default_rng(zlib.crc32(z.tobytes()))
    # The part of a vector along a random direction is about its length over the root of dim.
    allowed = _TOLERANCE * np.linalg.norm(gradient) / np.sqrt(len(z))
    for direction in rng.standard_normal((min(_DIRECTIONS, len(z)), len(z))):
        direction /= np.linalg.norm(direction)

        def changes(step: float, direction: Floats = direction) -> Floats:
            ends = attempt(z + np.outer([-step, step], direction))
            return np.full(2, np.nan) if isinstance(ends, ModelError) else ends - value

        claimed = float(gradient @ direction)
        measured = _other_slope(claimed, allowed, changes, _ROUNDING * abs(value))
        if measured is not None:
            raise GradientError(
                f"the gradient does not belong to G at {show_input(to_physical(model, z[None])[0])}"
                f": along a test direction it gives a slope of {claimed:.4g}, but G has "
                f"{measured:.4g}. Check its sign, its units and the order of its columns, or "
                "leave it out"
            )


def _other_slope(
    claimed: float, allowed: float, changes: Callable[[float], Floats], noise: float
) -> float | None:
    """The slope of G, if no step finds the claimed one; `changes` gives G's to either side."""
    measured = []
    for step in _STEPS:
        sides = changes(step) / [-step, step]
        if not np.isfinite(sides).all():
            return None
        measured.append(float(sides.mean()))
        # At a kink any slope between the two sides is right. A longer step bends anyway.
        low, high = np.sort(sides) if step == _STEPS[0] else (measured[-1], measured[-1])
        if low - allowed - noise / step <= claimed <= high + allowed + noise / step:
            return None
        if step == min(_STEPS):
            noise += 2 * step * np.abs(sides - claimed).max()
    # Where G is flat there is no length to compare with, but for that of the long step.
    flat = abs(measured[0] - claimed) <= _FLAT * np.abs(sides).max()
    return None if flat else measured[0]
