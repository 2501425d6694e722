"""The exploration: one small descent to failure on a cheap level, which every finisher is given."""

from dataclasses import dataclass, field, replace

import numpy as np

from .._types import Floats
from ..execution._ledger import OutOfCalls
from ..execution._run import Run
from ..levels._error_estimate import ErrorEstimate
from ..levels._refinement import Evaluator, Subset
from ..results._distribution import Curve
from ..sampling._pool import Pool
from ..sampling._population import Chains
from ..sampling._schedules import Pilot
from ..sampling._shaking import Shaking
from ..sampling._stages import Batch, run_batch
from ._allocation import largest_batch
from ._scouting import NearLimitState, informative_level, near_threshold, tail_length

# Samples a stage. Twenty survivors show where failure lies, though not its probability; with a
# quarter of them it is only good to calibrate the levels on.
SIZE, LEAST_SIZE = 200, 50
_NEAREST = 60  # samples that are handed on, to calibrate the levels' errors; a free choice
_USUAL_STAGES = 20  # the budget must pay for so many: ten to descend, as many again to finish
_AS_CHEAP = 1.5  # a finer level that costs at most this factor more is the better guide
_STREAM = 0x5C0


@dataclass(frozen=True)
class Exploration:
    level: int
    batch: Batch
    pool: Pool
    # The distinct failures, with the probability that each stands for.
    failures: Floats = field(repr=False)
    masses: Floats = field(repr=False)
    worth: float  # how many independent samples they are worth
    by_sign: bool = False  # they were found by the sign of G, which may show nothing else of them
    nearest: NearLimitState | None = None
    errors: ErrorEstimate | None = None  # of the levels near these failures, once calibrated

    @property
    def probability(self) -> float:
        return float(self.masses.sum())

    @property
    def work(self) -> float:
        """Subset simulation's relative variance times its calls."""
        calls = sum(int(tally.calls.sum()) for tally in self.batch.tallies)
        return self.pool.stage_variance * calls

    @property
    def tail_length(self) -> float:
        return tail_length(self.batch)

    def cdf(self, y: Floats) -> Floats:
        values, weights = np.concatenate(self.batch.values), np.concatenate(self.batch.weights)
        order = np.argsort(values, kind="stable")
        return np.r_[0, np.cumsum(weights[order])][np.searchsorted(values[order], y, "right")]

    def curve_through(self, probability: float) -> Curve | None:
        """Its distribution of G, drawn through P. That is rough, and its error says so."""
        curve, own = self.pool.curve(), self.probability
        if curve is None or self.by_sign or not (0 < own < 1 and 0 < probability < 1):
            return None
        error = self.tail_length * np.hypot(np.log(probability / own), self.pool.cov)
        errors = np.full(len(curve.y), min(error, np.ptp(curve.y)))
        power = np.log(probability) / np.log(own)
        return replace(curve, probability=curve.probability**power, level_error=errors)

    def with_nearest(self, rng: np.random.Generator) -> "Exploration":
        """With the samples to calibrate the levels' errors on, which keep what is solved."""
        if self.nearest:
            return self
        least = 0 if self.batch.tallies[0].samples > SIZE else _NEAREST
        near = NearLimitState(*near_threshold(self.batch, rng, least), self.tail_length)
        return replace(self, nearest=near)


def explore(run: Run, size: int = SIZE) -> Exploration:
    """For a finisher that samples about its failures, with `size` samples a stage if it can."""
    level = coarsest = informative_level(run.ledger, run.rng)
    costs = run.ledger.unit_costs
    # Two finer levels must be left, to show how the levels converge.
    while level + 3 < len(costs) and costs[level + 1] <= _AS_CHEAP * costs[coarsest]:
        level += 1
    return _descend(run, min(size, run.ledger.remaining // _USUAL_STAGES), level, run.rng, run.rng)


def scout(run: Run, level: int | None = None) -> Exploration:
    """For a method with a pilot of its own; `level` is the one that it keeps to, if any.

    Where only the wide search needs it, it changes none of the method's samples.
    """
    ledger, apart = run.ledger, np.random.default_rng([run.seed, _STREAM])
    if level is not None or (ledger.levels == 1 and not ledger.has_bounds):
        return _descend(run, min(SIZE, ledger.remaining // 100), level or 0, apart, apart)
    level = informative_level(ledger, run.rng)
    size = min(2 * SIZE, ledger.remaining // 50)
    return _descend(run, size, level, run.rng, apart).with_nearest(run.rng)


def _descend(
    run: Run, size: int, level: int, rng: np.random.Generator, for_pool: np.random.Generator
) -> Exploration:
    evaluator = Evaluator(run.ledger, fixed_level=level)
    size = max(min(size, largest_batch(run.ledger)), 10)
    schedule = Pilot(evaluator, [Subset(0.0)], size, max(min(size // 10, 20), 5))
    batch = run_batch(schedule, Chains(evaluator, Shaking(), rng))
    if batch.out_of_calls:
        raise OutOfCalls
    failed, masses = batch.failures()
    worth = min(len(masses), 2 * len(np.unique(failed.chain)))  # a chain's count as about two
    return Exploration(level, batch, Pool(batch, for_pool), failed.samples.z, masses, float(worth))
