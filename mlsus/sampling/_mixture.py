"""The importance density: a mixture of shifted standard normals, and how it is fitted."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import logsumexp

from .._types import Floats, Mask

_MOST_CLUSTERS = 6  # a free choice: more follow more regions, each from fewer samples
# Every centre keeps this share of the draws between them, whatever the pilot made of it. A free
# choice: it adds at most a quarter to the second moment where the pilot was right.
_EVEN_SHARE = 0.2


@dataclass(frozen=True)
class Mixture:
    means: Floats  # estimates of the mean failure sample, one for each part of the failure set
    worth: Floats  # how many independent samples each rests on; infinite for a given point
    masses: Floats

    @cached_property
    def centres(self) -> Floats:
        return np.array(list(map(_denoised, self.means, self.worth)))

    @cached_property
    def shares(self) -> Floats:
        return (1 - _EVEN_SHARE) * self.masses / self.masses.sum() + _EVEN_SHARE / len(self.masses)

    def draw(self, size: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Samples, and the ratio of the standard normal density to this one at each."""
        z = rng.standard_normal((size, self.centres.shape[1]))
        z += self.centres[rng.choice(len(self.shares), size, p=self.shares)]
        return z, np.exp(self.log_weights(z))

    def log_weights(self, z: Floats) -> Floats:
        return -logsumexp(self._log_terms(z), axis=1)

    def refitted(self, failures: Floats, weights: Floats) -> "Mixture":
        """Move each centre toward the mean of the failures that it accounts for (cross-entropy)."""
        terms = self._log_terms(failures)
        parts = np.exp(terms - logsumexp(terms, axis=1, keepdims=True))
        parts *= (weights / weights.max())[:, None]
        means, counts = self.means.copy(), np.array([effective_count(part) for part in parts.T])
        for index in np.flatnonzero(counts):
            part = parts[:, index] / parts[:, index].max()
            seen = np.einsum("n,ni->i", part, failures) / part.sum()
            means[index] += (seen - means[index]) * counts[index] / (self.worth + counts)[index]
        return Mixture(means, self.worth + counts, parts.sum(axis=0))

    def _log_terms(self, z: Floats) -> Floats:
        offsets = np.log(self.shares) - (self.centres**2).sum(axis=1) / 2
        return np.einsum("ni,ki->nk", z, self.centres) + offsets


@dataclass
class Proposal:
    """The mixture that a run draws from. It learns between batches, so each stays unbiased."""

    mixture: Mixture
    # A mixture that draws one part of the failure set more than another drifts further that way.
    is_safe: Callable[[Mixture], bool]
    # Of one draw, from failures found another way: a batch cannot show the weights that it missed.
    least_variance: Callable[[Mixture], float] = lambda mixture: 0.0

    def learn(self, failures: Floats, weights: Floats) -> None:
        refitted = self.mixture.refitted(failures, weights)
        if self.is_safe(refitted):
            self.mixture = refitted


def effective_count(weights: Floats) -> float:
    """How many equally weighted samples are worth as much."""
    if not weights.any():
        return 0.0
    scaled = weights / weights.max()
    return float(scaled.sum() ** 2 / (scaled**2).sum())


def fit_to_clusters(failures: Floats, worth: float) -> Mixture | None:
    """A centre for each compact cluster of samples that are `worth` so many independent ones.

    None if they form no few clusters: shifted normals would then miss part of the failure set.
    """
    unchecked, clusters = [failures], []
    while unchecked:
        cluster = unchecked.pop()
        count = max(worth * len(cluster) / len(failures), 1)
        position = _main_coordinate(cluster)
        # The widest variance that so few unit normal samples show by chance, with a margin.
        if position.var() > 2 * (1 + np.sqrt(cluster.shape[1] / max(count, worth / 2))) ** 2:
            unchecked += [cluster[position > 0], cluster[position <= 0]]
        else:
            clusters.append((cluster.mean(axis=0), count))
        if len(unchecked) + len(clusters) > _MOST_CLUSTERS:
            return None
    means, counts = map(np.array, zip(*clusters, strict=True))
    return Mixture(means, counts, counts)


def _main_coordinate(points: Floats) -> Floats:
    """Each point's place along the direction of most spread, by power iteration."""
    centred = points - points.mean(axis=0)
    direction = centred[(centred**2).sum(axis=1).argmax()]
    position = np.zeros(len(points))
    for _ in range(10):
        if not direction.any():
            break
        position = np.einsum("ni,i->n", centred, direction / np.sqrt((direction**2).sum()))
        direction = np.einsum("n,ni->i", position, centred)
    return position


def _denoised(mean: Floats, count: float) -> Floats:
    """Keep the components that stand above noise, and shrink the rest (James-Stein).

    Noise of squared length d in a centre multiplies the variance of the weights by exp(d).
    """
    if count == np.inf:
        return mean
    squares = mean**2 * count
    faint = squares < 2 * np.log(len(mean) + 1)
    return np.where(faint, mean * (1 - 1 / _block_variances(squares, faint)), mean)


def _block_variances(squares: Floats, counted: Mask) -> Floats:
    """For each component, the variance of signal and unit noise in the block around it.

    Neighbouring inputs often matter alike, as the modes of a field do. Blocks merge pairwise
    unless their likelihood says that they differ, so inputs in no such order share one block.
    """
    sums, counts = np.where(counted, squares, 0), counted.astype(float)
    variances, misfit, width = np.ones(len(squares)), np.full(len(squares), np.inf), 1
    while width == 1 or len(sums) > 1:
        pairs, width = np.arange(0, len(sums), 2), 2 * width
        sums, counts, apart = (np.add.reduceat(each, pairs) for each in (sums, counts, misfit))
        variance = np.maximum(sums / np.maximum(counts, 1), 1)
        merged = counts * np.log(variance) + sums / variance + np.log(len(squares))  # the BIC
        block = np.arange(len(squares)) // width
        variances = np.where((merged <= apart)[block], variance[block], variances)
        misfit = np.minimum(merged, apart)
    return variances
