"""Trial lines, which choose the first level and tune the directions. None counts toward P."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import log_ndtr

from ..._types import Floats
from ...control._exploring import Exploration
from ...sampling._mixture import Mixture, effective_count
from ._aiming import FEW_INPUTS, SAME_DIRECTION
from ._batch import LineBatch, RootFinder
from ._partition import Partition, Region, Spread, dot, unit
from ._solving import Unsuited

# Free choices: enough lines to see a variance to a factor of two, and to see every region.
_LINES, _LINES_A_REGION, _LINES_FOR_LEVELS = 32, 12, 16
_MOST_ROUNDS = 7  # a free choice; each round is twice the last
_WORTH_A_ROUND = 4  # another must be this many times smaller than the run it may shorten
_MOST_GRADIENTS = 48  # a round; a free choice
_SURPRISING = 0.1  # the share of probes that may contradict the roots before G is distrusted
_UNRELATED = 1.0  # a ratio with this relative variance a line gains nothing from its coarse level
# A free choice: beyond this relative variance a few lines carry the estimate, and most runs lack
# them. A shifted normal has about 5.
MOST_VARIANCE = 25.0
_FEW = 0.1  # a relative variance below which the least number of lines is enough anyway


@dataclass(frozen=True)
class WarmUp:
    partition: Partition
    first: int  # the level that gets the many lines
    variance: float  # relative, of one line there
    calls_a_line: float
    to_pilot: float  # P on the pilot's level, over P on the first
    probability: float  # roughly, on the pilot's level
    centres: Floats  # of the regions as first aimed at, which lines that go astray cannot spoil


def relative_variance(masses: Floats) -> float:
    return float(np.var(masses / masses.mean(), ddof=1)) if masses.any() else np.inf


def mean_beyond(roots: Floats) -> Floats:
    """The mean of a standard normal beyond each root; also how fast ln Phi(-root) falls."""
    roots = np.minimum(roots, 30)
    return np.asarray(np.exp(-(roots**2) / 2 - log_ndtr(-roots)) / np.sqrt(2 * np.pi))


def warm_up(
    root_finder: RootFinder, partition: Partition, exploration: Exploration, tolerance: float
) -> WarmUp:
    ledger, centres = root_finder.ledger, partition.centres
    partition, first, to_pilot = _first_level(root_finder, partition, exploration.level)
    count, last_variance = max(_LINES, _LINES_A_REGION * len(partition)), np.inf
    for rounds in range(_MOST_ROUNDS):
        before = ledger.remaining
        batch = LineBatch(root_finder, partition, count, first)
        calls = (before - ledger.remaining) / count
        if rounds == 0:
            batch = _with_trusted_roots(root_finder, batch)
        masses = batch.masses(first)
        if not masses.any():
            raise Unsuited("no line met failure", centres)
        variance = relative_variance(masses)
        partition = _refitted(root_finder, batch, variance)
        unexplained = np.average(
            partition.burdens(exploration.failures, masses.mean() * to_pilot),
            weights=exploration.masses,
        )
        needed = max(variance, unexplained - 2) / tolerance**2
        if _has_turned(batch.partition, partition):
            needed = np.inf  # the variance was that of other directions
        stalled = rounds > 1 and 0.7 * last_variance < variance < count / 16
        count, last_variance = 2 * count, variance
        too_many = count * ledger.dim > 2**23 or 4 * count * calls > ledger.remaining
        hopeless = count > 16 * MOST_VARIANCE and variance > 2 * MOST_VARIANCE
        if hopeless or stalled or too_many or _WORTH_A_ROUND * count > needed:
            break
    if variance > 2 * MOST_VARIANCE:
        raise Unsuited("a few lines carry all of P", centres)
    return WarmUp(
        partition, first, variance, max(calls, 1), to_pilot, masses.mean() * to_pilot, centres
    )


def _has_turned(before: Partition, after: Partition) -> bool:
    return bool((before.depths(after.directions).max(axis=1) < SAME_DIRECTION).any())


def _with_trusted_roots(root_finder: RootFinder, batch: LineBatch) -> LineBatch:
    """Secant steps go astray where G jumps or is flat; if probes show that, bisect instead."""
    batch.probe(len(batch))
    allowed = _SURPRISING * len(batch)
    rooted = np.isfinite(batch.roots[batch.first]) & (batch.roots[batch.first] > batch.entries)
    has_steps = np.isnan(batch.slopes[batch.first][rooted]).sum() > rooted.sum() / 3
    if root_finder.bisect or (not has_steps and sum(batch.surprises) <= allowed):
        return batch
    root_finder.bisect = True
    careful = LineBatch(root_finder, batch.partition, len(batch), batch.first)
    careful.probe(len(careful))
    # If they are surprised as often, the lines do have several roots, which the probes allow for.
    root_finder.bisect = sum(careful.surprises) <= max(sum(batch.surprises) / 3, allowed)
    return careful if root_finder.bisect else batch


def _first_level(
    root_finder: RootFinder, partition: Partition, level: int
) -> tuple[Partition, int, float]:
    """Go finer while a level saves less than the ratio to the next one costs."""
    costs, pilot_level = root_finder.ledger.unit_costs, level
    if level + 3 >= len(costs):  # two finer levels must be left
        return partition, level, 1.0
    batch = LineBatch(root_finder, partition, max(_LINES_FOR_LEVELS, 4 * len(partition)), level)
    while level + 3 < len(costs):
        batch.refine(len(batch))
        coarse, fine = batch.masses(level), batch.masses(level + 1)
        if not (coarse.any() and fine.any()):
            raise Unsuited("no line met failure")
        of_ratio = float(np.var(fine / fine.mean() - coarse / coarse.mean(), ddof=1))
        own, finer = (max(relative_variance(masses), _FEW) for masses in (coarse, fine))
        if _stays(own, of_ratio, finer, costs[level : level + 2]):
            break
        level += 1
        # The next ratio varies less, so it need not be tried if even a quarter of this would do.
        if of_ratio < _UNRELATED and _stays(finer, of_ratio / 4, finer, costs[level : level + 2]):
            break
    moved = sum(
        (root_finder.shifts[k + 1] for k in range(pilot_level, level)), np.zeros(len(partition))
    )
    regions = (
        replace(r, distance=r.distance + by) for r, by in zip(partition.regions, moved, strict=True)
    )
    root_finder.shifts.clear()  # the directions will turn
    root_finder.slopes_carry = root_finder.slopes_carry or None  # finer levels are more alike
    root_finder.reach += max(moved.max(), 0)
    return (
        Partition(tuple(regions)),
        level,
        batch.masses(pilot_level).sum() / batch.masses(level).sum(),
    )


def _stays(own: float, of_ratio: float, finer: float, costs: Floats) -> bool:
    """The cost of a tolerance is the square of the sum of sqrt(variance times cost)."""
    staying = np.sqrt(own * costs[0]) + np.sqrt(of_ratio * costs[1])
    return bool(of_ratio < _UNRELATED and staying < np.sqrt(finer * costs[1]))


def _refitted(root_finder: RootFinder, batch: LineBatch, variance: float) -> Partition:
    """Turn each direction to the mean of its failures, and fit its spread to their feet."""
    level, regions = batch.first, []
    masses, roots, slopes = batch.masses(level), batch.roots[level], batch.slopes[level]
    for index, region in enumerate(batch.partition.regions):
        own = np.flatnonzero(batch.owners == index)
        mass = float(masses[own].sum())
        if mass == 0:
            regions.append(replace(region, mass=0.0))
            continue
        weights, feet = masses[own] / mass, batch.feet[own]
        hits = weights > 0
        distance = float((weights[hits] * roots[own][hits]).sum())
        along = mean_beyond(roots[own])
        # The feet's plain mean is known to be 0, so only the weights' spread brings noise.
        offset = dot(feet.T, weights - 1 / len(own))
        noise = float(((weights - 1 / len(own)) ** 2).sum()) + 1e-12
        offset = Mixture(offset[None], np.array([0.5 / noise]), np.ones(1)).centres[0]
        direction = unit((weights * along).sum() * region.direction + offset)
        if root_finder.ledger.has_gradients and feet.shape[1] > FEW_INPUTS and variance > _FEW:
            steered = _mean_normal(root_finder, batch, region, own[hits], weights[hits], noise)
            direction = direction if steered is None else steered
        worth, spread = effective_count(weights), region.spread.turned(direction)
        rooted = hits & (roots[own] > batch.entries[own])
        if variance > _FEW and (flat := _plane_through(region, feet[rooted], roots[own][rooted])):
            direction, distance, spread = flat.direction, flat.distance, flat.spread
        elif variance > _FEW and worth >= 8:
            points = batch.points(np.minimum(along, root_finder.reach + 1), own)
            spread = Spread.fitted(Region(direction, 0.0).split(points)[1], weights, worth)
        known = slopes[own][np.isfinite(slopes[own])]
        slope = float(np.median(known)) if len(known) else np.nan
        regions.append(Region(direction, distance, mass, spread, slope))
    return _merged(regions)


def _merged(regions: list[Region]) -> Partition:
    """Two directions that have turned to one region would each count all of it."""
    kept: list[Region] = []
    for region in sorted(regions, key=lambda region: -region.mass):
        same = [k for k, own in enumerate(kept) if (own.direction * region.direction).sum() > 0.99]
        if same:
            kept[same[0]] = replace(kept[same[0]], mass=kept[same[0]].mass + region.mass)
        else:
            kept.append(region)
    return Partition(tuple(kept))


def _plane_through(region: Region, feet: Floats, roots: Floats) -> Region | None:
    """The flat limit state that the roots lie on, if they do. It needs no slope of G."""
    spare = len(roots) - feet.shape[1]
    if spare < 8:
        return None
    centred = feet - feet.mean(axis=0)
    tilt = np.linalg.lstsq(centred, roots - roots.mean(), rcond=1e-6)[0]
    misfit = roots - roots.mean() - dot(centred, tilt)
    if (misfit**2).sum() / spare > roots.var() / 10:
        return None
    normal = unit(region.direction - tilt)
    nearest = float((normal * (roots.mean() * region.direction + feet.mean(axis=0))).sum())
    return Region(normal, nearest)


def _mean_normal(
    root_finder: RootFinder,
    batch: LineBatch,
    region: Region,
    rows: np.ndarray,
    weights: Floats,
    noise: float,
) -> Floats | None:
    """The mean failure's direction, which is that of the limit state's mean normal (Gauss).

    None if it is noisier than the mean of the feet, whose variance an input is `noise`.
    """
    count = min(_MOST_GRADIENTS, len(rows))
    marks = (root_finder.rng.random() + np.arange(count)) / count * weights.sum()
    chosen = np.minimum(np.searchsorted(np.cumsum(weights), marks), len(rows) - 1)
    rows, repeats = np.unique(rows[chosen], return_counts=True)
    roots = batch.roots[batch.first][rows]
    gradients = root_finder.ledger.gradient(batch.points(roots, rows), batch.first)[1]
    slopes = dot(gradients, region.direction)
    if (slopes >= 0).any():
        return None
    normals, shares = gradients / slopes[:, None], repeats / count
    mean = dot(normals.T, shares)
    scatter = float((shares**2 * ((normals - mean) ** 2).sum(axis=1)).sum())
    return unit(mean) if len(rows) > 2 and scatter * roots.mean() ** 2 < noise * len(mean) else None
