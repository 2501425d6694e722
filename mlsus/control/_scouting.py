"""Where to explore, and the samples near the threshold that the errors are calibrated on."""

from dataclasses import dataclass

import numpy as np

from .._types import Ints
from ..execution._ledger import Ledger
from ..levels._divergence import follow_differences
from ..levels._samples import Samples
from ..results._distribution import tail_slopes
from ..sampling._population import Population
from ..sampling._stages import Batch

_PROBES = 24  # samples, which tell the size of a difference between levels to a fifth


@dataclass(frozen=True)
class NearLimitState:
    """Samples about the edge of failure, in random order, and how steep P is there."""

    samples: Samples
    rows: Ints
    tail_length: float  # the change in G that moves ln P by one


def tail_length(batch: Batch) -> float:
    """The change in G that moves ln P by one."""
    values, weights = np.concatenate(batch.values), np.concatenate(batch.weights)
    slopes = tail_slopes(values, weights, batch.probability)
    return float(np.count_nonzero(slopes) / slopes.sum()) if slopes.any() else np.inf


def near_threshold(batch: Batch, rng: np.random.Generator, least: int = 0) -> tuple[Samples, Ints]:
    """The last stage's distinct failures, and as many of the nearest safe samples, shuffled."""
    assert batch.last is not None
    population, verdict = batch.last
    failures = np.count_nonzero(verdict.value <= 0)
    count = max(2 * failures, 0 if failures else 100, 8, least)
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
