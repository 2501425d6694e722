"""Which sets a batch passes through, and with how many samples."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..levels._refinement import Evaluator, Subset, Verdict
from ..levels._thresholds import quantile_threshold, within
from ._population import Population

PROBABILITY_FLOOR = 1e-20  # a free choice, far below any design target; each decade costs a stage
SHARE_KEPT = 0.1  # the usual conditional probability in subset simulation
_LEAST_SIZE = 40  # a free choice: a smaller stage is cheaper, but dies out more often
# A free choice: twenty times the stages that reach the floor, for a G with steps.
_MOST_STAGES = 400
# Free choices: a larger stage finds a rarer way off a plateau, and wastes more where there is none.
_PLATEAU_GROWTH, _MOST_GROWTH = 4, 16


@dataclass(frozen=True)
class Frozen:
    evaluator: Evaluator
    subsets: Sequence[Subset]
    size: Callable[[int], int]
    steps: Sequence[float]
    tunes_steps = False

    def step(self, stage: int, last_step: float) -> float:
        return self.steps[stage]

    def choose(self, stage: int, population: Population) -> tuple[Subset, Verdict]:
        return self.subsets[stage], self.evaluator.judge(population.samples, self.subsets[stage])


class Pilot:
    """Passes the `required` sets in turn, and inserts a set wherever the next one is too rare."""

    tunes_steps = True

    def __init__(
        self,
        evaluator: Evaluator,
        required: Sequence[Subset],
        size: int,
        least_survivors: int = 20,
        kept: float | None = SHARE_KEPT,
    ) -> None:
        """Each inserted set has the share `kept` of the samples; with None, none is inserted."""
        self._evaluator, self._required, self._size = evaluator, list(required), size
        self._survivors, self._kept = least_survivors, kept
        self._first_cost = self._cost(required[0])
        self._outer: Subset | None = None
        self._reach = 1.0
        self._growth = 1

    def size(self, stage: int) -> int:
        """Fewer samples where they cost more, as the cheapest allocation will have it."""
        thrift = min(np.sqrt(self._first_cost / self._cost(self._required[0])), 1)
        return max(int(self._size * thrift), min(_LEAST_SIZE, self._size)) * self._growth

    def step(self, stage: int, last_step: float) -> float:
        return last_step

    def choose(self, stage: int, population: Population) -> tuple[Subset, Verdict] | None:
        subset, verdict, share = self._judge(population, self._required[0])
        if self._kept is None:
            self._required = self._required[1:]
            return self._accept(subset, verdict, share)
        # A first set that holds nearly everything is no stage; it stays on as a gate.
        while stage == 0 and share > 0.9 and len(self._required) > 1:
            self._outer, self._required = subset, self._required[1:]
            subset, verdict, share = self._judge(population, self._required[0])
        wanted = max(min(self._survivors / len(population), 0.5), self._kept)
        may_go_on = self._reach > PROBABILITY_FLOOR and stage < _MOST_STAGES
        if share < wanted / 2 and may_go_on:
            inserted = self._insert(population, verdict, wanted)
            if inserted is not None:
                return self._accept(*inserted)
            if share * len(population) < self._survivors / 4 and self._can_grow(population):
                self._growth *= _PLATEAU_GROWTH
                return None
        self._required = self._required[1:]
        return self._accept(subset, verdict, share)

    def _accept(self, subset: Subset, verdict: Verdict, share: float) -> tuple[Subset, Verdict]:
        self._outer, self._reach, self._growth = subset, self._reach * share, 1
        return subset, verdict

    def _can_grow(self, population: Population) -> bool:
        affordable = 2 * _PLATEAU_GROWTH * len(population) < self._evaluator.ledger.remaining
        return affordable and self._growth < _MOST_GROWTH

    def _insert(
        self, population: Population, verdict: Verdict, wanted: float
    ) -> tuple[Subset, Verdict, float] | None:
        required, found = self._required[0], None
        # Judging a new threshold refines the values that it came from, so it may need to move.
        for _ in range(3):
            threshold = quantile_threshold(
                verdict.value[population.rows], wanted, required.threshold
            )
            if threshold is None or (self._outer and threshold >= self._outer.threshold):
                break
            subset, verdict, share = self._judge(population, replace(required, threshold=threshold))
            found = (subset, verdict, share) if 0 < share < 1 else found
            if self._evaluator.estimate is None or wanted / 2 < share < wanted * 2:
                break
        return found

    def _judge(self, population: Population, subset: Subset) -> tuple[Subset, Verdict, float]:
        subset = within(self._outer, subset)
        verdict = self._evaluator.judge(population.samples, subset)
        return subset, verdict, float(verdict.inside[population.rows].mean())

    def _cost(self, subset: Subset) -> float:
        estimate = self._evaluator.estimate
        level = 0 if estimate is None else estimate.level_for(subset.accuracy)
        return float(self._evaluator.ledger.unit_costs[level])
