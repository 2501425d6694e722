"""Subset simulation by the sign of G alone, which leads to every way of failing whatever its units.

The set at a spread s holds the samples outside the cover that fail once stretched from the origin
by s. It is common at a large spread, and is the failure set at 1. A ray stops where it enters the
cover, so the sets are nested if a failure still fails further out. Where it does not, as in a
bounded region, they still lead to the region, but tell its probability only from below.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import ndtri

from ..._types import Floats, Mask
from ...execution._screened import ScreenedLedger
from ...levels._refinement import Evaluator, Subset, Verdict
from ...levels._samples import Samples
from ...sampling._population import Population

LEAST_SHARE = 0.02  # of P, in the smallest way of failing that is looked for; a free choice
KEPT = 0.25  # of a stage's samples; near the least variance for its calls, and chains stay short
_SECOND_SPREAD = 0.6  # of the first. The step between them keeps a tenth of a flat region
# Chains lag behind sets that are not nested. On a thick shell the ratios taken from both sides
# regained a fifth of what was lost; this allows for twice that.
_LAG = 10
_FURTHER = 1.3  # a region that mostly ends within this factor is one that the sets lose
_REMEMBERED = 2**16  # solves, in a few MB
_MOST_STAGES = 80  # five times what a flat region takes to 1e-10


def widest_spread(probability: float) -> float:
    """There a half-space with the least share of P is 1.5 deviations off, and is hit by 7%."""
    return float(-ndtri(LEAST_SHARE * probability) / 1.5)


def fails(values: Floats) -> Mask:
    return values <= 0


@dataclass(frozen=True)
class Spread(Subset):
    """The set at the spread ``1 + threshold``, joined with that at a smaller one, if any.

    A bounded or convex region in many inputs vanishes at a large spread.
    """

    joined: float = 0.0

    @property
    def spread(self) -> float:
        return 1 + self.threshold


@dataclass(frozen=True)
class Stretched(Evaluator):
    """Works on its fixed level, but for the failure set, which it may refine by `margins`."""

    ledger: ScreenedLedger
    entries: Callable[[Floats], Floats] = lambda x: np.full(len(x), np.inf)
    # From the fixed level on, how far each may misplace failure along a ray, in ln s.
    margins: tuple[float, ...] = ()
    is_sought: Callable[[Floats], Mask] = fails
    only_bounded: bool = False  # seek the failure that ends a little further out
    undefined: list[Floats] = field(default_factory=list)  # points that gave no value
    # By the hash of a point: a ray that stops at the cover meets the same one at every spread.
    solved: dict[tuple[int, int], float] = field(default_factory=dict)

    def stops(self, x: Floats) -> Floats:
        """The spread at which each ray stops, just short of the cover; at most 1 within it."""
        return self.entries(x) ** 0.999

    def hits(self, x: Floats, spread: Floats | float, level: int) -> Mask:
        """Where the model raises or gives NaN is no failure, and out here no failed evaluation."""
        if len(x) == 0:
            return np.zeros(0, dtype=bool)
        stops, failed = self.stops(x), self.ledger.failed_evaluations
        outside = stops > 1
        z = x[outside] * np.minimum(spread, stops)[outside, None]
        try:
            values = self.values(z, level)
        finally:
            if np.any(spread != 1):
                self.ledger.failed_evaluations = failed
        if not self.undefined and np.isnan(values).any():
            self.undefined.append(z[np.isnan(values)][0])
        outside[outside] = self.is_sought(values)
        return outside

    def values(self, z: Floats, level: int) -> Floats:
        """G, or NaN where the model raised."""
        if len(self.solved) > _REMEMBERED:
            self.solved.clear()
        keys = [(level, hash(row.tobytes())) for row in z]
        new = {key: row for row, key in enumerate(keys) if key not in self.solved}
        with self.ledger.tolerating(np.nan), np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("ignore")  # overflow out here is no news to the user
            values = self.ledger.evaluate(z, level, np.fromiter(new.values(), np.intp))
        self.solved.update(zip(new, values.tolist(), strict=True))
        return np.array([self.solved[key] for key in keys])

    def inside(self, x: Floats, subset: Spread) -> Mask:
        if subset.threshold == 0 and self.margins:
            return self._refined(x)
        inside = self.hits(x, subset.spread, self.fixed_level)
        if self.only_bounded:
            inside[inside] = self.ends(x[inside], subset.spread)
        if subset.joined:
            inside[~inside] = self.inside(x[~inside], Spread(subset.joined - 1))
        return inside

    def ends(self, x: Floats, spread: float) -> Mask:
        """Whether the model is safe a little further out, and not just undefined."""
        safe = replace(self, is_sought=lambda values: (values > 0) & (values < np.inf))
        return safe.hits(x, _FURTHER * spread, self.fixed_level)

    def judge(self, samples: Samples, subset: Subset) -> Verdict:
        assert isinstance(subset, Spread)
        return self.verdict(self.inside(samples.z, subset), subset)

    def verdict(self, inside: Mask, subset: Subset) -> Verdict:
        values = np.where(inside, subset.threshold, np.inf)
        return Verdict(inside, values, np.full(len(inside), self.fixed_level))

    def _refined(self, x: Floats) -> Mask:
        """Selective refinement along the ray: a level decides what lies beyond its margin."""
        inside, rows = np.zeros(len(x), dtype=bool), np.arange(len(x))
        for level, margin in enumerate(self.margins, self.fixed_level):
            rows = rows[self.hits(x[rows], np.exp(margin), level)]
            inside[rows] = self.hits(x[rows], np.exp(-margin), level)
            rows = rows[~inside[rows]]
        inside[rows] = self.hits(x[rows], 1.0, self.fixed_level + len(self.margins))
        return inside


class Narrowing:
    """Chooses the spreads, from `widest` to 1; a set as rare as `negligible` is the last before 1.

    `sizing` gives a stage's samples from its spread and the probability of the set before it.
    """

    tunes_steps = True

    def __init__(
        self,
        evaluator: Stretched,
        widest: float,
        probability: float,
        negligible: float,
        sizing: Callable[[float, float], int],
    ) -> None:
        self._evaluator, self._sizing, self._negligible = evaluator, sizing, negligible
        self._joined = max(_SECOND_SPREAD * widest, 1.0)
        # A flat region at the index b has a probability near exp(-b**2 / (2 s**2)).
        self._stride = self._longest = -2.5 * np.log(KEPT) / max(ndtri(probability) ** 2, 1)
        self._least = float(np.exp(evaluator.margins[0])) if evaluator.margins else 1.0
        self._next, self._reach = widest, 1.0
        self.sets: list[Spread] = []
        self.reaches: list[float] = []  # the probability of the set before each
        self.regained = 0.0  # in ln P, of what each set holds beyond the one before
        self.members = np.empty((0, evaluator.ledger.dim))  # of the last set before 1
        self._wide_hits = self.members
        self.is_cut_short, self.is_bounded = False, evaluator.only_bounded

    @property
    def has_lost_hits(self) -> bool:
        """Whether some wide samples failed in a bounded region, which these sets did not follow."""
        ends = self._evaluator.ends(self._wide_hits, self.sets[0].spread)
        return not self.is_bounded and bool(ends.any() or self.sets[0].joined)

    @property
    def lost(self) -> float:
        """In ln P, the most that the sets may have lost for not being nested."""
        return np.inf if self.is_bounded else _LAG * self.regained

    def size(self, stage: int) -> int:
        return self._sizing(self._next, self._reach)

    def step(self, stage: int, last_step: float) -> float:
        return last_step

    def choose(self, stage: int, population: Population) -> tuple[Subset, Verdict]:
        x, rows = population.samples.z, population.rows
        if stage > 1 and not self.is_bounded:
            self._look_back(x[rows[np.linspace(0, len(rows) - 1, len(rows) // 10 + 2, dtype=int)]])
        subset, inside = self._narrower(x, rows) if stage else self._first(x)
        share = float(inside[rows].mean())
        self.sets.append(subset)
        self.reaches.append(self._reach)
        self._reach *= share
        if subset.threshold and share:
            self.members = x[inside]
        if stage and 0 < share < 1:
            change = np.clip(np.log(KEPT) / np.log(share), KEPT, 4) ** 0.5  # half of it is noise
            self._stride = min(self._stride * change, self._longest)
        self._next = self._after(subset.spread)
        return subset, self._evaluator.verdict(inside, subset)

    def _first(self, x: Floats) -> tuple[Spread, Mask]:
        wide, narrow = Spread(self._next - 1), Spread(self._joined - 1)
        inside = self._evaluator.inside(x, wide)
        more = self._evaluator.inside(x[~inside], narrow)
        self._wide_hits = x[inside][: len(x) // 2]
        inside[~inside] = more
        self._joined *= bool(more.any())
        return Spread(wide.threshold, joined=self._joined), inside

    def _narrower(self, x: Floats, rows: np.ndarray) -> tuple[Spread, Mask]:
        """A step that keeps next to nothing is halved, a few times."""
        last = self.sets[-1].spread
        for _ in range(4):
            subset = Spread(self._next - 1, joined=self._joined * (self._next > self._joined))
            inside = self._evaluator.inside(x, subset)
            if inside[rows].mean() > KEPT**2 or self._is_last(last):
                break
            self._stride = (self._next**-2 - last**-2) / 2
            self._next = self._after(last)
        return subset, inside

    def _after(self, spread: float) -> float:
        if self._is_last(spread):
            return 1.0
        least = self._joined if spread > self._joined > self._least else self._least
        strides = max(round((least**-2 - spread**-2) / self._stride), 1)
        return (
            float((spread**-2 + (least**-2 - spread**-2) / strides) ** -0.5)
            if strides > 1
            else least
        )

    def _is_last(self, spread: float) -> bool:
        self.is_cut_short = len(self.sets) >= _MOST_STAGES
        is_negligible = self._reach <= self._negligible * np.exp(-self.lost)
        return bool(self.is_cut_short or is_negligible or spread <= self._least * (1 + 1e-9))

    def _look_back(self, x: Floats) -> None:
        """What fails well further out is taken to lie in the set before, too."""
        evaluator, count = self._evaluator, len(x)
        x = x[evaluator.ends(x, self.sets[-1].spread)]
        self.is_bounded |= 2 * len(x) > count > 4
        before = 1 - np.count_nonzero(~evaluator.inside(x, self.sets[-2])) / count
        self.regained -= float(np.log(max(before, 1 / count)))
