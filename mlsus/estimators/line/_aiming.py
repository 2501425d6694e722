"""From a pilot's failures to directions that explain them all."""

import numpy as np
from scipy.special import ndtri

from ..._types import Floats
from ...control._exploring import Exploration
from ...execution._run import Run
from ...sampling._mixture import Mixture, effective_count
from ._direction_finder import DirectionFinder
from ._partition import Partition, Region, dot, fitted_region, unit
from ._solving import Unsuited

# Up to so many inputs the mean of a few failures gives a direction; beyond, it is mostly noise.
FEW_INPUTS = 6
_MOST_REGIONS = 12  # a free choice: enough to ring a plane
# A failure is explained if its burden is below this. Beyond a flat limit state none passes 2, and
# the pilot's P may be off by a factor of five.
EXPLAINED = 12.0
_LEFT = 100.0  # a burden that shows a region without lines, if P is known; a free choice
SAME_DIRECTION = 0.95  # a cosine: 18 degrees, which one region's spread covers
_WORTH_A_REGION = 1.3  # the factor by which one more must lower the burden; a free choice
_SURE_WORTH = 4  # independent samples that a pilot's failures are worth at least; a free choice
_GRADIENTS = 16  # at so many failures; a free choice, since the warm-up takes more


def aim(run: Run, finder: DirectionFinder, exploration: Exploration) -> Partition:
    first = _main_direction(run, finder, exploration)
    return _explaining(finder, exploration, _shared_out(first[None], exploration))


def with_regions_left(
    finder: DirectionFinder, partition: Partition, exploration: Exploration, probability: float
) -> Partition | None:
    """A direction aimed between two regions turns to one of them; add one for each thus left."""
    z, masses, wider = exploration.failures, exploration.masses, partition
    while len(wider) < _MOST_REGIONS:
        burdens = wider.burdens(z, probability)
        left = burdens > _LEFT
        if np.average(burdens * left, weights=masses) < EXPLAINED:
            break
        worst = z[(burdens * masses).argmax()]
        new = unit(worst) if z.shape[1] <= FEW_INPUTS else finder.toward_region(worst)
        if new is None or dot(wider.directions, new).max() > SAME_DIRECTION:
            break
        mass = np.mean([region.mass for region in partition.regions])
        wider = Partition(
            (*wider.regions, Region(new, float(partition.distances.min()), float(mass)))
        )
    return None if wider is partition else wider


def _main_direction(run: Run, finder: DirectionFinder, exploration: Exploration) -> Floats:
    z, masses = exploration.failures, exploration.masses
    mean = dot(z.T, masses / masses.sum())
    if len(mean) <= FEW_INPUTS:
        return unit(mean)
    # The mean failure lies just beyond this distance; whatever more its length shows is noise.
    distance = max(-float(ndtri(masses.sum())), 1.0)
    noise = max((mean**2).sum() - (distance + 1 / distance) ** 2, 1e-9)
    worth = min(exploration.worth, effective_count(masses), len(mean) / noise)
    centre = Mixture(mean[None], np.array([worth]), np.ones(1)).centres[0]
    direction = unit(centre if centre.any() else mean)
    if run.ledger.has_gradients:
        downhill = finder.downhill(z[run.rng.permutation(len(z))[:_GRADIENTS]])
    else:
        downhill = finder.toward_region(distance * direction, distance)
    # G may fall elsewhere than toward failure, as beside a jump or across a narrow ridge.
    if downhill is not None and (mean * downhill).sum() > _depth_to_beat(mean, distance):
        return downhill
    # A way of failing that G hides has its slope only where it fails.
    inner = finder.toward_region(z[masses.argmax()])
    if inner is not None and (mean * inner).sum() > _depth_to_beat(mean, distance):
        return inner
    if (mean * direction).sum() > 2 * distance + 1:
        # The mean is that of a chain or two, so a slope need only lead as deep as failure lies.
        if downhill is not None and (mean * downhill).sum() > 0.8 * distance:
            return downhill
        raise Unsuited("among so many inputs the pilot's failures show no direction")
    return direction


def _depth_to_beat(mean: Floats, distance: float) -> float:
    """How far the mean failure must lie along a direction that is to replace its own."""
    length = np.sqrt((mean**2).sum())
    without_noise = length - len(mean) / _SURE_WORTH / length
    # A shorter mean lies between several regions, and any one of them is the better aim.
    return float(0.8 * without_noise if without_noise > 0.8 * distance else 0.3 * distance)


def _explaining(
    finder: DirectionFinder, exploration: Exploration, partition: Partition
) -> Partition:
    """Add a direction toward the least explained failure, for as long as there is one."""
    z, masses = exploration.failures, exploration.masses
    best, least, few = partition, np.inf, z.shape[1] <= FEW_INPUTS
    for _ in range(2 * _MOST_REGIONS):
        burdens = partition.burdens(z, masses.sum())
        score = np.average(burdens, weights=masses) * _WORTH_A_REGION ** len(partition)
        if score < least:
            best, least = partition, score
        if burdens.max() < EXPLAINED or len(partition) == _MOST_REGIONS:
            break
        worst = z[burdens.argmax()]
        new = unit(worst) if few else finder.toward_region(worst)
        if new is None or dot(partition.directions, new).max() > SAME_DIRECTION:
            break
        partition = _shared_out(np.vstack([partition.directions, new]), exploration)
    return best


def _shared_out(directions: Floats, exploration: Exploration) -> Partition:
    """Give each failure its nearest direction; with few inputs, turn each to its own (Lloyd)."""
    z, masses = exploration.failures, exploration.masses
    for _ in range(3 if z.shape[1] <= FEW_INPUTS else 0):
        cells = np.einsum("ni,ki->nk", z, directions).argmax(axis=1)
        directions = np.array([unit(dot(z.T, masses * (cells == k))) for k in np.unique(cells)])
    cells = np.einsum("ni,ki->nk", z, directions).argmax(axis=1)
    regions = []
    for index in np.unique(cells):
        own = cells == index
        worth = exploration.worth * own.mean()
        regions.append(fitted_region(directions[index], z[own], masses[own], worth))
    return Partition(tuple(regions))
