"""Spends a small fixed budget on one batch, which is worth more than two halves.

The variance of a product grows exponentially as its stages get smaller. So a tiny descent first
finds how deep failure lies, and the pilot then takes all that the budget allows.
"""

import numpy as np

from ._allocation import largest_batch
from ._population import Chains
from ._refinement import Evaluator, Subset
from ._schedules import Pilot
from ._stages import Batch, run_batch

_SOUNDING_SIZE, _SOUNDING_SURVIVORS = 50, 5
# Below these calls a sounding costs too much; above them every batch is large anyway.
_WORTHWHILE = range(10_000, 100_000)


class _SpendingPilot(Pilot):
    def __init__(self, evaluator: Evaluator, sounding: Batch) -> None:
        super().__init__(evaluator, [Subset(0.0)], _SOUNDING_SIZE)
        tallies = sounding.tallies[::-1]
        calls = np.array([tally.calls.sum() for tally in tallies]) / _SOUNDING_SIZE
        self._thresholds = np.array([tally.subset.threshold for tally in tallies])
        # Calls a sample from each threshold on, and half a stage more: the sounding is rough.
        self._ahead = np.cumsum(calls) - calls + calls.mean() / 2
        self._least = 2 * calls.mean()

    def size(self, stage: int) -> int:
        ledger = self._evaluator.ledger
        if self._outer is None:
            ahead = self._ahead[-1] + 1
        else:
            ahead = np.interp(self._outer.threshold, self._thresholds, self._ahead)
        size = min(int(ledger.remaining / max(ahead, self._least)), largest_batch(ledger))
        return max(size, _SOUNDING_SIZE) * self._growth


def spending_pilot(chains: Chains) -> Pilot | None:
    """A pilot sized to what is left of the budget; None where an ordinary one is as good."""
    evaluator, ledger = chains.evaluator, chains.evaluator.ledger
    if ledger.remaining not in _WORTHWHILE:
        return None
    with ledger.at_most(ledger.remaining // 8):
        schedule = Pilot(evaluator, [Subset(0.0)], _SOUNDING_SIZE, _SOUNDING_SURVIVORS)
        sounding = run_batch(schedule, chains)
    if sounding.out_of_calls or not sounding.probability:
        return None
    # A few stages lose little by being split, and gain from sizes fitted to their variances.
    return _SpendingPilot(evaluator, sounding) if len(sounding.tallies) > 4 else None
