"""Levels that do not converge, found from a few samples before a run spends anything on them.

The error of the finest level is the sum of the differences still to come. Where the differences
do not fall, that sum has no bound, and neither has P.
"""

import numpy as np

from .._errors import warn
from .._types import Floats, Ints
from ..execution._ledger import Ledger, OutOfCalls
from ..models._model import traits
from ._convergence import can_show_a_stall
from ._samples import Samples

# Differences that fall by less than this a level have stalled, and those that grow by the second
# diverge. Free choices: the error estimate allows for a fall of 1.25, and first order gives 2.
_STALLED, _GROWING, _SOUND = 1.15, 1.3, 1.6
_FEWEST_ROWS, _ROWS, _MOST_ROWS = 4, 8, 64  # free choices: each row is a solve on the finest level
_SPARE = 100  # calls that must be left for each row so far, to afford more; a free choice
_ROUNDING = 1e-5  # of G; a free choice, above the noise of an iterative solver
_LEVELS_AHEAD = 3  # past the finest, over which stalled differences must stay small; a free choice


class _Trend:
    """The last two or three differences between levels, of the rows that have them all."""

    def __init__(self, values: Floats) -> None:
        known = np.isfinite(values)
        self.depth = int(np.flatnonzero(known.sum(axis=0) >= _FEWEST_ROWS).max(initial=0))
        window = slice(max(self.depth - 3, 0), self.depth + 1)
        self.steps = np.diff(values[known[:, window].all(axis=1), window], axis=1)
        self.rows = len(self.steps)
        self.sizes = np.abs(self.steps).sum(axis=0) / max(self.rows, 1)

    @property
    def growth(self) -> float:
        """By level. Two levels may agree by chance, so the one before them has a say."""
        if len(self.sizes) < 2 or self.sizes[-1] == 0 or self.rows < _FEWEST_ROWS:
            return 0.0
        earlier = np.maximum(self.sizes[-2::-1], self.sizes[-1] * np.finfo(float).eps)
        return float(((self.sizes[-1] / earlier) ** (1 / np.arange(1, len(self.sizes)))).min())

    def stalls(self, levels: int, allowed_error: float) -> bool:
        """Whether the differences fail to fall, and would add up to more than is allowed."""
        if self.growth < 1 / _STALLED:
            return False
        # A jump from nothing is no rate: at rounding errors it would make any difference matter.
        ahead = np.arange(1, levels - self.depth + _LEVELS_AHEAD)
        return bool(self.sizes[-1] * (np.clip(self.growth, 1, 4) ** ahead).sum() > allowed_error)

    def is_in_doubt(self, allowed_error: float) -> bool:
        """Whether the last difference matters, and more rows might show that it has stalled."""
        if not self.growth or self.sizes[-1] <= allowed_error:
            return False
        return bool(-np.log(self.growth * _STALLED) < 2 * self._error)

    @property
    def may_be_chance(self) -> bool:
        """Whether sound levels would look like this about once in a thousand times."""
        # 3.1 standard errors, and more for few rows, roughly as Student's t has it.
        return bool(np.log(self.growth * _SOUND) < (3.1 + 12 / self.rows) * self._error)

    @property
    def _error(self) -> float:
        """The standard error of the last growth's logarithm."""
        shares = np.abs(self.steps[:, -2:]) / np.where(self.sizes[-2:] > 0, self.sizes[-2:], 1)
        return float(np.diff(shares).std(ddof=1) / np.sqrt(self.rows))


def scale_of(values: Floats, tail_length: float) -> float:
    """A change in G that matters: the tail length or, where nothing fails, the spread of G."""
    finite = values[np.isfinite(values[:, 0]), 0]
    if len(finite) == 0 or (np.isfinite(tail_length) and (values <= 0).any()):
        return tail_length
    return float(max(finite.std(), _ROUNDING * np.abs(finite).mean()))


def follow_differences(
    ledger: Ledger,
    samples: Samples,
    rows: Ints,
    seen: Samples,
    allowed_error: float,
    tail_length: float,
) -> Samples:
    """Add to the survey `seen` until its differences fall; if they never do, tell the ledger.

    Raises:
        OutOfCalls: If they grow, or each level changes P by a factor of e: sampling is then futile.
    """
    if not can_show_a_stall(ledger.levels - 1, ledger.unrelated_step):
        return seen
    count, trend = _ROWS, _Trend(seen.values)
    while ledger.divergence is None:
        depth, stalls = trend.depth, trend.stalls(ledger.levels, allowed_error)
        on_finest = depth == ledger.levels - 1
        unsure = trend.may_be_chance if stalls else trend.is_in_doubt(allowed_error)
        if on_finest and unsure and count < min(_MOST_ROWS, len(rows), ledger.remaining // _SPARE):
            count = min(4 * count, _MOST_ROWS)
        elif not stalls:
            break
        elif not on_finest:
            depth += 1
        else:
            ledger.divergence = _explanation(ledger, trend)
            warn(ledger.divergence)
            if trend.growth > _GROWING or trend.sizes[-1] > tail_length:
                ledger.closed = True
                raise OutOfCalls
            break
        seen = _deepened(ledger, samples, rows[:count], seen, depth)
        if (trend := _Trend(seen.values)).depth < depth:  # the solver fails there
            break
    return seen


def _deepened(ledger: Ledger, samples: Samples, rows: Ints, seen: Samples, depth: int) -> Samples:
    """The first rows of `seen` are `rows`, in order."""
    missing = max(len(rows) - len(seen), 0)
    seen = Samples.join([seen, Samples.unsolved(np.empty((missing, seen.z.shape[1])), ledger)])
    for level in range(depth + 1):
        samples.solve(ledger, rows, level)
        seen.values[: len(rows), level] = samples.values[rows, level]
        if ledger.has_bounds:
            samples.bound(ledger, rows, level)
            seen.bounds[: len(rows), level] = samples.bounds[rows, level]
    return seen


def _explanation(ledger: Ledger, trend: _Trend) -> str:
    first = trend.depth - len(trend.sizes)
    sizes = ", then ".join(f"{size:.2g}" for size in trend.sizes)
    return (
        f"The levels do not converge: from level {first} to {trend.depth}, G changes by {sizes}. "
        f"So there is no error bar and no bound on P. {_likely_cause(ledger, trend)} For the "
        f"finest level's own probability, use subset_simulation(model, level={trend.depth})."
    )


def _likely_cause(ledger: Ledger, trend: _Trend) -> str:
    if trend.sizes[:-1].max() < trend.sizes[-1] / 20:  # a free choice, well past fourth order
        return (
            "Most likely only the finest level sees some feature, such as a thin layer, or that "
            "level is at fault; check it, or start from finer levels."
        )
    same_way = np.mean(trend.steps[:, -1] * trend.steps[:, -2] > 0) > 0.8
    if not traits(ledger.model).discretised:
        if not same_way:
            return "Most likely the solver's noise or instability outweighs the gain of a level."
        if trend.growth > _GROWING:
            return (
                "Most likely they run from fine to coarse, though level 0 must be the coarsest, "
                "or all are far too coarse, or G has no limit."
            )
        return "Most likely G has no limit, as at a singularity, or all levels are far too coarse."
    if not same_way:
        return "Most likely the cells are larger than a coefficient's features; use a finer mesh."
    return (
        "Most likely the elements lock (degree=1 in bending, or with Poisson's ratio near 0.5: use "
        "degree=2), the quantity has no limit (at a sharp corner, or where a boundary value jumps: "
        "take a mean over a region), or the mesh is far too coarse."
    )
