"""The probability of regions that the search found, by importance sampling about their centres.

Only the sign of G counts. So on a hierarchy all samples share one level, chosen by how many of
them change side from each level to the next.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..._types import Floats, Mask
from ...execution._run import Run
from ...levels._convergence import convergence
from ...levels._refinement import Subset
from ...results._record import Status
from ...sampling._mixture import Mixture, Proposal, effective_count
from .._driver import reach_tolerance
from .._error_budget import LARGEST_COV, allowed_log_bias, is_too_biased, target_cov
from .._method import Method
from .._outcome import Outcome
from ._locating import Region, mixture_of
from ._regions import HalfSpaces, unit_rows
from ._walker import Walker, fails

_ROUNDS, _LEAST_ROUND, _MOST_ROUND = 15, 300, 1500
# Of a round's draws, the share that its failures are worth: about 0.2 with exact centres on a flat
# surface. Below the least, the weights' tail is too heavy for an error bar.
_GOOD_WORTH, _LEAST_WORTH = 0.08, 0.02
# A half-space begins this far before its centre: three deviations of where a failure then lies
# along a direction that is 16 degrees off.
_MARGIN = 1.3
_MOST_DRAWS, _MOST_LEFT_OUT = 1e3, 0.05  # about what a run draws; a free choice of share
_SURVEY = 300  # samples, whose failures show a change of about 1% between two levels
_FAR_OFF = 3.0  # a factor in P, beyond which another level needs centres of its own


class Unweighable(Exception):
    """Shifted normals do not cover the regions."""


@dataclass(frozen=True)
class Plan:
    """How to sample the failures within `spaces`."""

    spaces: HalfSpaces
    mixture: Mixture
    level: int
    probability: float  # rough
    log_bias: float


def plan_sampling(run: Run, walker: Walker, regions: list[Region], others: Floats) -> Plan:
    """`others` are failures of other regions: those in the half-spaces must be covered too."""
    samples = np.vstack([region.samples for region in regions])
    mixture = mixture_of(regions)
    mixture, probability = _adapted(walker, mixture, _half_spaces(mixture, samples, 2 * _MARGIN))
    spaces = _half_spaces(mixture, samples, _MARGIN)
    shared = others[spaces.hold(others) & _are_hard_to_draw(others, mixture, probability)]
    if len(shared) > max(0.03 * len(others), 2):
        # Failures from one pilot are worth few independent ones.
        mixture = _with_centre(mixture, shared.mean(axis=0), worth=len(shared) / 10)
    mixture, probability = _adapted(walker, mixture, spaces)
    if _share_left_out(mixture, samples, probability) > _MOST_LEFT_OUT:
        raise Unweighable
    plan = Plan(spaces, mixture, walker.level, probability, 0.0)
    return _with_level(run, walker, plan) if walker.may_refine else plan


def sample_regions(run: Run, plan: Plan) -> Outcome:
    proposal = Proposal(plan.mixture, lambda refitted: True)
    method = Method(lambda *_: [Subset(0.0)], None, plan.level, proposal)
    tolerance, ledger = run.rel_tol, run.ledger
    # Ten times the calls that the worst weights allowed would take; or half of a fixed budget.
    allowed = int(10 / _LEAST_WORTH / tolerance**2) if tolerance else ledger.remaining // 2
    shares = replace(run, rel_tol=target_cov(tolerance, plan.log_bias)) if tolerance else run
    with ledger.at_most(allowed), ledger.ignoring(plan.spaces.lack), ledger.tolerating(np.inf):
        outcome = reach_tolerance(shares, method, None)
    too_biased = tolerance is not None and is_too_biased(plan.log_bias, tolerance)
    converged = outcome.status == Status.CONVERGED
    status = Status.LEVELS_EXHAUSTED if too_biased and converged else outcome.status
    return Outcome(status, outcome.pool, plan.log_bias)


def _are_hard_to_draw(failures: Floats, mixture: Mixture, probability: float) -> Mask:
    """A failure's weight over P is the number of draws that it takes to meet its like."""
    return mixture.log_weights(failures) - np.log(probability) > np.log(_MOST_DRAWS)


def _share_left_out(mixture: Mixture, samples: Floats, probability: float) -> float:
    """Of the samples that are hard to draw, by the mass of the centre that each is nearest to.

    Chains stay where they settled, so their numbers say nothing of a region's probability.
    """
    nearest = np.argmax(samples @ unit_rows(mixture.centres).T, axis=1)
    counts = np.bincount(nearest, minlength=len(mixture.masses))
    hard = np.bincount(nearest, _are_hard_to_draw(samples, mixture, probability), len(counts))
    return float(hard / np.maximum(counts, 1) @ mixture.masses / mixture.masses.sum())


def _half_spaces(mixture: Mixture, samples: Floats, margin: float) -> HalfSpaces:
    distances = np.linalg.norm(mixture.centres, axis=1)
    spaces = HalfSpaces(unit_rows(mixture.centres), distances - margin)
    depths = spaces.depths(samples)
    nearest, offsets = (depths - distances).argmax(axis=1), spaces.offsets.copy()
    for k in np.unique(nearest):  # a curved region reaches back around its centre
        offsets[k] = min(offsets[k], np.quantile(depths[nearest == k, k], 0.01) - margin / 4)
    return HalfSpaces(spaces.directions, offsets)


def _with_centre(mixture: Mixture, mean: Floats, worth: float) -> Mixture:
    masses = np.r_[mixture.masses, mixture.masses.mean()]
    return Mixture(np.vstack([mixture.means, mean]), np.r_[mixture.worth, worth], masses)


def _draw(walker: Walker, mixture: Mixture, spaces: HalfSpaces, size: int) -> tuple[Floats, Floats]:
    """The draws within the half-spaces, with weights that sum to a probability."""
    z, weights = mixture.draw(size, walker.rng)
    inside = spaces.hold(z)
    return z[inside], weights[inside] / size


def _adapted(walker: Walker, mixture: Mixture, spaces: HalfSpaces) -> tuple[Mixture, float]:
    """Refit the centres to the mixture's own failures, which also give a rough probability."""
    size = (100 + 2 * walker.ledger.dim) * len(mixture.means)
    size = min(int(np.clip(size, _LEAST_ROUND, _MOST_ROUND)), walker.ledger.remaining // 8)
    worth = probability = 0.0
    for rounds in range(_ROUNDS if size else 0):
        z, weights = _draw(walker, mixture, spaces, size)
        failed = fails(walker.values(z))
        if failed.any():
            worth = (worth * bool(rounds) + effective_count(weights[failed]) / size) / (
                1 + bool(rounds)
            )
            probability, mixture = (
                weights[failed].sum(),
                mixture.refitted(z[failed], weights[failed]),
            )
        if worth > _GOOD_WORTH or size > walker.ledger.remaining // 4:
            break
    if worth < _LEAST_WORTH:
        raise Unweighable
    return mixture, float(probability)


def _with_level(run: Run, walker: Walker, plan: Plan, moved: bool = False) -> Plan:
    """Go to finer levels until so few samples change side that the bias left is small enough."""
    levels, first = run.ledger.levels, max(min(plan.level, run.ledger.levels - 3), 0)
    z, weights = _draw(walker, plan.mixture, plan.spaces, _SURVEY)
    parts = np.full((len(z), levels - first), np.nan)
    for walker.level in range(first, levels):
        column = walker.level - first
        parts[:, column] = weights * fails(walker.values(z))
        if column < 2 and walker.level < levels - 1:
            continue  # three levels are the fewest that show a rate
        probability = float(parts[:, column].sum())
        if probability == 0 and walker.level < levels - 1:
            continue
        if probability == 0:  # the region was the coarse levels' own
            return Plan(plan.spaces, plan.mixture, walker.level, 0.0, 0.0)
        if not moved and abs(np.log(probability / plan.probability)) > np.log(_FAR_OFF):
            return _with_level(run, walker, _moved(walker, plan), moved=True)
        shares = parts * (len(z) / probability)
        error = convergence(shares, run.ledger.unrelated_step).errors[column]
        if np.log1p(error) <= allowed_log_bias(run.rel_tol or LARGEST_COV):
            break
    return Plan(plan.spaces, plan.mixture, walker.level, probability, float(np.log1p(error)))


def _moved(walker: Walker, plan: Plan) -> Plan:
    """The plan for the walker's level, on which the regions may lie much nearer."""
    mixture, everywhere = plan.mixture, HalfSpaces(plan.spaces.directions, plan.spaces.offsets / 3)
    for _ in range(3):
        forgetful = Mixture(
            mixture.means, np.minimum(mixture.worth, walker.ledger.dim), mixture.masses
        )
        mixture, probability = _adapted(walker, forgetful, everywhere)
    spaces = _half_spaces(mixture, mixture.centres, _MARGIN)
    return Plan(spaces, mixture, walker.level, probability, 0.0)


def probability_outside(walker: Walker, plan: Plan, counted: HalfSpaces) -> float:
    """Roughly, the part of the plan's that lies in none of the half-spaces `counted` already."""
    z, weights = _draw(walker, plan.mixture, plan.spaces, _SURVEY)
    new = counted.lack(z)
    return float(weights[new] @ fails(walker.values(z[new])))
