"""The distribution of G as a run saw it, pooled over batches in constant memory."""

from dataclasses import dataclass

import numpy as np

from .._types import Floats

_GRID_POINTS = 300  # a free choice: enough for a smooth curve
# The tail ends where fewer samples than this lie below it. A free choice: a count of 20 is known to
# about a quarter, at best.
_LEAST_SAMPLES = 20


@dataclass(frozen=True)
class Curve:
    """P(G <= y) over the resolved range; an atom is a repeated `y`."""

    y: Floats
    probability: Floats
    level_error: Floats  # the likely discretisation error of G near each y

    def cdf(self, y: Floats) -> Floats:
        if not np.all((y >= self.y[0]) & (y <= self.y[-1])):
            raise ValueError(
                f"y is outside the range that this run resolved, {self.y[0]:.6g} to "
                f"{self.y[-1]:.6g}; to go further down, move the threshold of G and run again"
            )
        return self._at(y)

    def quantile(self, p: Floats) -> Floats:
        least, most = self.probability[0], self.probability[-1]
        if not np.all((p >= least * (1 - 1e-12)) & (p <= most * (1 + 1e-12))):
            raise ValueError(
                f"p is outside the range that this run resolved, {least:.3g} to {most:.3g}; "
                "to go further down, move the threshold of G and run again"
            )
        rising = np.r_[True, np.diff(self.probability) > 0]
        # After a flat stretch the next value is an atom, reached by every p in between.
        rising[:-1] |= rising[1:]
        return np.interp(np.log(p), np.log(self.probability[rising]), self.y[rising])

    def band(self, y: Floats) -> tuple[Floats, Floats]:
        """The probabilities at `y` were G off by its likely discretisation error."""
        error = np.interp(y, self.y, self.level_error)
        return self._at(y - error), self._at(y + error)

    def _at(self, y: Floats) -> Floats:
        left = np.maximum(np.searchsorted(self.y, y, side="right") - 1, 0)
        right = np.minimum(left + 1, len(self.y) - 1)
        width = self.y[right] - self.y[left]
        along = np.clip((y - self.y[left]) / np.where(width > 0, width, np.inf), 0, 1)
        return self.probability[left] * (self.probability[right] / self.probability[left]) ** along


class Histogram:
    """Weights between and on the points of a grid, which the first samples fix."""

    def __init__(self, values: Floats, weights: Floats) -> None:
        self._grid = _grid(values, weights)
        self._weight, self._count, self._error = np.zeros((3, 2 * len(self._grid) + 1))

    def add(self, values: Floats, weights: Floats, errors: Floats) -> None:
        point = np.searchsorted(self._grid, values)
        cell = 2 * point + (self._grid[np.minimum(point, len(self._grid) - 1)] == values)
        self._weight += np.bincount(cell, weights, len(self._weight))
        self._count += np.bincount(cell, minlength=len(self._weight))
        self._error += np.bincount(cell, errors, len(self._weight))

    def curve(self, total: float | None = None) -> Curve | None:
        """`total` is the weight of all of G's range, where the samples cover only its tail."""
        y = np.repeat(self._grid, 2)
        probability = np.cumsum(self._weight)[:-1] / (total or self._weight.sum())
        resolved = (np.cumsum(self._count)[:-1] >= _LEAST_SAMPLES) | (y >= 0)
        resolved &= probability > 0
        if total:
            # The rare samples on the far side carry huge weights.
            resolved &= (np.cumsum(self._count)[:-1] <= 0.9 * self._count.sum()) | (y <= 0)
        if not resolved.any():
            return None
        near = np.ones(9)
        count = np.convolve(self._count, near)[4:-5]
        error = np.convolve(self._error, near)[4:-5] / np.maximum(count, 1)
        return Curve(y[resolved], np.minimum(probability[resolved], 1), error[resolved])


def _grid(values: Floats, weights: Floats) -> Floats:
    """Sample values, evenly spaced in probability and in its logarithm, and 0."""
    finite = np.isfinite(values)
    if not finite.any():
        return np.zeros(1)
    order = np.argsort(values[finite])
    ordered, below = values[finite][order], np.cumsum(weights[finite][order])
    ends = (below[0], below[-1])
    targets = np.r_[np.geomspace(*ends, _GRID_POINTS), np.linspace(*ends, _GRID_POINTS // 3)]
    chosen = np.minimum(np.searchsorted(below, targets), len(below) - 1)
    return np.unique(np.r_[ordered[chosen], 0.0])


def tail_slopes(values: Floats, weights: Floats, probability: float) -> Floats:
    """d ln P(G <= y) / dy just below 0 and just above; 0 on a side that has too little weight.

    Each comes from the window that holds a part of P, and is exact for an exponential tail.
    """
    held = 0.4 * min(probability, 0.3)
    share = held / probability if probability else 0.4
    slopes = np.zeros(2)
    for index, sign in enumerate((-1, 1)):
        side = np.isfinite(values) & (sign * values > 0)
        distance = sign * values[side]
        order = np.argsort(distance)
        edge = np.searchsorted(np.cumsum(weights[side][order]), held * (1 + 1e-9))
        if edge < len(order):
            slopes[index] = abs(np.log1p(sign * share)) / distance[order[edge]]
    return slopes
