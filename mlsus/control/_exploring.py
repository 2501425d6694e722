"""One small descent to failure on a cheap level, for a method that then samples about its end."""

from dataclasses import dataclass, field, replace

import numpy as np

from .._types import Floats, Ints
from ..execution._ledger import OutOfCalls
from ..execution._run import Leads, Run
from ..levels._refinement import Evaluator, Subset, Verdict
from ..sampling._pool import Pool
from ..sampling._population import Chains, Population
from ..sampling._schedules import Pilot
from ..sampling._shaking import Shaking
from ..sampling._stages import Batch, run_batch
from ._allocation import largest_batch
from ._scouting import NearLimitState, informative_level, tail_length, tell_of_descent

# Samples a stage. Free choices: twenty survivors show where failure lies, though not its
# probability; half as many follow a side branch; and below a quarter, a descent is not worth it.
_SIZE, _SIDE_SIZE, _LEAST_SIZE = 200, 100, 50
_UNAIDED_SIZE = 1000  # without the wide search the descent must meet every region itself
_NEAREST = 60  # samples that are handed on, to calibrate the levels' errors; a free choice
_USUAL_STAGES = 20  # the budget must pay for so many: ten to descend, as many again to finish
_AS_CHEAP = 1.5  # a finer level that costs at most this factor more is the better guide


class _Recorded(Pilot):
    """Keeps each stage's survivors."""

    def __init__(self, evaluator: Evaluator, size: int) -> None:
        super().__init__(evaluator, [Subset(0.0)], size, min(size // 10, 20))
        self.survivors: list[Population] = []

    def choose(self, stage: int, population: Population) -> tuple[Subset, Verdict] | None:
        if chosen := super().choose(stage, population):
            inside = chosen[1].inside[population.rows]
            self.survivors.append(population.select(np.flatnonzero(inside)))
        return chosen


@dataclass(frozen=True)
class Exploration:
    level: int
    batch: Batch
    pool: Pool
    survivors: list[Population]  # of each stage
    # The distinct failures, with the probability that each stands for.
    failures: Floats = field(repr=False)
    masses: Floats = field(repr=False)
    leads: Leads

    @property
    def probability(self) -> float:
        return self.pool.probability

    @property
    def work(self) -> float:
        """Subset simulation's relative variance times its calls."""
        calls = sum(int(tally.calls.sum()) for tally in self.batch.tallies)
        return self.pool.stage_variance * calls

    @property
    def tail_length(self) -> float:
        return tail_length(self.batch)

    @property
    def worth(self) -> float:
        """How many independent samples the failures are worth; a chain's count as about two."""
        chains = len(np.unique(self.survivors[-1].chain))
        return float(min(len(self.failures), 2 * chains))

    def scouted(self, rng: np.random.Generator) -> tuple[NearLimitState, float]:
        """What `scout` would give, for a method that must know the levels' errors."""
        assert self.batch.last is not None
        population, verdict = self.batch.last
        count = max(2 * np.count_nonzero(verdict.value <= 0), _NEAREST)
        rows = rng.permutation(np.argsort(verdict.value, kind="stable")[:count])
        return NearLimitState(population.samples, rows, self.tail_length), self.work

    def reach(self, stage: int) -> float:
        """The probability of a stage's set."""
        return float(np.prod([t.inside / t.samples for t in self.batch.tallies[: stage + 1]]))

    def followed(self, run: Run, stage: int, members: Ints) -> "Exploration":
        """Descend again from these of a stage's survivors alone, and add the failures reached."""
        evaluator, seeds = Evaluator(run.ledger, fixed_level=self.level), self.survivors[stage]
        begun = Batch(
            tallies=self.batch.tallies[: stage + 1],
            reach=self.reach(stage) * len(members) / len(seeds),
            influence=np.zeros(len(self.batch.influence)),
        )
        schedule = _Recorded(evaluator, _SIDE_SIZE)
        # Three stages below the main descent, a branch is too rare to count.
        with run.ledger.at_most((len(self.survivors) - stage + 2) * _SIDE_SIZE):
            chains = Chains(evaluator, Shaking(), run.rng)
            batch = run_batch(schedule, chains, (begun, seeds.select(members)))
        if batch.out_of_calls or not batch.probability:
            return self
        failures, masses = _distinct(schedule.survivors[-1], batch.probability)
        return replace(
            self, failures=np.vstack([self.failures, failures]), masses=np.r_[self.masses, masses]
        )


def explore(run: Run, level: int | None = None) -> Exploration | None:
    """None if the budget is too small to spare a descent."""
    ledger = run.ledger
    size = min(
        _SIZE if run.wide_search else _UNAIDED_SIZE,
        largest_batch(ledger),
        ledger.remaining // _USUAL_STAGES,
    )
    if size < _LEAST_SIZE:
        return None
    level = coarsest = informative_level(ledger, run.rng) if level is None else level
    # Two finer levels must be left, to show how the levels converge.
    costs = ledger.unit_costs
    while level + 3 < ledger.levels and costs[level + 1] <= _AS_CHEAP * costs[coarsest]:
        level += 1
    evaluator = Evaluator(ledger, fixed_level=level)
    schedule = _Recorded(evaluator, size)
    batch = run_batch(schedule, Chains(evaluator, Shaking(), run.rng))
    if batch.out_of_calls:
        raise OutOfCalls
    failures, masses = np.empty((0, ledger.dim)), np.empty(0)
    if batch.probability:
        failures, masses = _distinct(schedule.survivors[-1], batch.probability)
    leads = tell_of_descent(run, batch, level)
    pool = Pool(batch, run.rng)
    return Exploration(level, batch, pool, schedule.survivors, failures, masses, leads)


def _distinct(failed: Population, probability: float) -> tuple[Floats, Floats]:
    return failed.samples.z, np.bincount(failed.rows).astype(float) * probability / len(failed)
