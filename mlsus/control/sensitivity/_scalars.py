"""The score of one input: the derivative of its log density by its mean, or by its spread.

The mean of a score over the failures is the derivative of ln P (Rubinstein, 1986). An input is
moved and stretched on a scale where it has no bounds: its own, or the logarithm of the distance
to its one bound, or its normal score if it has two. That keeps a normal, log-normal, Gumbel or
Weibull input in its family.
"""

import warnings
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from ..._types import Floats
from ...models._marginals import Marginal

# Normal scores. Beyond them P is below 1e-19; the spacing gives slopes to about 1e-4.
_NODES = np.linspace(-9, 9, 361)
_WEIGHTS = np.exp(-(_NODES**2) / 2) / np.exp(-(_NODES**2) / 2).sum()
_FAR_SHARE = 1e-3  # of the variance; if more lies in the last nodes, it has no limit


class Law(NamedTuple):
    """How fast each parameter moves the normal score, at the nodes; NaN if it has no meaning."""

    speeds: Floats  # a row for the mean, ln std, ln median and ln log_std
    std: float

    def scores(self, y: Floats, pulls: Floats) -> Floats:
        """`y` are normal scores, and `pulls` minus the slope of their joint log density."""
        spreading = np.gradient(self.speeds, _NODES, axis=1)
        pairs = zip(self.speeds, spreading, strict=True)
        return np.array(
            [np.interp(y, _NODES, u) * pulls - np.interp(y, _NODES, du) for u, du in pairs]
        )


_known: WeakKeyDictionary[Marginal, Law | None] = WeakKeyDictionary()


def law_of(marginal: Marginal) -> Law | None:
    """None for an input that is constant or discrete, or has no variance."""
    if marginal not in _known:
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            try:
                _known[marginal] = _law(marginal) if marginal.is_continuous else None
            except Exception:
                _known[marginal] = None  # a law without far quantiles must not cost the result
    return _known[marginal]


def _law(marginal: Marginal) -> Law | None:
    x = marginal.from_normal(_NODES)
    mean = _WEIGHTS @ x
    squares = _WEIGHTS * (x - mean) ** 2
    if not squares[np.abs(_NODES) > 8].sum() < _FAR_SHARE * squares.sum() < np.inf:
        return None
    low, high = marginal.distribution.support()
    free, stretch = x, np.ones(len(x))
    if np.isfinite(low) and np.isfinite(high):
        free, stretch = _NODES, np.gradient(x, _NODES)
    elif np.isfinite(low) or np.isfinite(high):
        stretch = x - (low if np.isfinite(low) else high)
        free = np.log(np.abs(stretch).clip(1e-300))
    moves = np.array([np.ones(len(x)), free - free[len(x) // 2]])
    slope = np.gradient(free, _NODES, edge_order=2)
    speeds = np.where(slope != 0, moves / slope, 0)
    moments = np.array([_WEIGHTS, _WEIGHTS * (x - mean) / squares.sum()])
    by_moment = np.linalg.solve((moments @ (moves * stretch).T).T, speeds)
    is_lognormal = low == 0 and high == np.inf and np.ptp(slope) < 1e-6 * abs(slope[0])
    by_logarithm = speeds if is_lognormal else np.full(speeds.shape, np.nan)
    return Law(np.vstack([by_moment, by_logarithm]), float(np.sqrt(squares.sum())))
