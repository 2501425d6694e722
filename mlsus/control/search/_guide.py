"""The level that guides the search, which may hide a way of failing or invent one."""

from dataclasses import replace

import numpy as np

from .._allocation import largest_batch
from ._rays import misplaces, wide_survey
from ._remainder import Remainder, widened
from ._stretching import KEPT, Stretched, widest_spread

SLACK = 1.0  # in ln P, how far off the level may be: less than one stage's step
# Rays on a finer level. So many, at the widest spread times `_BEYOND`, miss a flat region that
# matters once in twenty times. One that the guide has that much further off is lost among its sets.
RAYS, _BEYOND = 24, 1.25


class Guide:
    """It stays on `level` unless it `may_refine`. Rays cost a part of the finisher's `price`."""

    def __init__(
        self, level: int, may_refine: bool, price: float, rng: np.random.Generator
    ) -> None:
        self.level, self.may_refine, self._price, self._rng = level, may_refine, price, rng
        self.relied_on = 0  # the finest level of any finisher
        self._has_looked_closely = not may_refine

    def survey(self, evaluator: Stretched, probability: float, most: float) -> None:
        """Go to a level that lacks nothing which wide rays show on the finest that is relied on."""
        costs = np.maximum.accumulate(evaluator.ledger.unit_costs)
        affordable = int(np.count_nonzero(2 * RAYS * costs <= self._price)) - 1
        finer = min(max(self.relied_on, affordable, self.level + 2), len(costs) - 1)
        count = min(max(self._price / 8 / costs[finer], RAYS), most)
        self._compare(evaluator, probability, finer, count)

    def look_closely(self, rest: Remainder) -> None:
        """Once, before a thorough pass, with rays enough to see past the failure that is known.

        Where that hides them all the same, it goes a level finer.
        """
        if not self._has_looked_closely:
            self._has_looked_closely, ledger = True, rest.evaluator.ledger
            finer = min(self.level + 2, ledger.levels - 1)
            calls = float(rest.needed.sum())
            affordable = calls * ledger.unit_costs[self.level] / ledger.unit_costs[finer]
            count = min(max(min(affordable, calls / 20), RAYS), ledger.remaining / 50)
            self.level += self._compare(rest.evaluator, rest.whole, finer, count) < 3

    def _compare(self, evaluator: Stretched, probability: float, finer: int, count: float) -> float:
        """Gives the number of rays that a flat region of this `probability` would have hit."""
        shape = int(min(count, largest_batch(evaluator.ledger))) + 1, evaluator.ledger.dim
        spread, slack = _BEYOND * widest_spread(probability), float(np.log(_BEYOND))
        while self.may_refine and self.level < finer:
            rays = self._rng.standard_normal(shape)
            lacks, reaches = wide_survey(self.on_level(evaluator), rays, spread, slack, finer)
            if not lacks:
                return float(widened(probability, reaches).sum())
            self.level += 1
        return np.inf

    def holds(self, rest: Remainder) -> bool:
        """Whether the pass's last set holds the model's failures; if not, it goes finer."""
        finer = min(self.level + 2, rest.evaluator.ledger.levels - 1)
        if not self.may_refine or finer == self.level or len(rest.spreads) < 2:
            return True
        if rest.evaluator.margins:  # the finer levels have judged them all
            is_off = rest.pool.stages[-1].share < KEPT**3 and rest.batch.tallies[-2].inside > 0
            is_off = is_off and rest.schedule.reaches[-1] > rest.tolerance * rest.whole
        else:
            rays = self._rng.permutation(rest.schedule.members)[:RAYS]
            matters = rest.probability > rest.tolerance / 2 * rest.found
            last, slack = float(rest.spreads[-2]), SLACK / rest.slope
            is_off = misplaces(rest.evaluator, rays, last, slack, finer, matters)
        self.level += is_off
        return not is_off

    def on_level(self, evaluator: Stretched) -> Stretched:
        margins = evaluator.margins[self.level - evaluator.fixed_level :]
        return replace(evaluator, fixed_level=self.level, margins=margins)
