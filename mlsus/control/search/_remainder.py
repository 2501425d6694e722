"""What one pass through the stretched sets found outside a cover, and what it rules out."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr, ndtri

from ..._types import Floats, Ints, Mask
from ...levels._samples import Samples
from ...sampling._mixture import Mixture, effective_count, fit_to_clusters
from ...sampling._pool import NORMAL_95, Pool
from ...sampling._stages import Batch
from .._error_budget import RISK
from .._exploring import Exploration
from .._outcome import Summary
from ._cover import BURDEN
from ._stretching import KEPT, LEAST_SHARE, Narrowing, Spread, Stretched

WITHOUT_FAILURE = 1e-9  # stands in for a P of 0: a free choice, amid the usual range
# A lineage of so many samples dies out over eight stages about once in twenty. It is asked of a
# flat region whose share of P is twice the tolerance, and one as likely as P has far more.
LINEAGE = 24


def widened(probability: float, spread: Floats | float) -> Floats:
    """The probability of a half-space, under a spread that is so many times as large."""
    return np.asarray(ndtr(ndtri(probability) / spread))


@dataclass(frozen=True)
class Remainder:
    evaluator: Stretched
    schedule: Narrowing
    batch: Batch
    pool: Pool
    found: float  # the probability that other parts have counted
    tolerance: float
    level_doubt: float  # in ln P
    doubt: float  # likewise, for sets that are not nested
    # The distinct failures, the probability that each stands for, and its first-stage ancestor.
    failures: Floats
    masses: Floats
    families: Ints
    is_protected: bool = False  # each stage had the samples that `protecting` asks for

    @property
    def probability(self) -> float:
        return float(self.masses.sum())

    @property
    def outside(self) -> float:
        """The probability of all failure outside the cover, whatever has been set aside here."""
        return max(float(self.pool.probability * np.exp(self.schedule.regained)), self.probability)

    @property
    def whole(self) -> float:
        return min(self.found + self.outside, 0.5) or WITHOUT_FAILURE

    @property
    def worth(self) -> float:
        """How many independent samples the failures are worth; a family's count as about two."""
        return float(min(len(self.failures), 2 * len(np.unique(self.families))))

    @property
    def cov(self) -> float:
        set_aside = max(1 - self.probability / (self.outside or 1), 0)
        return float(np.sqrt(self.pool.cov**2 + set_aside / max(self.worth, 1)))

    @property
    def excess(self) -> float:
        """From the probability to the upper end of its interval.

        A small pass is log-normal, and most often low. Its few families cannot show that, and the
        correlation between its stages doubles the sum of their variances.
        """
        if not self.probability:
            return 0.0
        last = self.batch.tallies[-1]
        if last.inside <= 2 < last.samples / 16 and self.doubt < 1:  # as good as none seen
            return float(last.inside * 16 / last.samples * self.schedule.reaches[-1])
        variance = self.cov**2 + max(2 * self.pool.stage_variance - self.pool.cov**2, 0)
        upper = NORMAL_95 * np.sqrt(variance + self.doubt**2 + self.level_doubt**2) + variance / 2
        excess = float(min(self.probability * np.expm1(min(upper, 700)), 1))
        # A way that matters would have kept its lineage here, and so could not look this small.
        is_clearly_small = self.is_protected and self.doubt < 1 and self.is_small
        return min(excess, 3 * self.probability) if is_clearly_small else excess

    @property
    def suffices(self) -> bool:
        """Whether its error is within half of the interval that the tolerance allows the whole."""
        return self.excess <= self.tolerance * (self.whole - self.probability)

    @property
    def is_small(self) -> bool:
        """Whether a somewhat larger pass would most likely suffice."""
        return self.doubt < 1 and 4 * self.probability < self.tolerance * self.whole

    @property
    def is_unfinished(self) -> bool:
        """Whether failures were seen and could not be followed down to the inputs' own spread."""
        return self.batch.out_of_calls or self.schedule.is_cut_short

    @property
    def spreads(self) -> Floats:
        return np.array([subset.spread for subset in self.schedule.sets])

    @property
    def sizes(self) -> Floats:
        return np.array([tally.samples for tally in self.batch.tallies], dtype=float)

    def protecting(self, spread: Floats | float, reach: Floats | float) -> Floats:
        """The samples of a stage that keep a lineage in the flat region that is sought."""
        return LINEAGE * reach / widened(max(2 * self.tolerance, LEAST_SHARE) * self.whole, spread)

    @property
    def needed(self) -> Floats:
        return self.protecting(self.spreads, np.array(self.schedule.reaches))

    @property
    def is_thorough(self) -> bool:
        """The chance in a pass's own figures is allowed for by a factor of two."""
        return bool((2 * self.sizes >= self.needed).all())

    @property
    def ruled_out(self) -> float:
        """The probability of a half-space that is all but sure to have samples in every stage."""
        rates = np.minimum(-np.log(RISK) * np.array(self.schedule.reaches) / self.sizes, 0.5)
        return float(ndtr(ndtri(rates) * self.spreads).max())

    @property
    def slope(self) -> float:
        """Of ln P against ln s: as a flat region has it, or as the last stages show."""
        flat, spreads = float(ndtri(self.whole) ** 2 + 1), self.spreads
        if len(spreads) < 3 or not self.batch.probability:
            return flat
        fall = np.log(self.schedule.reaches[-2] / self.batch.probability)
        return float(np.clip(fall / np.log(spreads[-3]), flat, 3 * flat))

    @property
    def calls_to_weigh(self) -> float:
        """About what the tolerance would take, and at least a few such passes."""
        share = self.probability / self.whole
        return self.sizes[1:].sum() * max(self.pool.stage_variance * share / self.tolerance**2, 8)

    def missed_by(self, descent: Exploration) -> "Remainder":
        """Those failures alone that a descent by G would seldom count."""
        missed = ~self.is_led(descent, self.failures)
        missed[~missed] = self._are_out_of_scale(descent, self.failures[~missed])
        # Where G swings along a ray the test errs often, and only a clear majority is another way.
        missed &= self.doubt < 1 or self.masses[missed].sum() > (1 - KEPT) * self.probability
        masses, families = self.masses[missed], self.families[missed]
        return replace(self, failures=self.failures[missed], masses=masses, families=families)

    def is_led(self, descent: Exploration, failures: Floats) -> Mask:
        """Whether a descent by G meets the like of each failure often, halfway down.

        Shrunk by a spread, a failure is typical of that spread's set. G leads to it if so low a
        value of G is not much more common than that set.
        """
        if len(failures) == 0 or len(self.spreads) < 2:
            return np.ones(len(failures), dtype=bool)
        if self.doubt >= 1:
            return self._has_a_slope(descent, failures)
        reaches, own = np.array(self.schedule.reaches[1:]), self.batch.probability
        # Where G hides a way, its value there is a usual one, and must not pass for rare.
        halfway = min(np.sqrt(own / BURDEN), LEAST_SHARE / BURDEN)
        stage = np.abs(np.log(reaches / max(halfway, own / KEPT))).argmin()
        # Both passes are rough, so the descent's P has a say.
        seen = min(reaches[stage] * descent.probability / own, LEAST_SHARE / BURDEN)
        values = self.evaluator.values(failures / self.spreads[stage], descent.level)
        noise = np.exp(np.sqrt((self.pool.stage_variance + descent.pool.stage_variance) / 2))
        return descent.cdf(values) <= BURDEN * min(noise, 3) * max(reaches[stage], seen)

    def _has_a_slope(self, descent: Exploration, failures: Floats) -> Mask:
        """Whether G is low just before each. Where it swings along a ray, no more can be asked."""
        shrinks = np.exp(-np.array([0.3, 1, 3]) / (ndtri(self.whole) ** 2 + 1))
        values = [self.evaluator.values(failures * shrink, descent.level) for shrink in shrinks]
        least = np.where(np.array(values) > 0, values, np.inf).min(axis=0)
        rare = min(BURDEN**2 * descent.probability, LEAST_SHARE + descent.probability)
        return np.asarray(descent.cdf(least) <= rare)

    def _are_out_of_scale(self, descent: Exploration, failures: Floats) -> Mask:
        """Whether G is far deeper at each than the descent's steps, or a level errs far more.

        Chains enter a margin in far larger units by a leap, and then never leave it. A coarse
        level that errs far beyond its bound turns a failure away.
        """
        depths = -self.evaluator.values(failures, descent.level)
        outliers = (depths > BURDEN**2 * descent.tail_length) & (depths < np.inf)
        samples, rows = Samples.unsolved(failures, self.evaluator.ledger), np.arange(len(failures))
        for level in range(self.evaluator.fixed_level) if descent.errors else ():
            assert descent.errors
            samples.values[:, level] = values = self.evaluator.values(failures, level)
            if descent.errors.from_model:
                samples.bound(self.evaluator.ledger, rows, level)
            outliers |= (values > 2 * descent.errors.bound(samples, rows, level)) & (
                values < np.inf
            )
        return outliers

    def summary(self) -> Summary:
        shifts = np.einsum("n,ni->i", self.masses / self.probability, self.failures)
        errors, level = (self.cov, NORMAL_95 * self.cov), self.evaluator.fixed_level
        return Summary(self.probability, *errors, (), self.failures, shifts, None, level)

    def redrawn(self, rng: np.random.Generator) -> "Remainder":
        """Where the sets have lost much, draws about their failures tell the probability."""
        is_lost = self.probability and self.doubt > 1
        if not is_lost:
            return self
        plain = Mixture(0 * self.failures[:1], np.full(1, np.inf), np.ones(1))
        mixture = fit_to_clusters(self.failures, self.worth) or plain
        z, weights = mixture.draw(int(self.sizes[0]), rng)
        weights *= self.evaluator.inside(z, Spread(0.0))
        if effective_count(weights) < 3:
            return self
        masses = self.masses * max(weights.mean() / self.probability, 1)
        return replace(self, masses=masses, doubt=1.0)

    def as_exploration(self) -> Exploration:
        seen = self.batch, self.pool, self.failures, self.masses, self.worth
        return Exploration(self.evaluator.fixed_level, *seen, by_sign=True)
