"""The bins of a multicanonical run, the weight of each, and the ranges that chains work on."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Self

import numpy as np

from ..._types import Floats, Ints
from ...checks import whole_number
from ...results._distribution import Histogram

_MOST_BINS = 10_000  # a free choice, far above the hundred bins that reach 1e-20
# All in units of ln P. A chain leaves a bin about once in e**jump moves, hence the limit. Free
# choices: narrow bins flatten the histogram, but each is learnt from fewer visits.
_WIDTH, _LARGEST_JUMP = 0.5, 3.0


@dataclass(frozen=True)
class BinChoice:
    """What the user said of the bins; the pilot decides the rest."""

    low: float = 0.0
    high: float = np.inf
    count: int | None = None
    edges: Floats | None = None

    @classmethod
    def read(cls, bins: Any, value_range: Any) -> Self:
        if bins is not None and np.iterable(bins):
            if value_range is not None:
                raise ValueError("the edges in bins set the range; drop value_range")
            edges = _rising("bins", bins, _MOST_BINS + 1, "a count, or finite rising edges")
            return cls(min(edges[0], 0.0), edges=edges)
        count = None if bins is None else whole_number("bins", bins, 1, _MOST_BINS)
        if value_range is None:
            return cls(count=count)
        low, high = _rising("value_range", value_range, 2, "a finite pair (low, high)")
        if not low <= 0 <= high:
            raise ValueError(f"value_range must hold 0, where failure begins, not {value_range!r}")
        return cls(low, high, edges=None if count is None else np.linspace(low, high, count + 1))


def _rising(name: str, given: Any, most: int, wanted: str) -> Floats:
    message = f"{name} must be {wanted} (2 to {most} numbers), not {given!r:.80}"
    try:
        values = np.array(given, dtype=float)
    except (TypeError, ValueError):
        raise TypeError(message) from None
    shaped = values.ndim == 1 and 2 <= len(values) <= most
    if not (shaped and np.isfinite(values).all() and (np.diff(values) > 0).all()):
        raise ValueError(message)
    return values


class Bins:
    """Bin i is ``edges[i - 1] < G <= edges[i]``; the first and the last are open-ended.

    A bin's weight is one over the probability up to its edge. That flattens the histogram as its
    own probability would, yet is defined for an empty bin and never falls toward failure.
    """

    def __init__(self, choice: BinChoice, values: Floats, weights: Floats) -> None:
        """From a weighted sample of G that holds a failure."""
        self.edges = np.r_[_edges(choice, values, weights), np.inf]
        self._mass = np.zeros(len(self.edges))
        self.learn(values, weights)

    def of(self, values: Floats) -> Ints:
        return np.searchsorted(self.edges, values)

    def learn(self, values: Floats, weights: Floats) -> None:
        self._mass += np.bincount(self.of(values), weights, len(self.edges))
        self.depth = np.log(self._mass.sum() / np.cumsum(self._mass)).clip(0)  # -ln P(G <= edge)

    def ranges(self, depth: float) -> list[tuple[int, int]]:
        """The highest and lowest bin of each range, about `depth` deep; 0 ends one of them."""
        top, zero = len(self.edges) - 1, int(self.of(np.zeros(1))[0])
        if depth == np.inf:
            return [(top, 0)]
        cuts = {top, zero, 0}
        for upper, lower in ((top, zero), (zero, 0)):
            ends = self.depth[upper], self.depth[lower]
            between = np.linspace(*ends, round((ends[1] - ends[0]) / depth) + 1)[1:-1]
            cuts |= {int(np.abs(self.depth - target).argmin()) for target in between}
        return list(pairwise(sorted(cuts, reverse=True)))

    def log_weights(self, top: int, cut: int) -> Floats:
        """0 in bin `top`, growing down to bin `cut` and constant below it; -inf above `top`."""
        jumps = np.minimum(-np.diff(self.depth[: top + 1]), _LARGEST_JUMP)
        jumps[:cut] = 0
        return np.r_[np.cumsum(jumps[::-1])[::-1], 0, np.full(len(self.edges) - top - 1, -np.inf)]

    def mean_weight(self, top: int, cut: int) -> float:
        weights = np.exp(self.log_weights(top, cut)[: top + 1])
        return float(np.average(weights, weights=self._mass[: top + 1]))


def _edges(choice: BinChoice, values: Floats, weights: Floats) -> Floats:
    histogram = Histogram(values, weights)
    histogram.add(values, weights, np.zeros(len(values)))
    curve = histogram.curve()
    assert curve is not None

    def log_cdf(y: Any) -> Floats:
        return np.log(curve.cdf(np.clip(y, curve.y[0], curve.y[-1])))

    def evenly(high: float, count: int | None = None) -> Floats:
        """Edges between `low` and `high`, evenly spaced in ln P."""
        least, most = log_cdf([low, high])
        count = count or int((most - least) / _WIDTH) + 1
        return curve.quantile(np.exp(np.linspace(least, most, count + 1)[1:-1]))

    # Nothing is known of the bins beneath the pilot's reach, so the lowest takes them in.
    low = min(max(choice.low, curve.y[0]), 0.0)
    given = evenly(choice.high, choice.count) if choice.edges is None else choice.edges
    edges = np.unique(np.r_[low, 0.0, given[given > low]])
    # No chain would cross a bin that spans too much of ln P, so such a bin is split.
    spare = evenly(np.inf)
    too_wide = np.diff(np.r_[log_cdf(edges), 0]) > _LARGEST_JUMP
    spare = spare[spare > low]
    return np.union1d(edges, spare[too_wide[np.searchsorted(edges, spare) - 1]])
