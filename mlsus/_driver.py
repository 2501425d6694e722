"""Runs batches until the tolerance is met: pilot, freeze, sample, audit."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ._accuracy import Accuracy, calibrate
from ._allocation import largest_batch
from ._audit import Auditor
from ._batches import Batches
from ._budget import spending_pilot
from ._error_estimate import ErrorEstimate
from ._kernels import Kernel, Shaking, calls_per_move
from ._ledger import OutOfCalls
from ._mixture import Proposal
from ._outcome import Outcome, conclude
from ._pool import NORMAL_95, Pool
from ._population import Chains
from ._refinement import Evaluator, Subset
from ._result import Result, Status
from ._run import Run
from ._schedules import Frozen, Pilot
from ._scouting import Frontier, near_threshold, scout
from ._stages import Schedule, run_batch

_PILOT_SIZE = 1000
_MOST_RESTARTS = 4
# Above this, about ten families carry the estimate, too few to tell its variance.
_LARGEST_COV = 0.3
_PATIENCE = 1_000_000


@dataclass(frozen=True)
class Method:
    """An estimator's choices."""

    # The sets that must be passed, from the error estimate and the finest accuracy.
    ladder: Callable[[ErrorEstimate | None, float], list[Subset]]
    kernel: Kernel | None  # None runs no chains, so no set is inserted
    level: int | None = None  # a fixed level in place of an accuracy
    proposal: Proposal | None = None  # an importance density, for a method without chains


def estimate_probability(run: Run, method: Method) -> Result:
    try:
        outcome = reach_tolerance(run, method, plan_accuracy(run, method))
    except OutOfCalls:
        outcome = Outcome(Status.BUDGET_EXHAUSTED)
    return conclude(run, outcome, method.level)


def plan_accuracy(run: Run, method: Method) -> Accuracy | None:
    """None where a single level is taken as it is."""
    ledger = run.ledger
    if method.level is not None or (ledger.levels == 1 and not ledger.has_bounds):
        return None
    frontier, work = scout(ledger, method.kernel or Shaking(), run.rng)
    # Without a tolerance, aim for the one that the budget can buy.
    tolerance = run.rel_tol or min(np.sqrt(6 * work / max(ledger.remaining, 1)), 0.5)
    return calibrate(ledger, frontier, tolerance)


def reach_tolerance(
    run: Run, method: Method, accuracy: Accuracy | None, audited: bool = True
) -> Outcome:
    for restarts in range(_MOST_RESTARTS + 1):
        sampler = _Sampler(run, method, accuracy, audited, restarts)
        outcome = sampler.sample()
        if outcome.status is not None:
            break
        try:
            accuracy = sampler.recalibrated()
        except OutOfCalls:
            return replace(outcome, status=Status.BUDGET_EXHAUSTED)
    return outcome


class _Sampler:
    """One attempt at the answer, with one error estimate."""

    def __init__(
        self, run: Run, method: Method, accuracy: Accuracy | None, audited: bool, restarts: int
    ) -> None:
        self._run, self._method, self._accuracy, self._restarts = run, method, accuracy, restarts
        estimate = None if accuracy is None else accuracy.estimate
        self._evaluator = Evaluator(run.ledger, estimate, method.level or 0)
        self._auditor = (
            Auditor(self._evaluator, accuracy.seen, accuracy.miss_rate)
            if accuracy and audited
            else None
        )

    @property
    def _chains(self) -> Chains:
        kernel, proposal = self._method.kernel or Shaking(), self._method.proposal
        return Chains(
            self._evaluator, kernel, self._run.rng, proposal.mixture if proposal else None
        )

    def sample(self) -> Outcome:
        """The outcome has no status if the audit calls for a new estimate."""
        self._batch = run_batch(self._pilot(), self._chains)
        if not self._batch.tallies:
            return Outcome(Status.BUDGET_EXHAUSTED)
        pool = self._pool = Pool(self._batch, self._run.rng, self._method.proposal is not None)
        if self._batch.out_of_calls:
            return self._outcome(Status.BUDGET_EXHAUSTED)
        batches = Batches(self._run, pool)
        while True:
            restarts = self._learn_from_batch()
            unreached = pool.probability == 0 and self._gives_up()
            target = self._target_cov()
            if not (restarts or unreached or pool.half_width <= NORMAL_95 * target):
                batches.plan(self._chains, target)
            elif not batches.pending:
                met = Status.LEVELS_EXHAUSTED if self._biased() else Status.CONVERGED
                return self._outcome(None if restarts else Status.NOT_REACHED if unreached else met)
            self._batch.last = None  # frees the samples before the next are drawn
            if (batch := batches.take()) is None:
                return self._outcome(Status.BUDGET_EXHAUSTED)
            self._batch = batch

    def _learn_from_batch(self) -> bool:
        """Refit the proposal and audit; true if sampling must begin again with a new estimate."""
        if self._method.proposal and self._batch.weighted_failures:
            self._method.proposal.learn(*self._batch.weighted_failures)
        if not (self._auditor and self._batch.last and self._is_worth_auditing()):
            return False
        self._auditor.examine(self._batch, self._run.rng)
        return self._must_restart()

    def _pilot(self) -> Schedule:
        ledger, estimate = self._run.ledger, self._evaluator.estimate
        spends = self._run.rel_tol is None and estimate is None and self._method.kernel is not None
        if spends and (pilot := spending_pilot(self._chains)):
            return pilot
        ladder = self._method.ladder(estimate, self._accuracy.finest if self._accuracy else 0.0)
        calls_each = 1 + (0 if estimate is None else estimate.level_for(ladder[0].accuracy))
        calls_each *= calls_per_move(self._method.kernel)
        # Small enough to reach the probability floor, twenty stages down, within the budget.
        size = max(
            ledger.remaining // (20 * calls_each), min(ledger.remaining // calls_each, 20), 1
        )
        size = min(size, _PILOT_SIZE, largest_batch(ledger))
        if self._method.kernel is None or size < 2:
            return Frozen(self._evaluator, ladder[-1:], lambda stage: size, [1.0])
        return Pilot(self._evaluator, ladder, size)

    def _is_worth_auditing(self) -> bool:
        """A batch that found no failure says little of the errors there, unless it is the last."""
        return self._batch.probability > 0 or (self._pool.probability == 0 and self._gives_up())

    def _gives_up(self) -> bool:
        if self._method.kernel is not None:
            return True
        return self._run.max_calls is None and self._pool.stages[0].samples >= _PATIENCE

    def _bias(self) -> float:
        """The likely error in ln P from the levels."""
        if self._auditor is None or self._accuracy is None or self._pool.probability == 0:
            return 0.0
        error = self._auditor.final_error(self._accuracy.finest)
        return (
            error / self._pool.tail_length(self._accuracy.tail_length)
            + self._auditor.wrong_decisions
        )

    def _biased(self) -> bool:
        if self._auditor is None or self._accuracy is None:
            return False
        return self._auditor.bounds_fail or np.expm1(min(self._bias(), 9)) > 0.9 * self._tolerance

    @property
    def _tolerance(self) -> float:
        assert self._accuracy is not None
        return self._accuracy.tolerance

    def _must_restart(self) -> bool:
        assert self._auditor is not None
        if not self._biased() or self._restarts == _MOST_RESTARTS:
            return False
        return self._auditor.bounds_fail or self._misjudges() or not self._auditor.on_finest_level

    def _misjudges(self) -> bool:
        return self._auditor is not None and self._auditor.wrong_decisions > self._bias() / 3

    def _target_cov(self) -> float:
        rel_tol = self._run.rel_tol
        if rel_tol is None or self._accuracy is None:
            return min(rel_tol or 0.0, _LARGEST_COV)
        bias = float(np.expm1(min(self._bias(), 9)))
        if bias > 0.9 * rel_tol:
            # More samples would barely narrow an interval that the bias dominates.
            return min(max(rel_tol / np.sqrt(2), bias / 2), _LARGEST_COV)
        return min(np.sqrt(min(rel_tol**2 / 2, rel_tol**2 - bias**2)), _LARGEST_COV)

    def _outcome(self, status: Status | None) -> Outcome:
        audit = self._auditor.outcome(self._restarts) if self._auditor else None
        distrusted = self._auditor is not None and self._auditor.bounds_fail
        # An estimate that failed its audit vouches for nothing finer than the tolerance.
        bias = max(self._bias(), self._tolerance) if distrusted else self._bias()
        return Outcome(status, self._pool, bias, audit, distrusted)

    def recalibrated(self) -> Accuracy:
        assert self._accuracy is not None and self._auditor is not None
        length = self._pool.tail_length(self._accuracy.tail_length)
        frontier = Frontier(*near_threshold(self._batch, self._run.rng), length)
        # Refitting alone mends the first failure; a second shows tails that the fit cannot see.
        widen = self._misjudges() or (self._auditor.bounds_fail and self._restarts > 0)
        widening = self._accuracy.widening * (1.5 if widen else 1)
        return calibrate(self._run.ledger, frontier, self._tolerance, self._auditor.seen, widening)
