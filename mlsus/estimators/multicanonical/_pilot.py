"""A short subset simulation, from which a multicanonical run takes its first weights and steps."""

from dataclasses import dataclass

import numpy as np

from ..._types import Floats
from ...control._allocation import largest_batch
from ...execution._run import Run
from ...levels._refinement import Evaluator, Subset, Verdict
from ...levels._samples import Samples
from ...sampling._population import Chains, Population
from ...sampling._schedules import Pilot
from ...sampling._shaking import Shaking
from ...sampling._stages import Batch, run_batch
from ._proposals import Proposals
from ._sweeps import weighted_values

# Free choices: a larger pilot gives better first weights, and leaves the sweeps fewer calls.
_LEAST_SIZE, _MOST_SIZE = 100, 500
# A step out of a set is lost to subset simulation, but often passes under the weights. The factor
# is a free choice.
_BOLDER = 2.0


def run_pilot(run: Run, level: int, share: float, low: float = 0.0) -> tuple[Batch, Proposals]:
    """Descend to ``G <= low`` on a `share` of the budget a stage; the batch holds ``G - low``."""
    ledger = run.ledger
    size = min(np.clip(share * ledger.remaining, _LEAST_SIZE, _MOST_SIZE), largest_batch(ledger))
    # Small enough to reach the probability floor, twenty stages down, within the budget.
    size = max(min(size, ledger.remaining // 20), min(ledger.remaining, 20), 2)
    evaluator = _Shifted(ledger, None, level, low)
    pilot = _WatchedPilot(evaluator, int(size))
    batch = run_batch(pilot, Chains(evaluator, Shaking(), run.rng))
    shares = [1.0, *(tally.inside / tally.samples for tally in batch.tallies)][:-1]
    variances = np.maximum([pilot.variances[stage] for stage in range(len(shares))], 1)
    steps = _BOLDER / np.sqrt(variances) * [tally.moves.step for tally in batch.tallies]
    return batch, Proposals(-np.cumsum(np.log(shares)), steps, variances)


def pilot_below(
    run: Run, level: int, share: float, low: float
) -> tuple[tuple[Floats, Floats], Proposals] | None:
    """A weighted sample of G down toward `low`, and its proposals; None if it found no failure."""
    batch, proposals = run_pilot(run, level, share, low)
    if not batch.tallies:
        return None
    values, weights = weighted_values(batch)
    return ((values + low, weights), proposals) if (values + low <= 0).any() else None


@dataclass(frozen=True)
class _Shifted(Evaluator):
    low: float = 0.0

    def judge(self, samples: Samples, subset: Subset) -> Verdict:
        _, value, level = super().judge(samples, subset)
        return Verdict(value - self.low <= subset.threshold, value - self.low, level)


class _WatchedPilot(Pilot):
    """Notes the mean square of the inputs at each stage."""

    def __init__(self, evaluator: Evaluator, size: int) -> None:
        super().__init__(evaluator, [Subset(0.0)], size)
        self.variances: dict[int, float] = {}

    def choose(self, stage: int, population: Population) -> tuple[Subset, Verdict] | None:
        z = population.samples.z
        self.variances[stage] = np.einsum("ni,ni->n", z, z)[population.rows].mean() / z.shape[1]
        return super().choose(stage, population)
