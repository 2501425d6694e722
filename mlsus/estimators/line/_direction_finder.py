"""Which way failure lies from a point, by the model's gradient or by differences of G."""

import numpy as np

from ..._types import Floats, Ints
from ...execution._ledger import Ledger
from ...levels._roots import Start, find_roots
from ._partition import LOWEST, unit
from ._solving import values_or_unsuited

_DIFFERENCE_STEP = 0.5  # in standard deviations: so long a step sees past noise and kinks
_AGREED = 0.995  # a cosine: 6 degrees, which adds about 0.15 to a line's relative variance
_RAY_ACCURACY = 0.05  # in standard deviations: a fifth of P, enough to tell if a region counts


class DirectionFinder:
    """Differences of G, where there is no gradient, may take `spare_calls` in all."""

    def __init__(self, ledger: Ledger, level: int, spare_calls: float) -> None:
        self._ledger, self._level, self._spare_calls = ledger, level, spare_calls

    def downhill(self, points: Floats) -> Floats | None:
        """The mean direction in which G falls; None if it does not, or that costs too much."""
        if self._ledger.has_gradients:
            gradients = self._ledger.gradient(points, self._level)[1]
        elif 2 * points.size <= min(self._spare_calls, self._ledger.remaining / 4):
            self._spare_calls -= 2 * points.size
            gradients = np.array([self._differences(point) for point in points])
        else:
            return None
        sizes = np.abs(gradients).max(axis=1)
        if not sizes.any():
            return None
        return -unit(np.sum([unit(g) for g in gradients[sizes > 0] / sizes[sizes > 0, None]], 0))

    def toward_region(self, point: Floats, distance: float | None = None) -> Floats | None:
        """The direction of the design point of the region that `point` lies in or beside.

        There G falls along the radius. Noise in the point tilts its gradient, so a second is
        taken on the first's axis, and a secant step (Anderson's) cancels what tilt is left.
        The region's `distance` is by default the point's own along that axis.
        """
        first = self.downhill(point[None])
        if first is None or (depth := distance or (first * point).sum()) <= 0:
            return None
        if (first * unit(point)).sum() > _AGREED:
            return first
        second = self.downhill(first[None] * depth)
        if second is None or (second * first).sum() <= 0:
            return first
        residual = second - first
        change = residual - (first - unit(point))
        back = (residual * change).sum() / max((change**2).sum(), 1e-12)
        return unit(second - np.clip(back, -0.5, 0.8) * residual)

    def distance(self, direction: Floats, guess: float, reach: float) -> float:
        """Where the ray from the origin starts to fail; infinite if not within `reach`."""
        unknown = np.array([np.nan])
        return float(
            find_roots(
                lambda t, rows: self._values(t[:, None] * direction),
                Start(np.array([guess]), unknown, unknown),
                (np.array([LOWEST]), np.array([reach])),
                lambda t, rows: np.full(1, _RAY_ACCURACY),
            )[0][0]
        )

    def _by_roots(self, failure: Floats) -> Floats:
        """Where G is flat once it fails, by how the edge moves as the ray is moved aside."""
        along, length = unit(failure), float(np.sqrt((failure**2).sum()))
        each = np.ones(len(failure) + 1)  # the last ray is not moved

        def g(t: Floats, rows: Ints) -> Floats:
            z = t[:, None] * along
            z[rows < len(failure), rows[rows < len(failure)]] += 1
            return self._values(z)

        start, accuracy = (
            Start(length * each, np.nan * each, np.nan * each),
            0.03 / np.sqrt(len(each)),
        )
        limits = 0 * each, (length + 3) * each
        roots = find_roots(g, start, limits, lambda t, rows: accuracy * each[rows], bisect=True)[0]
        roots = np.minimum(roots, length + 3)
        return np.asarray(roots[:-1] - roots[-1])

    def _values(self, z: Floats) -> Floats:
        return values_or_unsuited(self._ledger, z, self._level)

    def _differences(self, point: Floats) -> Floats:
        """Central ones, in batches that fit in memory; 0 where G is infinite."""
        here, beyond = self._values(np.outer([1, 1.1], point))
        if here == beyond <= 0:
            return self._by_roots(point)
        parts, size = [], max(2**21 // len(point), 1)
        for first in range(0, len(point), size):
            steps = _DIFFERENCE_STEP * np.eye(min(size, len(point) - first), len(point), first)
            values = self._values(np.vstack([point + steps, point - steps]))
            with np.errstate(invalid="ignore"):
                parts.append(values[: len(steps)] - values[len(steps) :])
        return np.nan_to_num(np.concatenate(parts), posinf=0, neginf=0)
