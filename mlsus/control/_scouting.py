"""A cheap first descent on one coarse level, which finds samples to calibrate the errors on."""

from dataclasses import dataclass

import numpy as np

from .._types import Ints
from ..execution._ledger import Ledger, OutOfCalls
from ..execution._run import Descent, Leads, Run
from ..levels._divergence import follow_differences
from ..levels._refinement import Evaluator, Subset
from ..levels._samples import Samples
from ..results._distribution import tail_slopes
from ..sampling._kernel import Kernel, calls_per_move
from ..sampling._population import Chains, Population
from ..sampling._schedules import Pilot
from ..sampling._stages import Batch, run_batch
from ._allocation import largest_batch

# Free choices: more samples give a better first view of G and its errors, at a cost to every run.
_SCOUTS, _PROBES = 400, 24


@dataclass(frozen=True)
class NearLimitState:
    """Samples about the edge of failure, in random order, and how steep P is there."""

    samples: Samples
    rows: Ints
    tail_length: float  # the change in G that moves ln P by one


def scout(run: Run, kernel: Kernel) -> tuple[NearLimitState, float]:
    """Descend on the coarsest informative level; also gives the relative variance times calls."""
    ledger, rng, before = run.ledger, run.rng, run.ledger.remaining
    evaluator = Evaluator(ledger, fixed_level=informative_level(ledger, rng))
    affordable = ledger.remaining // (50 * calls_per_move(kernel))
    size = min(_SCOUTS, largest_batch(ledger), max(affordable, 10))
    batch = run_batch(Pilot(evaluator, [Subset(0.0)], size), Chains(evaluator, kernel, rng))
    if batch.out_of_calls:
        raise OutOfCalls
    calls = before - ledger.remaining
    tell_of_descent(run, batch, evaluator.fixed_level)
    length = tail_length(batch)
    variance = sum((t.scatter + 1) / max(t.inside, 1) ** 2 for t in batch.tallies)
    return NearLimitState(*near_threshold(batch, rng), length), variance * calls


def tail_length(batch: Batch) -> float:
    """The change in G that moves ln P by one."""
    values, weights = np.concatenate(batch.values), np.concatenate(batch.weights)
    slopes = tail_slopes(values, weights, batch.probability)
    return float(np.count_nonzero(slopes) / slopes.sum()) if slopes.any() else np.inf


def near_threshold(batch: Batch, rng: np.random.Generator) -> tuple[Samples, Ints]:
    """The last stage's distinct failures, and as many of the nearest safe samples, shuffled."""
    assert batch.last is not None
    population, verdict = batch.last
    failures = np.count_nonzero(verdict.value <= 0)
    count = max(2 * failures, 0 if failures else 100, 8)
    return population.samples, rng.permutation(np.argsort(verdict.value, kind="stable")[:count])


def informative_level(ledger: Ledger, rng: np.random.Generator) -> int:
    """The first level that differs from the next by less than G itself varies."""
    if ledger.levels == 1:
        return 0
    count = min(_PROBES, max(ledger.remaining // (20 * ledger.levels), 2))
    probes = Population.draw(count, ledger, rng)
    probes.samples.solve(ledger, probes.rows, 0)
    for level in range(ledger.levels - 1):
        probes.samples.solve(ledger, probes.rows, level + 1)
        pair = probes.samples.values[:, level : level + 2]
        coarse, fine = pair[np.isfinite(pair).all(axis=1)].T
        if len(fine) and np.abs(fine - coarse).mean() <= 0.8 * np.abs(fine - fine.mean()).mean():
            return level
        if (pair[:, 0] == pair[:, 1]).all() or (len(fine) > 1 and np.ptp(fine) == 0 < level):
            return level
    if len(fine) > 1 and not ledger.has_bounds:
        # The scouts would all be solved on the finest level, so first see that it is worth it.
        spread = float(fine.std())
        follow_differences(ledger, probes.samples, probes.rows, probes.samples, spread, spread)
    return ledger.levels - 1


def tell_of_descent(run: Run, batch: Batch, level: int) -> Leads:
    if run.after_descent is None or batch.out_of_calls or batch.last is None:
        return Leads()
    population, verdict = batch.last
    failed = verdict.value[population.rows] <= 0
    failures = population.samples.z[population.rows[failed]]
    values, weights = np.concatenate(batch.values), np.concatenate(batch.weights)
    descent = Descent(
        batch.probability, failures, population.family[failed], values, weights, level
    )
    run.after_descent(descent)
    return descent.leads
