"""From a few failures of new regions to each region's centre, by longer chains."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np
from scipy.special import chdtrc, log_ndtr

from ..._types import Floats
from ...sampling._mixture import Mixture
from ._walker import Walker
from ._wide import Findings

_CHAINS = 24  # for one region; a free choice, which fills a batch
_BURN_IN = 30  # with the search's own steps, this leaves a tenth of a hit's noise
_LEAST_STEPS, _MOST_STEPS = 40, 240  # between them three an input, which tells regions apart
_STATES_KEPT = 20  # of each chain
# Shaking in a half-space at distance b forgets its start in about this many times b**2 steps.
_MEMORY = 2.5
# Noise of squared length d in a centre multiplies the variance of the weights by exp(d).
_NOISE_LEFT = 1.2
_MOST_WORTH = 400  # beyond it, dropping a centre's faint components does more than sampling
# Regions whose directions have a larger cosine share a centre. Noise may lower it to the second.
_ALIKE, _LEAST_ALIKE = 0.95, 0.45


@dataclass(frozen=True)
class Region:
    samples: Floats
    worth: float  # so many independent ones

    @cached_property
    def centre(self) -> Floats:
        return self.samples.mean(axis=0)

    @property
    def noise(self) -> float:
        """The variance of each component of the centre."""
        return 1 / self.worth

    @cached_property
    def distance(self) -> float:
        square = float(self.centre @ self.centre)
        return float(np.sqrt(max(square - len(self.centre) * self.noise, square / 4, 1)))

    def __or__(self, other: "Region") -> "Region":
        return Region(np.vstack([self.samples, other.samples]), self.worth + other.worth)


def locate(walker: Walker, failures: Floats, found: Findings, negligible: float) -> list[Region]:
    """The regions of `failures`, but for those whose probability is plainly below `negligible`."""
    z = np.repeat(failures, 1 if len(failures) > _CHAINS // 4 else 2, axis=0)
    walker.walk(z, _BURN_IN)
    steps = int(np.clip(3 * walker.ledger.dim, _LEAST_STEPS, _MOST_STEPS))
    chains = [_region(chain, steps) for chain in walker.walk(z, steps, _STATES_KEPT).swapaxes(0, 1)]
    return [region for region in _merged(chains) if _upper_bound(region, found) > negligible]


def sharpen(walker: Walker, regions: list[Region]) -> list[Region]:
    # In two rounds, since regions that noise kept apart may merge after the first.
    for part in (0.3, 1.0):
        share = part / (3 * max(len(regions), 1))
        regions = _merged([_sharpened(walker, region, part, share) for region in regions])
    return regions


def mixture_of(regions: list[Region]) -> Mixture:
    means = np.array([region.centre for region in regions])
    logs = log_ndtr([-region.distance for region in regions])
    return Mixture(means, np.array([r.worth for r in regions]), np.exp(logs - logs.max()))


def _region(states: Floats, steps: int, chains: int = 1) -> Region:
    early, late = (half.mean(axis=0) for half in np.array_split(states, 2))
    # The product of two halves leaves out much of the noise that a square would hold.
    memory = _MEMORY * np.clip(early @ late, 4, 50)
    return Region(states, chains * (0.7 + steps / memory))


def log_count(distance: float, found: Findings) -> float:
    """Of the half-spaces at `distance` that it takes to explain the hits; a sphere takes many."""
    return float(max(np.log(found.hit_rate) - log_ndtr(-distance / found.spread), 0))


def _upper_bound(region: Region, found: Findings) -> float:
    alike = log_count(region.distance, found)
    nearest = 0.8 * (region.samples**2).sum(axis=1).min()
    outside_a_ball = chdtrc(len(region.centre), nearest)
    return float(min(np.exp(alike + log_ndtr(1 - region.distance)), outside_a_ball))


def _merged(regions: list[Region]) -> list[Region]:
    """Join the most alike, as long as any two point the same way within their noise."""
    while len(regions) > 1:
        pairs = combinations(regions, 2)
        first, second = max(pairs, key=lambda pair: _likeness(*pair))
        if _likeness(first, second) < 0:
            break
        regions = [*(r for r in regions if r is not first and r is not second), first | second]
    return regions


def _likeness(a: Region, b: Region) -> float:
    cosine = a.centre @ b.centre / (a.distance * b.distance)
    # Were the directions the same: the scatter of the noise, and a third of it for a rough worth.
    noise, across = (a.noise / a.distance**2 + b.noise / b.distance**2) / 2, len(a.centre) - 1
    error = noise * (np.sqrt(2 * across) + across / 3)
    return float(cosine - max(_ALIKE - 1.5 * error, _LEAST_ALIKE))


def _sharpened(walker: Walker, region: Region, part: float, share: float) -> Region:
    """More chains, on a `share` of the budget, for a `part` of the worth that a centre needs."""
    wanted = part * min(walker.ledger.dim / _NOISE_LEFT, _MOST_WORTH) - region.worth
    calls = min(wanted * _MEMORY * region.distance**2, share * walker.ledger.remaining)
    if (steps := int(calls / _CHAINS)) < _STATES_KEPT:
        return region
    z = region.samples[walker.rng.integers(len(region.samples), size=_CHAINS)]
    states = walker.walk(z, steps, _STATES_KEPT).reshape(-1, z.shape[1])
    # Its chains start from the region's own samples, so only their steps add to its worth.
    return Region(states, region.worth + _CHAINS * steps / (_MEMORY * region.distance**2))
