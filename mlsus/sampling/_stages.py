"""The stage loop that every subset method shares.

One pass through the sets is a *batch*: an estimate of P, independent of other batches. A schedule
says which sets and how many samples; the pilot's chooses them as it goes, later ones are frozen.
"""

from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from .._types import Floats, Ints, Mask
from ..execution._ledger import OutOfCalls
from ..levels._refinement import Evaluator, Subset, Verdict
from ._mixture import effective_count
from ._population import Chains, Moves, Population


class Schedule(Protocol):
    tunes_steps: bool

    def size(self, stage: int) -> int: ...

    def step(self, stage: int, last_step: float) -> float: ...

    def choose(self, stage: int, population: Population) -> tuple[Subset, Verdict] | None:
        """The stage's set with each sample judged, or None to try again with a new `size`."""


@dataclass(frozen=True)
class Tally:
    """One stage of one batch."""

    subset: Subset
    samples: int
    inside: int
    scatter: float  # the variance of `inside`, from the spread between chains or weights
    moves: Moves
    move_calls: Ints
    judge_calls: Ints

    @property
    def calls(self) -> Ints:
        return self.move_calls + self.judge_calls


@dataclass
class Batch:
    tallies: list[Tally] = field(default_factory=list)
    reach: float = 1.0  # the probability of the last set judged
    influence: Floats = field(default_factory=lambda: np.zeros(0))  # of each family, on ln P
    # Every sample leaves once, turned away or at the end: a weighted sample of the law of G.
    values: list[Floats] = field(default_factory=list)
    weights: list[Floats] = field(default_factory=list)
    errors: list[Floats] = field(default_factory=list)
    last: tuple[Population, Verdict] | None = None
    weighted_failures: tuple[Floats, Floats] | None = None  # if drawn from an importance density
    out_of_calls: bool = False
    stages: list[tuple[Population, Verdict]] | None = None  # if they are to be kept

    @property
    def probability(self) -> float:
        if self.tallies and self.tallies[-1].subset.threshold == 0:
            return self.reach
        return float(sum(w[v <= 0].sum() for v, w in zip(self.values, self.weights, strict=True)))

    def failures(self) -> tuple[Population, Floats]:
        """The last stage's failures, and the probability that each distinct one stands for."""
        assert self.last is not None
        population, verdict = self.last
        failed = population.select(np.flatnonzero(verdict.value[population.rows] <= 0))
        return failed, np.bincount(failed.rows).astype(float) * self.probability / (
            len(failed) or 1
        )


def run_batch(schedule: Schedule, chains: Chains, keeps_stages: bool = False) -> Batch:
    batch, seeds, step, entered = Batch(stages=[] if keeps_stages else None), None, 1.0, 1.0
    try:
        while True:
            population, verdict, tally = _run_stage(schedule, chains, batch, seeds, step)
            entered = batch.reach
            _record(batch, population, verdict, tally, chains.evaluator)
            if tally.inside == 0 or tally.subset.threshold == 0:
                break
            seeds = population.select(np.flatnonzero(verdict.inside[population.rows]))
            step = tally.moves.step
    except OutOfCalls:
        batch.out_of_calls = True
    if batch.last is not None:
        population, verdict = batch.last
        _leave(batch, verdict.inside[population.rows], entered, chains.evaluator)
        if population.weights is not None and population.weights[verdict.inside].any():
            failed = verdict.inside
            batch.weighted_failures = population.samples.z[failed], population.weights[failed]
            batch.last = _evenly_weighted(population, verdict, chains.rng)
    return batch


def _run_stage(
    schedule: Schedule, chains: Chains, batch: Batch, seeds: Population | None, last_step: float
) -> tuple[Population, Verdict, Tally]:
    ledger, stage = chains.evaluator.ledger, len(batch.tallies)
    start, chosen = ledger.calls, None
    while chosen is None:
        size, step = schedule.size(stage), schedule.step(stage, last_step)
        if seeds is None:
            population, moves = (
                Population.draw(size, ledger, chains.rng, chains.proposal),
                Moves(step),
            )
        else:
            outer = batch.tallies[-1].subset
            population, moves = chains.regrow(seeds, size, outer, step, schedule.tunes_steps)
        grown = ledger.calls
        chosen = schedule.choose(stage, population)
    subset, verdict = chosen
    inside = verdict.inside[population.rows]
    hits = _masses(population, inside)
    hits = hits * (inside.sum() / hits.sum()) if hits.any() else hits
    scatter = float((np.bincount(population.chain, hits - hits.mean()) ** 2).sum())
    calls = (grown - start, ledger.calls - grown)
    return population, verdict, Tally(subset, size, int(inside.sum()), scatter, moves, *calls)


def _record(
    batch: Batch, population: Population, verdict: Verdict, tally: Tally, evaluator: Evaluator
) -> None:
    inside = verdict.inside[population.rows]
    if not batch.tallies:
        batch.influence = np.zeros(tally.samples)
    hits = _masses(population, inside)
    if hits.any():
        # ln P is a sum of ln(inside / samples); this is each family's first-order part in it.
        part = hits / hits.sum() - 1 / tally.samples
        batch.influence += np.bincount(population.family, part, len(batch.influence))
    batch.tallies.append(tally)
    batch.last = (population, verdict)
    if batch.stages is not None:
        batch.stages.append(batch.last)
    _leave(batch, ~inside, batch.reach, evaluator)
    batch.reach *= float(hits.mean())


def _masses(population: Population, members: Mask) -> Floats:
    return np.where(members, 1.0 if population.weights is None else population.weights, 0.0)


def _leave(batch: Batch, members: Mask, reach: float, evaluator: Evaluator) -> None:
    assert batch.last is not None
    population, verdict = batch.last
    rows = population.rows[members]
    batch.values.append(verdict.value[rows])
    batch.weights.append(_masses(population, members)[members] * (reach / len(population)))
    batch.errors.append(evaluator.likely_errors(population.samples, verdict)[rows])


def _evenly_weighted(
    population: Population, verdict: Verdict, rng: np.random.Generator
) -> tuple[Population, Verdict]:
    """Resample the failures and as much safe probability, for those who count samples."""
    weights = population.weights
    assert weights is not None
    order = np.argsort(verdict.value, kind="stable")
    below, failed = np.cumsum(weights[order]), weights[verdict.inside].sum()
    step = failed / effective_count(weights[verdict.inside])
    marks = np.arange(rng.random() * step, min(2 * failed, below[-1]), step)
    members = order[np.minimum(np.searchsorted(below, marks), len(order) - 1)]
    rows = np.unique(members)
    kept = Verdict(verdict.inside[rows], verdict.value[rows], verdict.level[rows])
    return population.select(members), kept
