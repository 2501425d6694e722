"""Independent batches through the same sets, pooled into one estimate in constant memory."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import stdtrit

from .._types import Floats, Ints
from ..levels._refinement import Subset
from ..results._distribution import Curve, Histogram, tail_slopes
from ._mixture import Proposal
from ._population import tuned_step
from ._stages import Batch, Tally

NORMAL_95 = 1.959964  # the normal quantile of 0.975
# What the prior slope is worth. A free choice: more is steadier, but slower to correct.
_PRIOR_FAILURES = 50
# Free choices: enough for a plot, in at most 8 MB.
_MOST_FAILURE_SAMPLES, _MOST_FAILURE_ENTRIES = 1000, 2**20


@dataclass
class StageTotals:
    subset: Subset
    step: float
    move_calls: Ints
    judge_calls: Ints
    samples: int = 0
    inside: int = 0
    scatter: float = 0.0
    moves: int = 0
    accepted: int = 0

    def add(self, tally: Tally) -> None:
        self.samples += tally.samples
        self.inside += tally.inside
        self.scatter += tally.scatter
        self.moves += tally.moves.made
        self.accepted += tally.moves.accepted
        self.move_calls = self.move_calls + tally.move_calls
        self.judge_calls = self.judge_calls + tally.judge_calls

    @property
    def share(self) -> float:
        """The conditional probability, kept off 0 and 1, where a variance would vanish."""
        return (self.inside + 0.5) / (self.samples + 1)

    @property
    def autocorrelation(self) -> float:
        independent = self.inside * (1 - self.inside / self.samples)
        return max(self.scatter / independent - 1, 0.0) if independent else 0.0

    @property
    def unit_variance(self) -> float:
        """The stage's relative variance, times its samples."""
        return (1 - self.share) * (1 + self.autocorrelation) / self.share


class Pool:
    def __init__(
        self, pilot: Batch, rng: np.random.Generator, proposal: Proposal | None = None
    ) -> None:
        assert pilot.last is not None
        self.weighted = proposal is not None  # the samples come from an importance density
        self._proposal = proposal
        none = np.zeros_like(pilot.tallies[0].judge_calls)
        self.stages = [StageTotals(t.subset, t.moves.step, none, none) for t in pilot.tallies]
        for stage, tally in zip(self.stages, pilot.tallies, strict=True):
            stage.add(tally)
        # Frozen, so that a batch's weight cannot depend on how it turned out.
        self._unit_variances = np.array([stage.unit_variance for stage in self.stages])
        self._rng = rng
        self.histogram = Histogram(np.concatenate(pilot.values), np.concatenate(pilot.weights))
        dim = pilot.last[0].samples.z.shape[1]
        self.failure_z, self._failure_keys = np.empty((0, dim)), np.empty(0)
        self._weight = self._total = self._squares = self._fourths = self._foreseen = 0.0
        self._grown, self._correction = False, 1.0
        self._slopes, self._shifts = np.zeros(2), np.zeros(dim)
        self._add_estimate(pilot, [tally.samples for tally in pilot.tallies])

    def add(self, batch: Batch, sizes: list[int]) -> None:
        for stage, tally in zip(self.stages, batch.tallies, strict=False):
            stage.add(tally)
            stage.step = tuned_step(tally.moves.step, tally.moves.accepted, tally.moves.made)
        self._add_estimate(batch, sizes)
        self._grown = True

    def stopped(self) -> Self:
        """Correct P for having sampled until the error was small enough.

        A plain count is small enough at a set number k of failures, which lucky runs reach
        sooner: they are too high by 1 / k on average. Where there are chains or weights, a lucky
        run also has a larger spread, and the two effects all but cancel.
        """
        (first, *later) = self.stages
        if self._grown and not (later or self.weighted) and 0 < first.inside < first.samples:
            self._correction = first.inside / (first.inside + 1)
        return self

    def _add_estimate(self, batch: Batch, sizes: list[int]) -> float:
        """Returns the batch's weight."""
        # The inverse variance of a product, which for a small batch is far above the stages' sum.
        weight = 1 / float(np.expm1(min(np.log1p(self._unit_variances / sizes).sum(), 50)))
        if self._proposal:
            least = self._proposal.least_variance(self._proposal.mixture)
            self._foreseen += weight**2 * least / sizes[0]
        parts = weight * batch.probability * batch.influence
        self._weight += weight
        self._total += weight * batch.probability
        self._squares += float((parts**2).sum())
        self._fourths += float((parts**4).sum())
        values, weights = np.concatenate(batch.values), np.concatenate(batch.weights)
        self.histogram.add(values, weight * weights, np.concatenate(batch.errors))
        if len(batch.tallies[0].judge_calls) > 1 or batch.errors[-1].any():
            slopes = tail_slopes(values, weights, batch.probability)
            self._slopes += weight * batch.probability * slopes
        self._keep_failures(batch, weight * batch.probability)
        return weight

    def _keep_failures(self, batch: Batch, weight: float) -> None:
        assert batch.last is not None
        population, verdict = batch.last
        failed = population.rows[verdict.value[population.rows] <= 0]
        if len(failed) == 0 or weight == 0:
            return
        z = population.samples.z
        shares = np.bincount(failed, minlength=len(z)) * (weight / len(failed))
        self._shifts += np.einsum("n,ni->i", shares[shares > 0], z[shares > 0])
        # The smallest of these random keys are a fair sample of all batches' failures.
        keys = np.log(self._rng.standard_exponential(len(failed)) * len(failed)) - np.log(weight)
        keys, old = np.r_[self._failure_keys, keys], len(self._failure_keys)
        kept = np.argsort(keys)[: min(_MOST_FAILURE_SAMPLES, _MOST_FAILURE_ENTRIES // z.shape[1])]
        stay, enter = kept[kept < old], kept[kept >= old]
        self.failure_z = np.concatenate([self.failure_z[stay], z[failed[enter - old]]])
        self._failure_keys = keys[np.r_[stay, enter]]

    def curve(self) -> Curve | None:
        curve = self.histogram.curve(self._weight if self.weighted else None)
        if curve is None:
            return None
        corrections = np.where(curve.y <= 0, self._correction, 1)
        return replace(curve, probability=corrections * curve.probability)

    @property
    def probability(self) -> float:
        return min(self._correction * self._total / self._weight, 1.0)

    @property
    def input_shifts(self) -> Floats | None:
        """The mean of the standard normal inputs, given failure."""
        return self._shifts / self._total if self._total else None

    def tail_length(self, prior: float) -> float:
        """The change in G that moves ln P by one; `prior` steadies it while failures are few."""
        if self._total == 0:
            return prior
        # Coarse values drain the window on the side that they err toward, so take the other.
        slope, failures = self._slopes.max() / self._total, self.stages[-1].inside
        slope = (failures * slope + _PRIOR_FAILURES / prior) / (failures + _PRIOR_FAILURES)
        return 1 / slope if slope else np.inf

    @property
    def stage_variance(self) -> float:
        """The relative variance were the stages independent."""
        return sum(stage.unit_variance / stage.samples for stage in self.stages)

    @property
    def cov(self) -> float:
        """From the families, which include the correlation between stages.

        Their spread comes out low just when the large families are missing, so the sum over the
        stages, which is steadier and on average smaller, serves as a floor. So does the
        variance that a proposal foresees.
        """
        if self._total == 0:
            return np.inf
        floor = max(self.stage_variance, self._foreseen / self._weight**2)
        return float(np.sqrt(max(self._squares / self._total**2, floor)))

    @property
    def half_width(self) -> float:
        """Of the 95% interval for ln P: Student's t, for a variance that few families carry."""
        if self._fourths == 0:
            return NORMAL_95 * self.cov
        families = (self.cov * self._total) ** 4 / self._fourths
        return float(stdtrit(max(2 * families - 1, 1), 0.975)) * self.cov
