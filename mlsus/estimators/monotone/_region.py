"""What the evaluated points prove: the failed and the safe part of the cube, and the rest."""

import numpy as np

from ..._types import Floats, Ints, Mask

# Relative; the bounds are widened by it. A free choice, some thousands of roundings.
_ROUNDING = 1e-12
_MOST_PROPOSALS = 2**16  # at once; a free choice that bounds the memory


class Region:
    """The undecided part of the cube, with the exact volumes on either side of it.

    moocore measures the failed part. One minus the safe part's volume would lose every digit of
    a rare probability, so the part not known to be safe is kept as disjoint boxes instead, one
    under each of its corners (the decomposition of Lacour, Klamroth and Fonseca). The boxes also
    give uniform points, however small their volume.
    """

    def __init__(self, dim: int) -> None:
        self.dim = dim
        self._failed = np.empty((0, dim))
        self._failed_volume = 0.0
        # The first rows stand for the faces of the cube where a coordinate is 1.
        self._safe = np.eye(dim)
        # For each corner and axis, the safe point that stops the corner along that axis.
        self._stops: Ints = np.arange(dim)[:, None]
        self._low, self._high = self._boxes(self._stops)
        self._running_volume = np.ones(1)

    @property
    def lower(self) -> float:
        return self._failed_volume * (1 - _ROUNDING)

    @property
    def upper(self) -> float:
        return min(float(self._running_volume[-1]) * (1 + _ROUNDING), 1.0)

    @property
    def boxes(self) -> int:
        return len(self._running_volume)

    def add(self, u: Floats, failed: bool) -> None:
        if failed:
            self._failed_volume += self.lower_gain(u)
            if not self.is_failed(u[None])[0]:
                self._failed = np.vstack([self._failed[(self._failed > u).any(axis=1)], u])
        else:
            self._add_safe(u)

    def lower_gain(self, u: Floats) -> float:
        """The rise of the lower bound, should `u` fail."""
        import moocore

        known = np.minimum(self._failed, u) / u
        covered = moocore.hypervolume(known, ref=0, maximise=True) if len(known) else 0
        return float(u.prod() * max(1 - covered, 0))

    def upper_gain(self, u: Floats) -> float:
        """The fall of the upper bound, should `u` be safe."""
        above = self._corners_above(u)
        sides = self._high[:, above] - np.maximum(self._low[:, above], u[:, None])
        return float(sides.prod(axis=0).sum())

    def is_failed(self, points: Floats) -> Mask:
        return np.asarray(dominated(points, self._failed).any(axis=1))

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        """Independent, uniform points of the undecided part."""
        kept = np.empty((0, self.dim))
        while len(kept) < count:
            wanted = 1.2 * (count - len(kept)) / (1 - self.lower / self.upper)
            size = min(int(wanted) + 4, _MOST_PROPOSALS)
            boxes = self._running_volume.searchsorted(rng.random(size) * self._running_volume[-1])
            points = rng.uniform(self._low[:, boxes].T, self._high[:, boxes].T)
            inside = ((points > 0) & (points < 1)).all(axis=1)
            kept = np.vstack([kept, points[inside & ~self.is_failed(points)]])
        return kept[:count]

    def _corners_above(self, u: Floats) -> Ints:
        above = self._high[0] > u[0]
        for axis in range(1, self.dim):
            above &= self._high[axis] > u[axis]
        return np.flatnonzero(above)

    def _add_safe(self, u: Floats) -> None:
        """Each corner above `u` gives way to those lowered to `u` along one axis."""
        above, lowered = self._corners_above(u), []
        stops = self._stops[:, above]
        for axis in range(self.dim):
            # The lowered corner is a true one only if its other stops still touch it.
            floor = self._safe[np.delete(stops, axis, axis=0), axis].max(axis=0, initial=0)
            lowered.append(stops[:, u[axis] >= floor])
            lowered[-1][axis] = len(self._safe)
        self._safe = np.vstack([self._safe, u])
        new = np.hstack(lowered)
        self._stops, self._low, self._high = (
            np.hstack([np.delete(old, above, axis=1), added])
            for old, added in zip(
                (self._stops, self._low, self._high), (new, *self._boxes(new)), strict=True
            )
        )
        self._running_volume = (self._high - self._low).prod(axis=0).cumsum()

    def _boxes(self, stops: Ints) -> tuple[Floats, Floats]:
        low = [self._safe[stops[:axis], axis].max(axis=0, initial=0) for axis in range(self.dim)]
        return np.array(low), self._safe[stops, np.arange(self.dim)[:, None]]


def dominated(points: Floats, tops: Floats) -> Mask:
    """Entry (i, j) says whether ``points[i] <= tops[j]`` in every coordinate."""
    below = np.ones((len(points), len(tops)), dtype=bool)
    for column, top in zip(points.T.copy(), tops.T.copy(), strict=True):
        below &= column[:, None] <= top
    return below
