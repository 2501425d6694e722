"""From a failure that the surrogate did not foresee toward the likeliest point of its region.

Each step takes the region for a half-space: from the slope of G inside it or, where G is flat or
has no value, from where probes along each input leave it.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from ..._types import Floats, Mask
from ...execution._screened import ScreenedLedger

# In standard deviations. Free choices: long enough to step over a solver's noise, to land inside
# a region that curves, and to leave it along any input that counts.
_NUDGE, _INSIDE, _PROBE = 0.3, 0.3, 3.0
_STEPS, _GAIN = 4, 0.5  # a step that comes less near than this, in deviations, is the last

_Plane = tuple[Floats, float, float]  # as in a `Trail`


class Probes:
    """Calls far from where the solver was tried, so an error there is NaN. They are kept."""

    def __init__(self, ledger: ScreenedLedger, level: int) -> None:
        self.ledger, self.level = ledger, level
        self.z, self.values = np.empty((0, ledger.dim)), np.empty(0)

    def __call__(self, z: Floats) -> Floats:
        with self.ledger.tolerating(np.nan), np.errstate(all="ignore"):
            values = self.ledger.evaluate(z, self.level)
        self.z, self.values = np.vstack([self.z, z]), np.r_[self.values, values]
        return values


class Trail(NamedTuple):
    point: Floats  # the nearest that is known to fail, or to have no value
    value: float
    direction: Floats  # of the half-space, and
    distance: float  # its distance from the origin
    steepness: float  # of G inside it; NaN if only the sign was of use

    @property
    def foot(self) -> Floats:
        """The half-space's likeliest point."""
        return max(self.distance, 0) * self.direction

    @property
    def probability(self) -> float:
        return float(ndtr(-self.distance))

    def holds(self, z: Floats) -> Mask:
        return np.einsum("ni,i->n", z, self.direction) >= self.distance


def follow(
    probes: Probes, z: Floats, value: float, ends_at: Callable[[Floats], bool], too_far: float
) -> Trail:
    """Stops at a point that `ends_at` accepts, or where the half-space is `too_far` to matter."""
    for _ in range(_STEPS):
        direction, distance, steepness = _by_slope(probes, z, value) or _by_sign(probes, z, value)
        start, target = float(np.linalg.norm(z)), (max(distance, 0) + _INSIDE) * direction
        for share in (1.0, 0.7, 0.35):
            trial = z + share * (target - z)
            if np.linalg.norm(trial) < start and not (there := probes(trial[None])[0]) > 0:
                z, value = trial, there
                break
        gain = start - np.linalg.norm(z)
        if ends_at(z) or gain < _GAIN or (distance > too_far and gain < start / 3):
            break
    return Trail(z, value, direction, min(distance, float(z @ direction)), steepness)


def is_isolated(probes: Probes, z: Floats) -> bool:
    """Whether points just beyond a failure are safe, as when a solver fails now and then."""
    return bool((probes(z * np.array([[1.01], [1.03]])) > 0).all())


def just_outside(probes: Probes, z: Floats) -> float:
    """G just after the way from a failure to the origin has left it."""
    safe, value = 0.0, np.inf
    for step in 0.5 / 2 ** np.arange(6):
        if (there := probes((safe + step) * z[None])[0]) > 0:
            safe, value = safe + step, there
    return value


def _by_slope(probes: Probes, z: Floats, value: float) -> _Plane | None:
    if not np.isfinite(value):
        return None
    steps = np.where(z < 0, -_NUDGE, _NUDGE)  # outward, to stay inside
    values = probes(z + np.diag(steps))
    if (left := ~(values <= 0)).any():  # G may jump at the edge
        steps[left] *= -1
        values[left] = probes((z + np.diag(steps))[left])
    slope = np.where(np.isfinite(values), values - value, 0) / steps
    steepness = float(np.linalg.norm(slope))
    if not 0 < steepness < np.inf:
        return None
    direction = -slope / steepness
    distance = float(z @ direction + value / steepness)
    # A plane that has the origin fail is not the edge: G has jumped on the way.
    return (direction, distance, steepness) if distance > 0 else None


def _by_sign(probes: Probes, z: Floats, value: float) -> _Plane:
    def inside(points: Floats) -> Mask:
        values = probes(points)
        return np.isnan(values) if np.isnan(value) else ~(values > 0)

    def exits(start: Floats, steps: Floats, halvings: int) -> Floats:
        """The share of each step that stays inside, if its end does not."""
        shares = np.full(len(steps), 0.5)
        for width in 0.25 / 2 ** np.arange(halvings):
            shares += np.where(inside(start + shares[:, None] * steps), width, -width)
        return shares

    edge = z * (1 - exits(z, -z[None], 5)[0])
    outward = z / max(float(np.linalg.norm(z)), 1e-9)
    start = 1.1 * edge
    steps = _PROBE * np.diag(np.where(z < 0, -1.0, 1.0))
    steps = np.vstack([-steps, steps])
    steps = steps[~inside(start + steps)]
    # A plane's normal has, for each input, one over the distance to it along that input.
    normal = -(steps / exits(start, steps, 3)[:, None]).sum(axis=0) if len(steps) else outward
    direction = normal / np.linalg.norm(normal) if normal @ outward > 0 else outward
    return direction, float(edge @ direction), np.nan
