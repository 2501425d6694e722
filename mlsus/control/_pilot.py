"""The first batch of a run, which chooses the sets that later batches pass through.

A small fixed budget goes into this batch alone, which is worth more than two halves: the variance
of a product grows exponentially as its stages get smaller. A tiny trial first finds how deep
failure lies, and the pilot then takes all that the budget allows.
"""

import numpy as np

from ..execution._run import Run
from ..levels._refinement import Evaluator, Subset
from ..sampling._kernel import calls_per_move
from ..sampling._population import Chains
from ..sampling._schedules import SHARE_KEPT, Frozen, Pilot
from ..sampling._stages import Batch, Schedule, run_batch
from ._accuracy import Accuracy
from ._allocation import largest_batch
from ._method import Method

_PILOT_SIZE = 1000  # the usual size in the literature: 100 seeds a stage
# Free choices: a twentieth of the usual pilot, and the same tenth kept.
_TRIAL_SIZE, _TRIAL_SURVIVORS = 50, 5
# Below these calls a trial costs too much; above them every batch is large anyway. The ends are
# free choices.
_WORTHWHILE = range(10_000, 100_000)


def pilot_schedule(run: Run, method: Method, chains: Chains, accuracy: Accuracy | None) -> Schedule:
    ledger, evaluator = run.ledger, chains.evaluator
    estimate = evaluator.estimate
    spends = run.rel_tol is None and estimate is None and method.kernel is not None
    if spends and method.kept == SHARE_KEPT and (pilot := _spending_pilot(chains)):
        return pilot
    sets = method.required_sets(estimate, accuracy.finest if accuracy else 0.0)
    calls_each = 1 + (0 if estimate is None else estimate.level_for(sets[0].accuracy))
    calls_each *= calls_per_move(method.kernel)
    # Small enough to reach the probability floor, twenty stages down, within the budget.
    size = max(ledger.remaining // (20 * calls_each), min(ledger.remaining // calls_each, 20), 1)
    size = min(size, _PILOT_SIZE, largest_batch(ledger))
    if method.kernel is None or size < 2:
        return Frozen(evaluator, sets[-1:], lambda stage: size, [1.0])
    return Pilot(evaluator, sets, size, kept=method.kept)


class _SpendingPilot(Pilot):
    def __init__(self, evaluator: Evaluator, trial: Batch) -> None:
        super().__init__(evaluator, [Subset(0.0)], _TRIAL_SIZE)
        tallies = trial.tallies[::-1]
        calls = np.array([tally.calls.sum() for tally in tallies]) / _TRIAL_SIZE
        self._thresholds = np.array([tally.subset.threshold for tally in tallies])
        # Calls a sample from each threshold on, and half a stage more: the trial is rough.
        self._ahead = np.cumsum(calls) - calls + calls.mean() / 2
        self._least = 2 * calls.mean()

    def size(self, stage: int) -> int:
        ledger = self._evaluator.ledger
        if self._outer is None:
            ahead = self._ahead[-1] + 1
        else:
            ahead = np.interp(self._outer.threshold, self._thresholds, self._ahead)
        size = min(int(ledger.remaining / max(ahead, self._least)), largest_batch(ledger))
        return max(size, _TRIAL_SIZE) * self._growth


def _spending_pilot(chains: Chains) -> Pilot | None:
    """A pilot sized to what is left of the budget; None where an ordinary one is as good."""
    evaluator, ledger = chains.evaluator, chains.evaluator.ledger
    if ledger.remaining not in _WORTHWHILE:
        return None
    with ledger.at_most(ledger.remaining // 8):
        schedule = Pilot(evaluator, [Subset(0.0)], _TRIAL_SIZE, _TRIAL_SURVIVORS)
        trial = run_batch(schedule, chains)
    if trial.out_of_calls or not trial.probability:
        return None
    # A few stages lose little by being split, and gain from sizes fitted to their variances.
    return _SpendingPilot(evaluator, trial) if len(trial.tallies) > 4 else None
