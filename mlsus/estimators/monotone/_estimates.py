"""Estimates of P between the bounds. Each draws its own next point, and learns from the outcome."""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from ..._types import Floats
from ...sampling._pool import NORMAL_95
from ._evidence import Evidence
from ._guides import Guide

CANDIDATES = 512  # a free choice: more give a better point, and take longer to rank
# The other steps take the guide's best point. A free choice: draws serve the estimate, best points
# the bounds.
_DRAW_EVERY = 3
# Of the density, so that no weight is huge where the guide is wrong; a free choice.
_UNIFORM_SHARE = 0.3


@dataclass(frozen=True)
class Estimate:
    probability: float
    error: float
    interval: tuple[float, float]


class MonteCarlo:
    """Uniform points of the cube, of which only the undecided ones cost a call."""

    def __init__(self) -> None:
        self._failed = self._drawn = 0.0

    def step(self, evidence: Evidence, rng: np.random.Generator) -> None:
        lower, upper = evidence.region.lower, evidence.region.upper
        # Only the numbers of decided points before the next undecided one matter, so draw those.
        failed = rng.geometric(1 - lower / upper) - 1
        mean_safe = rng.gamma(failed + 1) * (1 - upper) / upper
        safe = rng.poisson(mean_safe) if mean_safe < 1e15 else mean_safe
        fails = evidence.fails(evidence.region.sample(1, rng)[0])
        self._failed += failed + fails
        self._drawn += failed + safe + 1

    def estimate(self, lower: float, upper: float) -> Estimate | None:
        from scipy.special import betaincinv

        failed, safe = self._failed, self._drawn - self._failed
        if not (failed and safe):
            return None
        share = failed / self._drawn
        interval = betaincinv([failed, failed + 1], [safe + 1, safe], [0.025, 0.975])
        return Estimate(share, np.sqrt(share * (1 - share) / self._drawn), tuple(interval))


class Uniform:
    """Uniform undecided points; each fails with probability ``(P - lower) / (upper - lower)``."""

    def __init__(self) -> None:
        self._lowers: list[float] = []  # before each failure
        self._uppers: list[float] = []  # before each safe point
        self._bounds: list[tuple[float, float]] = []

    def step(self, evidence: Evidence, rng: np.random.Generator) -> None:
        lower, upper = evidence.region.lower, evidence.region.upper
        if evidence.fails(evidence.region.sample(1, rng)[0]):
            self._lowers.append(lower)
        else:
            self._uppers.append(upper)
        self._bounds.append((lower, upper))

    def estimate(self, lower: float, upper: float) -> Estimate | None:
        """By maximum likelihood, with the interval from the likelihood ratio."""
        if not (self._lowers and self._uppers):
            return None
        grid = np.geomspace(max(lower, 1e-9 * upper), upper, 4002)[1:-1]
        likelihood = sum(np.log(grid - bound) for bound in self._lowers) + sum(
            np.log(bound - grid) for bound in self._uppers
        )
        best = float(grid[np.argmax(likelihood)])
        plausible = np.flatnonzero(likelihood >= np.max(likelihood) - NORMAL_95**2 / 2)
        edges = np.r_[lower, grid, upper][[plausible[0], plausible[-1] + 2]]
        information = sum(1 / ((best - low) * (high - best)) for low, high in self._bounds)
        return Estimate(best, information**-0.5, tuple(edges))


class Guided:
    """Mostly the guide's best point; every third step, sequential importance sampling.

    Such a step draws one of n candidates with probability f, and sees whether it fails (y = 1).
    With q the guide's chances, ``mean(q) + (y - q) / (n f)`` is unbiased for the failing share of
    the undecided region however wrong q is. It weights the estimate from the lower bound by
    ``1 - q`` and that from the upper bound by q.

    Steps count more as the gap narrows and, if the guide `learns` where G changes sign, as it
    grows surer. Another guide's doubt only follows the estimate so far; weights taken from it
    would make every step after a lucky failure count less, and the mean come out too high.
    """

    def __init__(self, guide: Guide, learns: bool = False) -> None:
        self._guide, self._learns, self._steps = guide, learns, 0
        self._draws: list[tuple[float, float, float]] = []  # estimate of P, variance, weight
        self._recent_doubt = 0.25

    def step(self, evidence: Evidence, rng: np.random.Generator) -> None:
        candidates = evidence.region.sample(CANDIDATES, rng)
        self._steps += 1
        if self._steps % _DRAW_EVERY:
            evidence.fails(self._guide.best(evidence, candidates))
        else:
            self._draw(evidence, candidates, rng)

    def _draw(self, evidence: Evidence, candidates: Floats, rng: np.random.Generator) -> None:
        lower, gap = evidence.region.lower, evidence.region.upper - evidence.region.lower
        so_far = self.estimate(lower, lower + gap)
        guess = so_far.probability if so_far else np.sqrt(lower * (lower + gap))
        share = float(np.clip((guess - lower) / gap, 1 / CANDIDATES, 1 - 1 / CANDIDATES))
        chances = self._guide.chances(evidence, candidates, share)
        doubt = chances * (1 - chances) + 1e-9
        density = _UNIFORM_SHARE + (1 - _UNIFORM_SHARE) * np.sqrt(doubt) / np.sqrt(doubt).mean()
        k = rng.choice(CANDIDATES, p=density / density.sum())
        failing = chances.mean() + (evidence.fails(candidates[k]) - chances[k]) / density[k]
        of_draw, of_candidates = float(np.mean(doubt / density)), share * (1 - share) / CANDIDATES
        # A weight that looked at these candidates would favour the steps where few of them fail.
        weight = 1 / (gap**2 * (self._recent_doubt + of_candidates if self._learns else 1))
        self._draws.append((lower + gap * failing, gap**2 * (of_draw + of_candidates), weight))
        self._recent_doubt = (self._recent_doubt + of_draw) / 2

    def estimate(self, lower: float, upper: float) -> Estimate | None:
        if len(self._draws) < 3:
            return None
        values, variances, weights = np.array(self._draws).T
        weights = weights / weights.sum()
        mean = float(weights @ values)
        if mean <= 0:
            return None
        error = np.sqrt(max(weights**2 @ variances, weights**2 @ (values - mean) ** 2))
        spread = np.exp(min(stdtrit(max(1 / (weights @ weights) - 1, 1), 0.975) * error / mean, 99))
        return Estimate(mean, error, (mean / spread, mean * spread))
