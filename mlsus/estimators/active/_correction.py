"""The estimate: the surrogate's P, plus what true calls at a random few of its samples change.

Each call is drawn with a known probability, so the sum is unbiased however wrong the surrogate is.
A good one only makes it cheap.
"""

import numpy as np
from scipy.special import ndtr

from ..._types import Floats, Ints, Mask
from ...sampling._mixture import effective_count
from ._guide import Cloud

# The calls go where the side is in doubt, where failure is predicted, into a rim around that, and
# anywhere else. Free choices: the last three serve when the surrogate is sure and wrong.
_SHARES = np.array([0.35, 0.2, 0.3, 0.15])
_RIM = 1.5  # its probability, over P
# Calls that all agree do not show that none would disagree. So each side counts this many
# disagreements more, as Jeffreys' interval for a proportion does. A region that the search had to
# find tends to end in a jump, which the surrogate misplaces; that count is a free choice.
_UNSEEN, _UNSEEN_IF_HIDDEN = 0.5, 2.0


class Correction:
    def __init__(self, cloud: Cloud, anchors: Floats) -> None:
        """The rim takes in the half-space beyond each of the `anchors`."""
        self.cloud, (mean, std) = cloud, cloud.prediction
        self._order = np.argsort(mean / std, kind="stable")
        failing = mean <= 0
        sides = [cloud.weights * failing, cloud.weights * (_rim(cloud, anchors) & ~failing)]
        parts = np.array([cloud.doubts, *sides, ~failing])
        totals = parts.sum(axis=1)
        parts, shares = parts[totals > 0] / totals[totals > 0, None], _SHARES[totals > 0]
        self._odds = np.einsum("k,kn->n", shares / shares.sum(), parts) + 1e-300
        self._worth = cloud.weights / self._odds / cloud.probability  # of a disagreement, in P
        typical = np.array([np.average(self._worth, weights=side) for side in sides if side.any()])
        self._unseen = (_UNSEEN_IF_HIDDEN if len(anchors) else _UNSEEN) * float(typical @ typical)
        self._expected = float((cloud.doubts / cloud.probability) ** 2 @ (1 / self._odds))
        self.rows: Ints = np.empty(0, dtype=np.intp)
        self.values = np.empty(0)

    def draw(self, count: int, rng: np.random.Generator) -> Ints:
        """Evenly along the chance of failure, which errs less than the error bar allows for."""
        edges = np.cumsum(self._odds[self._order])
        marks = (np.arange(count) + rng.random(count)) / count * edges[-1]
        return self._order[np.minimum(np.searchsorted(edges, marks), len(edges) - 1)]

    def add(self, rows: Ints, values: Floats) -> None:
        self.rows, self.values = np.r_[self.rows, rows], np.r_[self.values, values]

    @property
    def worths(self) -> Floats:
        """The share of P that each call stands for."""
        return self._worth[self.rows] / len(self.rows)

    @property
    def probability(self) -> float:
        return min(self.cloud.probability * self._factor, 1.0)

    @property
    def cov(self) -> float:
        count = len(self.rows)
        of_calls = (self._variance + self._unseen / count) / count / self._factor**2
        return float(np.sqrt(of_calls + self.cloud.cov**2))

    def calls_needed(self, cov: float) -> float:
        """In all, by the surrogate's own doubt and by the calls so far."""
        allowed = max(cov**2 - self.cloud.cov**2, 1e-12) * self._factor**2
        variance = self._variance
        return float(variance + np.sqrt(variance**2 + 4 * allowed * self._unseen)) / (2 * allowed)

    def failures(self, rng: np.random.Generator) -> Floats:
        """Of the true ones, as many with equal weights as they are worth."""
        rows = self.rows[self.values <= 0]
        if len(rows) == 0:
            return self.cloud.z[:0]
        edges, count = np.cumsum(self._worth[rows]), round(effective_count(self._worth[rows]))
        marks = (np.arange(count) + rng.random()) / count * edges[-1]
        return self.cloud.z[rng.permutation(rows[np.searchsorted(edges, marks)])]

    @property
    def _terms(self) -> Floats:
        chances = self.cloud.prediction.chance[self.rows]
        return self._worth[self.rows] * ((self.values <= 0) - chances)

    @property
    def _variance(self) -> float:
        """Of one call: as seen, unless the surrogate itself expects more."""
        seen = float(np.mean(self._terms**2)) if len(self.rows) else 0.0
        return max(seen, self._expected * min(self._factor, 1))

    @property
    def _factor(self) -> float:
        """Were the surrogate far too gloomy, the difference could pass below the plain count."""
        if len(self.rows) == 0:
            return 1.0
        factor = 1 + float(self._terms.mean())
        return factor if factor > 0.3 else max(float(self.worths[self.values <= 0].sum()), 1e-3)


def _rim(cloud: Cloud, anchors: Floats) -> Mask:
    mean = cloud.prediction.mean
    order = np.argsort(mean, kind="stable")
    rim = np.zeros(len(cloud), dtype=bool)
    rim[order] = np.cumsum(cloud.weights[order]) <= (1 + _RIM) * cloud.probability
    # One far likelier than that is the tangent of a narrow region, and mostly safe.
    anchors = anchors[ndtr(-np.linalg.norm(anchors, axis=1)) < _RIM * cloud.probability]
    beyond = np.einsum("ni,ki->nk", cloud.z, anchors) >= (anchors**2).sum(axis=1)
    return rim | beyond.any(axis=1)
