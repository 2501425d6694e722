"""The wide search: samples of a larger spread find failure by the sign of G alone.

Under ``N(0, s**2 I)`` a half-space at distance b has probability ``Phi(-b / s)``, in any dimension.
Each hit is shaken inside the failure set until it has settled in its region's typical part. It is
*hidden* if G shows no sign of it from part of the way back, so that no descent would get there.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy.special import ndtr, ndtri

from ..._types import Floats, Mask
from ...execution._run import Descent
from ...sampling._mixture import effective_count
from ._regions import HalfSpaces, separate_regions, unit_rows
from ._walker import Walker, fails

MOST_CALLS = 1000  # of one search: the sum of the counts below, were all used
LEAST_CALLS = 200  # with fewer, hardly a hit could be followed
_SAMPLES, _FINER_SAMPLES = 200, 100
_MOST_FOLLOWED, _STEPS = 20, 20  # 20 steps leave about 40% of a hit's noise
_FROM_PILOT, _PROBES, _MORE_PROBES, _MOST_SUSPECTS = 10, 4, 12, 8
# A half-space that holds this share of P is hit by 7% of the samples, at 1.5 of their deviations.
_SHARE_SOUGHT, _REACH = 0.02, 1.5
_WITHOUT_FAILURE = 1e-9  # stands in for a pilot's P of 0: a free choice, amid the usual range
_CONFIDENCE = 0.999
# A point that keeps this share of a failure is about that share of the way there, as G ranks it:
# all of it for a flat surface, 0.7 where G is quadratic, and none if G hides the region.
_KEPT, _LED = 0.7, 0.55
_FAR_DEEPER = 50  # one margin's failures lie within about three such scales of 0
_LEAST_GAP = 0.9  # in standard deviations, about four standard errors of the probes' mean
_LEAST_APART = 3  # hits, of the 14 that a region which counts is expected to get
# So many families do not meet a region by luck. They must lie within 30 degrees of each other.
_LEAST_FAMILIES, _NEAR = 3, 0.87


@dataclass
class Findings:
    samples: int = 0
    spread: float = 1.0
    ruled_out: float = (
        1.0  # the probability of the least half-space that was all but sure to be hit
    )
    hit_rate: float = 1.0  # outside the known regions
    settled: Floats = field(default_factory=lambda: np.empty((0, 0)))  # every chain's last state
    hidden: Floats = field(default_factory=lambda: np.empty((0, 0)))
    apart: Floats = field(default_factory=lambda: np.empty((0, 0)))  # led to, but not in the pilot
    seen: HalfSpaces | None = None  # what those are apart from
    errors: Floats = field(default_factory=lambda: np.empty((0, 0)))  # where the model raised


def reliability_index(descent: Descent) -> float:
    return float(-ndtri(descent.probability or _WITHOUT_FAILURE))


def search_widely(walker: Walker, descent: Descent, known: HalfSpaces, found: Findings) -> None:
    """Look beyond what `descent` reached and the `known` regions; fills `found` as it goes."""
    thrift = min(walker.ledger.remaining / MOST_CALLS, 1)
    z, values, found.spread = _wide_samples(walker, descent, int(thrift * _SAMPLES))
    found.samples, found.errors = len(z), z[np.isnan(values)]
    descent.leads.hits = z[fails(values) & known.lack(z)]
    z, values = _on_a_level_that_shows_it(walker, descent, z, values, int(thrift * _FINER_SAMPLES))
    beta, hit = reliability_index(descent), fails(values)
    seen = _pilot_regions(descent, z, hit)
    explained = known | seen
    new = z[hit & explained.lack(z)]
    found.hit_rate = max(len(new), 1) / max(int(explained.lack(z).sum()), 1)
    chains = new[: max(int(thrift * _MOST_FOLLOWED), 1)].copy()
    started = len(chains)
    followed = started / len(new) if len(new) else 1.0
    for _ in range(_STEPS // 4):
        if len(chains):
            walker.walk(chains, 4)
            chains = chains[explained.lack(chains)]
    found.settled = chains
    # The pilot too may have met a hidden region by luck, and would then weigh it wildly.
    lucky = walker.rng.permutation(descent.failures)[: int(thrift * _FROM_PILOT)]
    candidates = np.vstack([chains, lucky[known.lack(lucky)]])
    hidden = ~_are_well_reached(descent, candidates)
    hidden[hidden] = _are_hidden(walker, descent, candidates[hidden])
    found.hidden = candidates[hidden]
    # A pilot that was lucky will be run again, and may then reach what this one did not.
    stands = not (hidden[len(chains) :].any() or known.hold(lucky).any())
    is_sharp = z.shape[1] < _worth(descent) * beta**2 / 3  # the direction, to within 30 degrees
    if stands and is_sharp and len(seen) and hit.mean() < 0.5:
        apart = chains[(seen.depths(chains) < beta / 2).all(axis=1)]
        # Among many inputs some chains stray from a direction that is known only roughly.
        if len(apart) >= max(_LEAST_APART, started / 2):
            found.apart, found.seen = apart, seen
            descent.leads.apart = apart
    # A sample that fails in a known way too, or gives no value, shows nothing new.
    telling = np.count_nonzero(values > 0) * followed
    if telling:
        least_rate = 1 - (1 - _CONFIDENCE) ** (1 / telling)
        found.ruled_out = float(ndtr(found.spread * ndtri(least_rate)))


def _wide_samples(walker: Walker, descent: Descent, count: int) -> tuple[Floats, Floats, float]:
    """The samples, G at them, and their spread: less than planned if most would fail."""
    spread = -ndtri(_SHARE_SOUGHT * (descent.probability or _WITHOUT_FAILURE)) / _REACH
    for narrowings_left in (3, 2, 1, 0):
        trial = spread * walker.rng.standard_normal((count // 8, walker.ledger.dim))
        values = walker.values(trial)
        if np.mean(values > 0) > 0.3 or not narrowings_left:
            break
        spread, count = spread**0.6, count - len(trial) // 2
    rest = spread * walker.rng.standard_normal((count - len(trial), walker.ledger.dim))
    return np.vstack([trial, rest]), np.r_[values, walker.values(rest)], float(spread)


def _on_a_level_that_shows_it(
    walker: Walker, descent: Descent, z: Floats, values: Floats, count: int
) -> tuple[Floats, Floats]:
    """Move the walker to a finer level, if that fails where the coarse one saw nothing coming.

    The level tried is the finest on which this costs no more than the run has so far.
    """
    ledger, coarse = walker.ledger, walker.level
    affordable = np.flatnonzero(count * ledger.unit_costs <= ledger.cost)
    unsuspected = (values > 0) & (_scores(descent, values) < reliability_index(descent) / 3)
    rows = np.flatnonzero(unsuspected)[:count]
    if not walker.may_refine or affordable.max(initial=0) <= coarse or len(rows) == 0:
        return z, values
    walker.level = int(affordable.max())
    finer = walker.values(z[rows])
    # Some samples change side near any region, but far fewer than fail in it.
    if np.count_nonzero(fails(finer)) >= max(_LEAST_APART, fails(values).mean() * len(rows) / 2):
        return z[rows], finer
    walker.level = coarse
    return z, values


def _pilot_regions(descent: Descent, z: Floats, hit: Mask) -> HalfSpaces:
    """Half-spaces about the pilot's failures, if the wide samples in each of them do fail."""
    none = HalfSpaces.none(z.shape[1])
    if len(descent.failures) == 0:
        return none
    beta, regions = reliability_index(descent), separate_regions(descent.failures, _worth(descent))
    centres = np.array([region.mean(axis=0) for region in regions])
    distances = np.linalg.norm(centres, axis=1)
    spaces = HalfSpaces(unit_rows(centres), np.full(len(centres), beta))
    beyond = spaces.depths(z) >= np.maximum(distances, beta)
    confirmed = (beyond & hit[:, None]).sum(axis=0) >= np.maximum(0.7 * beyond.sum(axis=0), 2)
    return spaces if (confirmed & (distances > 0.8 * beta)).all() else none


def _worth(descent: Descent) -> float:
    """A family's descendants drift apart, so they are worth about two independent samples."""
    return 2 * effective_count(np.bincount(descent.families).astype(float))


def _are_well_reached(descent: Descent, failures: Floats) -> Mask:
    """Whether the pilot got there often, as it does along a narrow valley of G."""
    near = unit_rows(failures) @ unit_rows(descent.failures).T >= _NEAR
    return np.array([len(set(descent.families[row])) >= _LEAST_FAMILIES for row in near], bool)


def _are_hidden(walker: Walker, descent: Descent, failures: Floats) -> Mask:
    if len(descent.values) == 0:
        return np.zeros(len(failures), dtype=bool)
    if descent.probability == 0:
        return np.ones(len(failures), dtype=bool)
    expected = _KEPT * reliability_index(descent)
    limit = np.full(len(failures), min(_LED * expected, expected - _LEAST_GAP))
    # Two criteria that share a load are partly led to each other, yet not enough to rely on.
    limit[_are_in_larger_units(walker, descent, failures)] = expected
    scores = _scores(descent, walker.halfway_back(failures, _KEPT, _PROBES)).mean(axis=1)
    order = np.argsort(scores, kind="stable")
    suspects = order[(scores < limit)[order]]
    # Fresh probes, since the first ones picked the suspects for being low.
    tested = suspects[: min(_MOST_SUSPECTS, walker.ledger.remaining // _MORE_PROBES)]
    again = _scores(descent, walker.halfway_back(failures[tested], _KEPT, _MORE_PROBES))
    cleared = tested[again.mean(axis=1) >= limit[tested]]
    hidden = np.zeros(len(failures), dtype=bool)
    if len(cleared) < len(tested) or len(tested) == 0:
        hidden[np.setdiff1d(suspects, cleared)] = True
    return hidden


def _are_in_larger_units(walker: Walker, descent: Descent, failures: Floats) -> Mask:
    """Whether G is far deeper than it would be, had it gone on falling as it did above 0."""
    order = np.argsort(descent.values)
    tripled = np.searchsorted(np.cumsum(descent.weights[order]), 3 * descent.probability)
    scale = descent.values[order[min(int(tripled), len(order) - 1)]]
    return walker.values(failures) < -_FAR_DEEPER * scale


def _scores(descent: Descent, values: Floats) -> Floats:
    """How rare each value of G is, in standard deviations; a tie counts half."""
    if len(descent.values) == 0:
        return np.zeros(values.shape)
    order = np.argsort(descent.values)
    ordered, below = descent.values[order], np.r_[0, np.cumsum(descent.weights[order])]
    left, right = (below[np.searchsorted(ordered, values, side)] for side in ("left", "right"))
    least = descent.probability or _WITHOUT_FAILURE
    # A value that the model could not give is no evidence of a hidden region.
    share = np.where(np.isnan(values), least**_KEPT**2, (left + right) / 2 / below[-1])
    return -ndtri(np.clip(share, least, 0.9))
