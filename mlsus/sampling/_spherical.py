"""The spherical kernel: a new direction at the same radius, then a new radius in that direction.

Both are slice-sampling steps along a closed curve through the state, so there is no step to tune.
"""

from collections.abc import Callable

import numpy as np

from .._types import Floats, Ints
from ._kernel import Attempt

# By now the bracket is about 1e-13 wide. Giving up keeps the law, since the way back from any
# point takes as many tries as the way there.
_MOST_TRIES = 60


class Spherical:
    """Move along a random great circle, then along the ray; it prefers no direction."""

    calls_per_move = 10

    def move(self, z: Floats, attempt: Attempt, step: float, rng: np.random.Generator) -> None:
        _turn(z.copy(), attempt, rng)
        _stretch(z.copy(), attempt, rng)


def _turn(z: Floats, attempt: Attempt, rng: np.random.Generator) -> None:
    across = rng.standard_normal(z.shape)
    # A line has no great circle; there the ellipse through the raw noise keeps the law instead.
    if z.shape[1] > 1:
        squares = _dot(z, z)
        across -= (_dot(across, z) / squares)[:, None] * z
        across *= np.sqrt(squares / _dot(across, across))[:, None]

    def on_circle(chains: Ints, angle: Floats) -> Floats:
        return np.cos(angle)[:, None] * z[chains] + np.sin(angle)[:, None] * across[chains]

    _slice(on_circle, len(z), attempt, rng)


def _stretch(z: Floats, attempt: Attempt, rng: np.random.Generator) -> None:
    """The length of ``z cos(angle) + noise sin(angle)`` keeps the chi law, however far out z is."""
    radius = np.sqrt(_dot(z, z))
    along = rng.standard_normal(len(z))
    across = np.sqrt(2 * rng.standard_gamma((z.shape[1] - 1) / 2, len(z)))

    def on_ray(chains: Ints, angle: Floats) -> Floats:
        cos, sin = np.cos(angle), np.sin(angle)
        length = np.hypot(radius[chains] * cos + along[chains] * sin, across[chains] * sin)
        return (length / radius[chains])[:, None] * z[chains]

    _slice(on_ray, len(z), attempt, rng)


def _slice(
    curve: Callable[[Ints, Floats], Floats],
    count: int,
    attempt: Attempt,
    rng: np.random.Generator,
) -> None:
    """Try angles until one is in the set; each miss shrinks the bracket toward the state, at 0."""
    chains, high = np.arange(count), rng.uniform(0, 2 * np.pi, count)
    angle, low = high, high - 2 * np.pi
    for _ in range(_MOST_TRIES):
        missed = ~attempt(curve(chains, angle), chains)
        if not missed.any():
            return
        low, high = np.where(angle < 0, angle, low), np.where(angle < 0, high, angle)
        chains, low, high = chains[missed], low[missed], high[missed]
        angle = rng.uniform(low, high)


def _dot(left: Floats, right: Floats) -> Floats:
    return np.einsum("ni,ni->n", left, right)
