"""Multilevel line sampling (after Koutsourelakis, Pradlwarter and Schueller, 2004).

    P = E[Phi(-b_first)] x prod E[Phi(-b_l)] / E[Phi(-b_(l-1))]

A line runs toward failure through a random foot, and b_l is where it starts to fail on level l.
That varies smoothly with the level, as failure itself does not, so a ratio needs few lines.
"""

import numpy as np
from scipy.special import ndtri

from ...control._error_budget import LARGEST_COV, subset_calls
from ...control._exploring import LEAST_SIZE, Exploration
from ...control._outcome import conclude
from ...execution._ledger import OutOfCalls
from ...execution._run import Run
from .._finishing import Declined, Estimate, out_of_calls
from ._aiming import aim, with_regions_left
from ._batch import RootFinder
from ._direction_finder import DirectionFinder
from ._sampling import LineSampler
from ._solving import Unsuited
from ._warm_up import warm_up

_COMMON = 0.4  # above this probability the mean failure lies too near the origin to aim at
_NEGLIGIBLE = 1e-3  # times the tolerance: the share of P that lies beyond the lines' ends
# A root's likely error moves ln P by this share of the tolerance. The estimate of that error is
# several times too large for a smooth G, and the probes correct what is left.
_ROOT_ERROR = 0.25
_FINEST_ROOT = 1e-6  # in standard deviations; any finer would chase a solver's rounding
_SHARE_FOR_DIFFERENCES = 0.3  # of the calls that subset simulation would take; a free choice


def by_lines(run: Run, exploration: Exploration, _: Declined | None = None) -> Estimate | Declined:
    if exploration.batch.tallies[0].samples < LEAST_SIZE:
        return Declined("max_calls is too small for a pilot and lines")
    if exploration.probability == 0:
        return Declined("the pilot found no failure to aim at")
    if exploration.probability > _COMMON:
        return Declined("failure is too common to have a direction")
    try:
        return _sampled(run, exploration)
    except Unsuited as refusal:
        return Declined(str(refusal), refusal.centres)
    except OutOfCalls:
        return Estimate(out_of_calls(run, exploration))


def _sampled(run: Run, exploration: Exploration) -> Estimate:
    # Without a tolerance, one that the budget can buy if a line is worth a tenth of its calls.
    tolerance = min(run.rel_tol or np.sqrt(10 / (run.ledger.remaining + 1)), LARGEST_COV)
    distance = max(-ndtri(exploration.probability), 1)
    reach = -ndtri(_NEGLIGIBLE * tolerance * exploration.probability)
    root_finder = RootFinder(
        run.ledger,
        run.rng,
        max(_ROOT_ERROR * tolerance / distance, _FINEST_ROOT),
        reach,
        exploration.by_sign,
    )
    # 1. Point a direction at each region of the pilot's failures.
    run.progress.note = "aiming lines"
    spare_calls = _SHARE_FOR_DIFFERENCES * subset_calls(exploration.probability, tolerance)
    finder = DirectionFinder(run.ledger, exploration.level, spare_calls)
    # 2. With trial lines, choose the first level and tune the directions.
    warm = warm_up(root_finder, aim(run, finder, exploration), exploration, tolerance)
    if wider := with_regions_left(finder, warm.partition, exploration, warm.probability):
        warm = warm_up(root_finder, wider, exploration, tolerance)
    # 3. Add lines and levels until the tolerance is met, checking them all the while.
    sampler = LineSampler(run, root_finder, warm, exploration, tolerance)
    result = conclude(run, sampler.sample(), None)
    return Estimate(result, *sampler.cover(result.probability), warm)
