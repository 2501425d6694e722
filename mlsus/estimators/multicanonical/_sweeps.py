"""One sweep of multicanonical chains down the ranges is a batch; the pool of such batches."""

import numpy as np

from ..._types import Floats, Ints, Mask
from ...levels._refinement import Subset, Verdict
from ...levels._samples import Samples
from ...results._distribution import Histogram
from ...sampling._pool import Pool, StageTotals
from ...sampling._population import Moves, Population
from ...sampling._stages import Batch, Tally
from ._walks import States, Visits, Walker

_FAILURES_KEPT = 1000  # as many as a result holds


def sweep(walker: Walker, ranges: list[tuple[int, int]], chains: int, room: int) -> Batch:
    """Each range's visits give its distribution; those below its cut seed the next range."""
    bins, ledger = walker.bins, walker.ledger
    batch, start = Batch(influence=np.zeros(chains)), ledger.calls
    seeds = walker.start(chains)
    _set_failures(batch, seeds.take(np.arange(0)), walker)
    for top, cut in ranges:
        threshold = float(bins.edges[cut])
        # P is settled in the range that holds 0; those beneath it only extend the distribution.
        goal = max(threshold, 0.0) if bins.edges[top] > 0 else threshold
        visits = walker.walk(seeds, bins.log_weights(top, cut), goal, room)
        weights = visits.weight * (batch.reach / visits.weight.sum())
        inside = visits.value <= threshold
        if goal >= 0:
            parts = _influence(visits, visits.value <= goal)
            batch.influence += np.bincount(seeds.family[visits.chain], parts, chains)
        if goal == 0 and visits.kept:
            _set_failures(batch, visits.kept.draw(min(_FAILURES_KEPT, len(visits.kept))), walker)
        batch.tallies.append(_tally(visits, inside, threshold, ledger.calls - start))
        batch.reach, start = float(weights[inside].sum()), ledger.calls
        leaving = ~inside | (cut == 0)
        batch.values.append(visits.value[leaving])
        batch.weights.append(weights[leaving])
        batch.errors.append(np.zeros(np.count_nonzero(leaving)))
        if leaving.all():
            break
        seeds = visits.kept.draw(chains)
    return batch


def _influence(visits: Visits, inside: Mask) -> Floats:
    """Each visit's first-order part in the logarithm of the weighted share that is `inside`."""
    held = visits.weight[inside].sum()
    return visits.weight * (inside / held - 1 / visits.weight.sum()) if held else 0 * visits.weight


def _tally(visits: Visits, inside: Mask, threshold: float, calls: Ints) -> Tally:
    count, moves = int(inside.sum()), Moves(1.0, len(inside), visits.accepted)
    variance = float((np.bincount(visits.chain, _influence(visits, inside)) ** 2).sum())
    return Tally(
        Subset(threshold), len(inside), count, variance * count**2, moves, calls, 0 * calls
    )


def _set_failures(batch: Batch, failures: States, walker: Walker) -> None:
    each = np.arange(len(failures.z))
    population = Population(Samples.unsolved(failures.z, walker.ledger), each, each, each)
    batch.last = population, Verdict(each >= 0, failures.value, np.full(len(each), walker.level))


def weighted_values(batch: Batch) -> tuple[Floats, Floats]:
    return np.concatenate(batch.values), np.concatenate(batch.weights)


class SweepPool(Pool):
    """The pilot and the sweeps, pooled; from the first sweep on, the stages are the ranges."""

    def __init__(
        self, pilot: Batch, deepest: tuple[Floats, Floats], rng: np.random.Generator
    ) -> None:
        super().__init__(pilot, rng)
        self._pilot_weight = self._weight
        self._pilot_sizes = np.array([tally.samples for tally in pilot.tallies])
        self.pilot_calls = sum(int(tally.calls.sum()) for tally in pilot.tallies)
        self.ranges: list[StageTotals] = []
        values, weights = weighted_values(pilot)
        self.histogram = Histogram(*deepest)
        self.histogram.add(values, self._weight * weights, np.zeros(len(values)))

    def add_sweep(self, batch: Batch, worth: float) -> float:
        """Weigh the batch as a pilot `worth` times as large, and return that weight in pilots."""
        for index, tally in enumerate(batch.tallies):
            if index == len(self.ranges):
                none = tally.judge_calls
                self.ranges.append(StageTotals(tally.subset, tally.moves.step, none, none))
            self.ranges[index].add(tally)
        self.stages = self.ranges
        return self._add_estimate(batch, list(worth * self._pilot_sizes)) / self._pilot_weight

    @property
    def stage_variance(self) -> float:
        return sum(s.unit_variance / s.samples for s in self.stages if s.subset.threshold >= 0)

    @property
    def deepest_cov(self) -> float:
        """The relative error of the probability at the lowest edge."""
        return float(np.sqrt(super().stage_variance))
