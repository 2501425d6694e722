"""The most likely points of a term, by sequential quadratic programming from several starts.

Each minimises |z|^2 / 2 + |misfits|^2 / 2 where the events hold. An event's margin may have kinks,
as that of an "and" does, so its tangents at earlier points are kept while they lie below it.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..._types import Floats
from ._term import Term

_MOST_STEPS, _EARLIER = 16, 2  # free choices; the sampling adapts to what is left
_SETTLED, _SAME = 0.15, 0.7  # in standard deviations: a last step, and two points that are one
_SOFT = 1e-6  # keeps tangents that contradict each other solvable
_FAR_OUTSIDE = 100.0  # standard deviations, for a point outside an event that has no slope


class Point(NamedTuple):
    z: Floats
    values: Floats
    gradients: Floats

    def objective(self, events: int) -> float:
        return float(self.z @ self.z + self.values[events:] @ self.values[events:]) / 2

    def violation(self, events: int) -> float:
        """About how far it is from where all the events hold."""
        excess, slopes = self.values[:events], np.linalg.norm(self.gradients[:events], axis=1)
        with np.errstate(all="ignore"):
            return float(np.where(excess > 0, np.fmin(excess / slopes, _FAR_OUTSIDE), 0).sum())


class Mode(NamedTuple):
    """With the linear problem there."""

    z: Floats
    depth: float  # about minus the logarithm of its mass
    misfit_slopes: Floats  # a row for each reading
    normals: Floats  # of the events' tangents, pointing out
    pulls: Floats  # how fast the density falls inward from each; 0 where it does not bind


@dataclass
class _Search:
    events: int
    point: Point
    earlier: list[Point] = field(default_factory=list)
    share: float = 1.0  # of the whole step, to try next

    def __post_init__(self) -> None:
        self._aim()

    @property
    def trial(self) -> Floats:
        return self.point.z + self.share * (self._goal - self.point.z)

    @property
    def is_settled(self) -> bool:
        return bool(np.linalg.norm(self.trial - self.point.z) < _SETTLED * self.share**0.5)

    @property
    def mode(self) -> Mode:
        slopes = self.point.gradients[self.events :]
        return Mode(self.point.z, self._merit(self.point), slopes, self._normals, self._pulls)

    def take(self, tried: Point) -> None:
        if np.isfinite(tried.values).all():
            is_better = self._merit(tried) < self._merit(self.point)
            self.earlier = [*self.earlier, self.point if is_better else tried][-_EARLIER:]
            self.point = tried if is_better else self.point
        self.share = min(2 * self.share, 1) if self.point is tried else self.share / 2
        self._aim()

    def _merit(self, point: Point) -> float:
        price = 1 + 1.5 * min(self._pulls.max(initial=0), _FAR_OUTSIDE)
        return point.objective(self.events) + price * point.violation(self.events)

    def _aim(self) -> None:
        from scipy.optimize import lsq_linear  # slow to load

        now, events = self.point, self.events
        rows, offsets = [now.gradients[events:]], [(now.values - now.gradients @ now.z)[events:]]
        for own in (now, *self.earlier):
            sizes = np.linalg.norm(slopes := own.gradients[:events], axis=1)
            here = own.values[:events] + slopes @ (now.z - own.z)
            kept = (sizes > 0) & (here <= now.values[:events])
            rows.append(slopes[kept] / sizes[kept, None])
            offsets.append((here - slopes @ now.z)[kept] / sizes[kept])
        matrix, count = np.vstack(rows), len(rows[0])
        is_reading, multipliers = np.arange(len(matrix)) < count, np.empty(0)
        if len(matrix):  # the dual problem has one unknown for each row
            whole = np.vstack([matrix.T, np.diag(np.sqrt(np.where(is_reading, 1.0, _SOFT)))])
            factor = np.linalg.qr(whole).R
            wanted = np.linalg.solve(factor.T, np.concatenate(offsets))
            bounds = np.where(is_reading, -np.inf, 0.0), np.inf
            multipliers = lsq_linear(factor, wanted, bounds, method="bvls").x
        self._goal, self._normals, self._pulls = (
            -multipliers @ matrix,
            matrix[count:],
            multipliers[count:],
        )


def modes(term: Term, starts: Floats, level: int) -> list[Mode]:
    """Of a term with at most one way of failing; the likeliest first."""
    points = map(Point, starts, *term.linearised(starts, level))
    searches = [_Search(term.events, own) for own in points if np.isfinite(own.values).all()]
    for _ in range(_MOST_STEPS):
        searches = _distinct(searches)
        if not (moving := [own for own in searches if not own.is_settled]):
            break
        trials = np.array([own.trial for own in moving])
        for own, tried in zip(
            moving, map(Point, trials, *term.linearised(trials, level)), strict=True
        ):
            own.take(tried)
    return [own.mode for own in _distinct(searches)]


def _distinct(searches: list[_Search]) -> list[_Search]:
    kept: list[_Search] = []
    for own in sorted(searches, key=lambda search: search.mode.depth):
        if all(np.linalg.norm(own.point.z - other.point.z) > _SAME for other in kept):
            kept.append(own)
    return kept


def apart(z: Floats, count: int) -> Floats:
    """Some of the rows, in directions as different as they have."""
    if len(z) <= count:
        return z
    lengths = np.linalg.norm(z, axis=1)
    units, chosen = z / lengths[:, None].clip(1e-300), [int(lengths.argmin())]
    while len(chosen) < count:
        chosen.append(int((units @ units[chosen].T).max(axis=1).argmin()))
    return z[chosen]
