"""Directions for the regions that the wide search hit, and that the pilot's fan lacks."""

import numpy as np
from scipy.special import ndtr, ndtri

from ..._types import Floats
from ...control._exploring import Exploration
from ...execution._run import Run
from ._aiming import EXPLAINED, FEW_INPUTS, SAME_DIRECTION
from ._compass import Compass
from ._fan import Fan, Region, dot, unit
from ._solving import Crowded, Unsuited

_DENSE_INPUTS = 3  # up to so many, the nearest hit in a region is near its design point
_AHEAD = 0.5  # a hit that fails so far before every direction's typical root is a lead
# Free choices: the regions that lines may have, and the leads that may lead back to a known one.
_MOST_REGIONS, _MOST_IN_VAIN = 32, 3
_COUNTS = 0.03  # times the tolerance: the share of the pilot's P from which a region gets lines
# Among so many regions, the hits of one more are often in a known one too, and so give no lead.
_CROWDED = 4
# A region with this share of P is hit by 7% of the samples that have the spread below, as in the
# wide search. So many then miss it less than once in a thousand times.
_SHARE_SOUGHT, _REACH, _SAMPLES = 0.02, 1.5, 100


def with_leads(
    run: Run, compass: Compass, fan: Fan, exploration: Exploration, tolerance: float
) -> Fan:
    leads, probability = exploration.leads, float(exploration.masses.sum())
    if leads.hits is None:
        return fan
    apart = leads.hits[:0] if leads.apart is None else leads.apart
    fan, in_vain = _follow(compass, fan, apart, leads.hits, probability, tolerance)
    if in_vain and (fan.burdens(apart, probability) > EXPLAINED / tolerance).any():
        raise Unsuited("lines do not explain the failures that the wide search found")
    known = _CROWDED - 1
    while len(fan) > known:
        known, hits = len(fan), _hits_between(run, fan, exploration.level, probability)
        fan, _ = _follow(compass, fan, hits[:0], hits, probability, tolerance)
    return fan


def _follow(
    compass: Compass, fan: Fan, settled: Floats, hits: Floats, probability: float, tolerance: float
) -> tuple[Fan, int]:
    """Add a direction for each region that counts; also gives the leads that came to nothing."""
    reach = -ndtri(_COUNTS * tolerance * probability)
    hits, is_dense, in_vain = np.vstack([settled, hits]), hits.shape[1] <= _DENSE_INPUTS, 0
    is_open = np.ones(len(hits), dtype=bool)
    while in_vain < _MOST_IN_VAIN:
        lags = _lags(fan, hits)
        is_open &= lags > _AHEAD
        if not is_open.any():
            break
        ranks = (hits**2).sum(axis=1) if is_dense else -lags
        ranks[: len(settled)] -= 1e6  # these come first
        index = int(np.where(is_open, ranks, np.inf).argmin())
        is_open[index] = False
        if (region := _region_of(compass, fan, hits[index])) is None:
            in_vain += not is_dense
            continue
        is_open &= dot(hits, region.direction) < region.distance - _AHEAD
        burden = fan.burdens(region.direction[None] * region.distance, probability)[0]
        if region.distance < reach and burden > EXPLAINED / 2:
            if len(fan) == _MOST_REGIONS:
                raise Crowded
            fan = Fan((*fan.regions, region))
    # Leads that come to nothing between many regions show a ridge, which no few directions cover.
    if in_vain == _MOST_IN_VAIN and len(fan) >= _CROWDED:
        raise Crowded
    return fan, in_vain


def _lags(fan: Fan, z: Floats) -> Floats:
    return np.asarray((fan.distances - fan.depths(z)).min(axis=1))


def _hits_between(run: Run, fan: Fan, level: int, probability: float) -> Floats:
    """Wide samples that fail before every direction's limit state; only those are solved."""
    spread = -ndtri(_SHARE_SOUGHT * probability) / _REACH
    z = spread * run.rng.standard_normal((10 * _SAMPLES, run.ledger.dim))
    z = z[_lags(fan, z) > _AHEAD][:_SAMPLES]
    with run.ledger.tolerating(np.inf):
        return z[run.ledger.evaluate(z, level) <= 0]


def _region_of(compass: Compass, fan: Fan, hit: Floats) -> Region | None:
    """None if the hit leads back to a direction of the fan, or nowhere."""
    direction, length = unit(hit), float(np.sqrt((hit**2).sum()))
    distance = min(compass.distance(direction, 0.8 * length, length), length)
    if len(hit) > _DENSE_INPUTS:
        edge = direction * distance
        turned = compass.toward_region(edge)
        if turned is not None and dot(fan.directions, turned).max() > SAME_DIRECTION:
            return None
        if turned is not None:
            nearer = compass.distance(turned, float((turned * edge).sum()), distance)
            direction, distance = (turned, nearer) if nearer < distance else (direction, distance)
        if direction is not turned and len(hit) > FEW_INPUTS:
            return None
    if dot(fan.directions, direction).max() > SAME_DIRECTION:
        return None
    return Region(direction, distance, float(ndtr(-distance)))
