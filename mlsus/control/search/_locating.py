"""From a few failures of new regions to each region's centre, by longer chains."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc, log_ndtr

from ..._types import Floats
from ...sampling._mixture import Mixture
from ._regions import unit_rows
from ._walker import Walker
from ._wide import Findings

_CHAINS = 24  # at least; a free choice, which fills a batch
_BURN_IN = 30
_LEAST_STEPS, _MOST_STEPS = 40, 200  # between them one an input, which tells regions apart
_STATES_KEPT = 20  # of each chain
# Shaking in a half-space at distance b forgets its start in about this many times b**2 steps.
_MEMORY = 2.5
# Noise of squared length d in a centre multiplies the variance of the weights by exp(d).
_NOISE_LEFT = 1.5
_MOST_WORTH = 400  # beyond it, dropping a centre's faint components does more than sampling


@dataclass(frozen=True)
class Region:
    samples: Floats
    worth: float  # so many independent ones

    @property
    def centre(self) -> Floats:
        return self.samples.mean(axis=0)


def locate(walker: Walker, failures: Floats, found: Findings, negligible: float) -> list[Region]:
    """The regions of `failures`, but for those whose probability is plainly below `negligible`."""
    z = np.repeat(failures, 1 if len(failures) > _CHAINS // 2 else 2, axis=0)
    walker.walk(z, _BURN_IN)
    steps = int(np.clip(walker.ledger.dim, _LEAST_STEPS, _MOST_STEPS))
    states = walker.walk(z, steps, _STATES_KEPT)
    early, late = (half.mean(axis=0) for half in np.array_split(states, 2))
    # The product of two halves leaves out most of the noise that a chain's own square would hold.
    squares = np.maximum((early * late).sum(axis=1), 1)
    radii = (states**2).sum(axis=2).min(axis=0)
    # A chain may stand for many regions like its own, as on a sphere: the wide hits tell how many.
    distances = np.sqrt(squares)
    alike = np.maximum(np.log(found.hit_rate) - log_ndtr(-distances / found.spread), 0)
    most = np.minimum(np.exp(alike + log_ndtr(1 - distances)), chdtrc(z.shape[1], 0.8 * radii))
    states, squares = states[:, most > negligible], squares[most > negligible]
    if len(squares) == 0:
        return []
    group = _groups(states.mean(axis=0), squares)
    regions = []
    for k in np.unique(group):
        memory = _MEMORY * max(float(np.median(squares[group == k])), 4)
        own = states[:, group == k]
        region = Region(own.reshape(-1, z.shape[1]), own.shape[1] * max(steps / memory, 1))
        regions.append(_sharpened(walker, region, memory, share=1 / (3 * (group.max() + 1))))
    return regions


def mixture_of(regions: list[Region]) -> Mixture:
    means = np.array([region.centre for region in regions])
    worth = np.array([region.worth for region in regions])
    noise = means.shape[1] / worth
    logs = log_ndtr(-np.sqrt(np.maximum((means**2).sum(axis=1) - noise, 0)))
    return Mixture(means, worth, np.exp(logs - logs.max()))


def _groups(means: Floats, squares: Floats) -> np.ndarray:
    """A number for each chain, shared by those whose means point the same way."""
    from scipy.cluster.hierarchy import fcluster, linkage

    if len(means) == 1:
        return np.zeros(1, dtype=int)
    # Noise lengthens the means, and so lowers the cosine of two that are truly alike.
    alike = float(np.median(np.minimum(squares / (means**2).sum(axis=1), 1)))
    tree = linkage(unit_rows(means), "average", "cosine")
    return fcluster(tree, 1 - alike * (0.45 + 0.4 * alike**2), "distance") - 1


def _sharpened(walker: Walker, region: Region, memory: float, share: float) -> Region:
    """More chains, on a `share` of the budget, until little noise is left in the centre."""
    wanted = min(walker.ledger.dim / _NOISE_LEFT, _MOST_WORTH) - region.worth
    steps = int(min(wanted * memory, share * walker.ledger.remaining) / _CHAINS)
    if steps < _STATES_KEPT:
        return region
    z = region.samples[walker.rng.integers(len(region.samples), size=_CHAINS)]
    states = walker.walk(z, steps, _STATES_KEPT)[_STATES_KEPT // 10 :]
    return Region(states.reshape(-1, z.shape[1]), 0.9 * _CHAINS * steps / memory)
