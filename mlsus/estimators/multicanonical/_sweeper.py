"""Adds sweeps to the pilot until the tolerance is met; each improves the next one's weights."""

from dataclasses import replace

import numpy as np

from ...control._allocation import largest_batch
from ...control._batches import Batches
from ...control._caveats import warn_if_unaffordable
from ...control._error_budget import target_cov
from ...control._outcome import Outcome, conclude, unbounded_above, with_warnings
from ...control._stopping import shortfall
from ...execution._ledger import OutOfCalls
from ...execution._run import Run
from ...levels._refinement import Evaluator
from ...results import _caveats
from ...results._record import Stage, Status
from ...results._result import Result
from ...sampling._pool import NORMAL_95
from ...sampling._population import Chains
from ...sampling._shaking import Shaking
from ._sweeps import SweepPool, sweep, weighted_values
from ._walks import MOST_MOVES, Trapped, Walker

# Free choices: few chains give a poor variance, and many take memory.
_LEAST_CHAINS, _MOST_CHAINS = 50, 8192
# A small pilot's estimate has a long tail, so its calls count for less than a sweep's. A free
# choice.
_PILOT_DISCOUNT = 4.0


class Sweeper:
    def __init__(self, run: Run, walker: Walker, pool: SweepPool, range_depth: float) -> None:
        self._run, self._walker, self._pool, self._bins = run, walker, pool, walker.bins
        self._ranges = self._bins.ranges(range_depth)
        self._range_depth = min(range_depth, self._bins.depth[0])
        self._room = min(max(largest_batch(run.ledger) // 4, 200), _MOST_CHAINS)
        self._swept = 0.0  # the calls planned for the sweeps so far

    def result(self) -> Result:
        try:
            while self._add_sweep() and self._shortfall() > 0:
                pass
        except OutOfCalls:
            pass
        except Trapped:
            return unbounded_above(
                self._conclude(Status.NOT_CONVERGED), _caveats.Trapped(MOST_MOVES)
            )
        met = self._shortfall() <= 0
        result = self._conclude(Status.CONVERGED if met else Status.BUDGET_EXHAUSTED)
        return result if self._swept else with_warnings(result, [_caveats.PilotOnly()])

    def _shortfall(self) -> float:
        """The calls still needed, as a multiple of those spent."""
        half_width = max(self._pool.half_width, NORMAL_95 * self._pool.deepest_cov)
        return shortfall(self._run, self._pool.probability, half_width, None)

    def _add_sweep(self) -> bool:
        warn_if_unaffordable(self._run, self._pool, self._pool.cov, target_cov(self._run.rel_tol))
        # A chain makes as many moves, on average, as the mean weight of its range.
        calls_each = 1 + sum(self._bins.mean_weight(*part) for part in self._ranges)
        chains = self._chains(calls_each)
        if chains == 0:
            return not self._swept and self._add_pilot_batches()
        batch = sweep(self._walker, self._ranges, chains, self._room)
        self._swept += chains * calls_each
        worth = _PILOT_DISCOUNT * chains * calls_each / self._pool.pilot_calls
        weight = self._pool.add_sweep(batch, worth)
        values, weights = weighted_values(batch)
        self._bins.learn(values, weight * weights)
        self._walker.proposals.tune()
        self._run.progress.note = f"P = {self._pool.probability:.3g} +- {self._pool.cov:.1%}"
        return True

    def _add_pilot_batches(self) -> bool:
        """What is too little for chains goes into batches through the pilot's sets."""
        run, batches = self._run, Batches(self._run, self._pool)
        evaluator = Evaluator(run.ledger, None, self._walker.level)
        batches.plan(Chains(evaluator, Shaking(), run.rng), run.rel_tol or 0.0)
        return bool(list(iter(batches.take, None)))

    def _chains(self, calls_each: float) -> int:
        remaining = self._run.ledger.remaining
        # A sweep's cost is random, the more so the deeper its ranges and the fewer its chains.
        affordable = remaining / (1.1 + 4 * self._range_depth / np.sqrt(remaining + 1))
        if affordable < _LEAST_CHAINS * calls_each:
            return 0
        if self._swept:
            wanted = self._swept * np.clip(1.03 * self._shortfall(), 0.1, 4)
        elif remaining < 4 * self._range_depth * self._bins.depth[0]:
            return 0  # hardly a chain would reach failure
        else:
            wanted = min(self._pool.pilot_calls, affordable / 3)  # the weights are still rough
        return int(np.clip(min(wanted, affordable) / calls_each, _LEAST_CHAINS, self._room))

    def _conclude(self, status: Status) -> Result:
        result = conclude(self._run, Outcome(status, self._pool), self._walker.level)
        return replace(result, stages=self._weighted(result.stages)) if self._swept else result

    def _weighted(self, stages: tuple[Stage, ...]) -> tuple[Stage, ...]:
        """A range's share of the visits is not its probability; that comes from its depth."""
        depths = self._bins.depth[[cut for _, cut in self._ranges]]
        return tuple(
            replace(stage, conditional_probability=float(np.exp(-descent)))
            for stage, descent in zip(stages, np.diff(np.r_[0, depths]), strict=False)
        )
