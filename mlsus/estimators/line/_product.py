"""P as a product: the mean over lines on the first level, and a ratio for each correction.

One ratio is what the probes find, over what the roots promise. The others lead from each level to
the next. All are taken on lines that the mean holds too, so their errors are correlated.
"""

import numpy as np
from scipy.special import stdtrit

from ..._types import Floats, Ints
from ._batch import LineBatch

# Among n lines, a kind that has this count over n as its share may well be absent. So no variance
# is taken below what such lines would add, were each worth nothing.
_UNSEEN = 2.0
_PRIOR_LINES = 4  # what a finer ratio's prior is worth; a free choice
# The limits of a `typical_factors`. Free choices: it may raise a change far, but hardly lower it.
_LIKE_TYPICAL = (0.8, 3.0)
# Past so many lines an entry holds the sum of several, so that memory hardly grows with the run.
_ENTRIES, _LEAST_ENTRIES = 10_000, 64


class Term:
    """One factor: the lines' sum of what is `above`, over their sum of what is `below`."""

    def __init__(self, level: int) -> None:
        self.level, self.count, self.calls = level, 0, 0
        self.above, self.below = np.empty(0), np.empty(0)
        self.entries = np.empty(0, dtype=np.intp)  # the same for the same lines, on every term
        # The same lines' changes on the level before, and their sum there.
        self.earlier = np.zeros(2)
        self.heaviest = self._gained = self._lost = 0.0

    def __len__(self) -> int:
        return self.count

    def add(self, above: Floats, below: Floats, entries: Ints, calls: int) -> None:
        """`entries` and `below` are those of a whole batch, and `above` of its first lines."""
        below, own = below[: len(above)], entries[: len(above)] - entries[0]
        self.above = np.concatenate([self.above, np.bincount(own, above)])
        self.below = np.concatenate([self.below, np.bincount(own, below)])
        self.entries = np.concatenate([self.entries, entries[0] + np.arange(own.max() + 1)])
        self.count, self.calls = self.count + len(above), self.calls + calls
        self.heaviest = max(self.heaviest, float(above.max()))
        self._gained += float(np.maximum(above - below, 0).sum())
        self._lost += float(np.maximum(below - above, 0).sum())
        self.factor = float(self.above.sum() / self.below.sum()) if self.below.any() else 0.0
        if self.factor:
            # Each entry's first-order part in the error of the factor's logarithm.
            self.influences = self.above / self.above.sum() - self.below / self.below.sum()
            squares = float((self.influences**2).sum()) * self.count
            self.variance = squares * len(self.above) / max(len(self.above) - 1, 1)  # of one line

    @property
    def gained(self) -> float:
        """The share of what is above that its own line lacked below."""
        return self._gained / float(self.above.sum())

    @property
    def movement(self) -> float:
        """The mean size of the lines' changes in ln P, whatever their sign: ln r for a ratio r."""
        return _in_logs(self._gained + self._lost, self.above.sum() + self.below.sum())


def _in_logs(change: float, total: float) -> float:
    return float(2 * np.arctanh(min(change / max(total, 1e-300), 1 - 1e-9)))


def typical_factors(ratios: list[Term]) -> Floats:
    """What makes each ratio's change that of typical lines.

    A line that moves little on one level tends to on the next, so the few on a fine level are
    judged by how they compare with the many on the level before.
    """
    factors = np.ones(len(ratios))
    for index in range(1, len(ratios)):
        if own := _in_logs(*ratios[index].earlier):
            typical = factors[index - 1] * ratios[index - 1].movement
            factors[index] = np.clip(typical / own, *_LIKE_TYPICAL)
    return factors


class Product:
    def __init__(self, first: int, expected_variance: float, expected_worth: int) -> None:
        self.mean, self.probes = Term(first), Term(first)
        self.ratios: list[Term] = []
        self._expected = expected_variance, expected_worth
        self.unseen_variance = 0.0  # of lines heavier than any drawn, which the pilot points to

    @property
    def terms(self) -> list[Term]:
        return [self.mean, self.probes, *self.ratios]

    def add_mean(self, batch: LineBatch, calls: int) -> Ints:
        """Returns the entry of each of the batch's lines."""
        share = max(_ENTRIES * len(batch) // (len(self.mean) + len(batch)), _LEAST_ENTRIES)
        entries = len(self.mean.entries) + np.arange(len(batch)) % share
        self.mean.add(batch.masses(batch.first), np.ones(len(batch)), entries, calls)
        return entries

    def add_probes(self, batch: LineBatch, entries: Ints, calls: int) -> None:
        self.probes.add(batch.probed.sum(axis=1), batch.masses(batch.first), entries, calls)

    def add_ratio(self, batch: LineBatch, entries: Ints, calls: int) -> None:
        """That of the batch's deepest level."""
        level = batch.deepest
        if level > self.mean.level + len(self.ratios):
            self.ratios.append(Term(level))
        term = self.ratios[level - self.mean.level - 1]
        fine, coarse = batch.masses(level), batch.masses(level - 1)
        term.add(fine, coarse, entries, calls)
        if level - 2 >= batch.first:
            pair = coarse[: len(fine)], batch.masses(level - 2)[: len(fine)]
            term.earlier += np.abs(pair[0] - pair[1]).sum(), np.sum(pair)

    @property
    def probability(self) -> float:
        return float(np.prod([term.factor for term in self.terms]))

    @property
    def counts(self) -> Floats:
        return np.array([len(term) for term in self.terms], dtype=float)

    @property
    def variances(self) -> Floats:
        """For each term, of one line. Few lines tend to understate it, so each has a floor."""
        own, (expected, worth), count = self.mean.variance, self._expected, len(self.mean)
        blended = (count * own + worth * expected) / (count + worth)
        variances = [max(own, blended) + self.unseen_variance + _UNSEEN / count]
        variances.append(self.probes.variance + _UNSEEN / len(self.probes))
        movements = typical_factors(self.ratios) * [term.movement for term in self.ratios]
        shape = 0.0  # a line's variance over its squared movement, which levels tend to share
        for term, movement in zip(self.ratios, np.minimum(movements, 1), strict=True):
            prior, count = shape * movement**2, len(term)
            blended = (count * term.variance + _PRIOR_LINES * prior) / (count + _PRIOR_LINES)
            variances.append(max(term.variance, blended) + _UNSEEN / count * movement**2)
            shape = max(term.variance, blended) / movement**2 if movement else 0.0
        return np.array(variances)

    def error(self) -> tuple[float, float]:
        """The coefficient of variation, and the half width of the 95% interval for ln P."""
        total, apart = np.zeros(len(self.mean.entries)), 0.0
        for term in self.terms:
            total[term.entries] += term.influences
            apart += float((term.influences**2).sum())
        variance = float((self.variances / self.counts).sum())
        # The terms' covariances, which are noisy, and so may take off only a part.
        variance += max(float((total**2).sum()) - apart, -0.3 * variance)
        carriers = variance**2 / max(float((total**4).sum()), 1e-300)
        cov = float(np.sqrt(variance))
        return cov, float(stdtrit(min(max(2 * carriers - 1, 1), 1e6), 0.975)) * cov
