"""Multilevel line sampling (after Koutsourelakis, Pradlwarter and Schueller, 2004).

    P = E[Phi(-b_first)] x prod E[Phi(-b_l)] / E[Phi(-b_(l-1))]

A line runs toward failure through a random foot, and b_l is where it starts to fail on level l.
That varies smoothly with the level, as failure itself does not, so a ratio needs few lines.
"""

import os
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtri

from ...control._error_budget import LARGEST_COV
from ...control._exploring import Exploration, explore
from ...control._outcome import Outcome, conclude, with_warnings
from ...control.search._ways import every_way_of_failing
from ...execution._ledger import OutOfCalls
from ...execution._options import RunOptions
from ...execution._run import Run, open_run
from ...models._model import Model
from ...results._record import Status
from ...results._result import Result
from .._finishing import by_subsets, is_all_counted, nothing_more, rough_result
from ._aiming import aim, with_regions_left
from ._bundle import Tracer
from ._compass import Compass
from ._leads import with_leads
from ._sampling import LineSampler
from ._solving import Unsuited
from ._warm_up import warm_up

_COMMON = 0.4  # above this probability the mean failure lies too near the origin to aim at
_SEEN_WHOLE = 0.1  # above this probability the pilot meets every region in its first stage
_NEGLIGIBLE = 1e-3  # times the tolerance: the share of P that lies beyond the lines' ends
# A root's likely error moves ln P by this share of the tolerance. The estimate of that error is
# several times too large for a smooth G, and the probes correct what is left.
_ROOT_ERROR = 0.25
_FINEST_ROOT = 1e-6  # in standard deviations; any finer would chase a solver's rounding
_SHARE_FOR_DIFFERENCES = 0.3  # of the calls that subset simulation would take; a free choice


def line_sampling(
    model: Model,
    *,
    rel_tol: float | None = 0.1,
    max_calls: int | None = None,
    seed: int | None = None,
    workers: int = 1,
    executor: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
    wide_search: bool = True,
) -> Result:
    """Estimate ``P(G <= 0)`` from where random lines toward failure cross ``G = 0``.

    Many lines are solved on a cheap level, and a few on each finer one. Where lines cannot be
    trusted, it warns and returns multilevel subset simulation's answer. See
    `multilevel_subset_simulation` for the arguments.

    Returns:
        A `Result`. Each of its `stages` is a level, with its lines and its factor in P.

    Example:
        >>> model = mlsus.LimitState(lambda z: 3.1 - z[:, 0], 2)
        >>> round(mlsus.line_sampling(model, rel_tol=0.05, seed=1).probability, 3)
        0.001
    """
    with open_run("line sampling", model, RunOptions.among(locals())) as run:
        return every_way_of_failing(run, _lines_or_subsets, needs_every_region=False)


def _lines_or_subsets(run: Run) -> Result:
    try:
        exploration = explore(run)
    except OutOfCalls:
        return conclude(run, Outcome(Status.BUDGET_EXHAUSTED), None)
    if exploration and is_all_counted(run, exploration):
        return nothing_more(run, exploration)
    try:
        return by_lines(run, exploration)
    except Unsuited as reason:
        result = by_subsets(
            replace(run, method=f"subset simulation in place of {run.method}"), exploration
        )
        message = f"Line sampling fell back to subset simulation: {reason}."
        return with_warnings(result, [f"{message} mlsus.estimate chooses without a warning."])


def _is_unchecked(run: Run, exploration: Exploration) -> bool:
    """Whether a small pilot lacks the wide search that should make up for its size."""
    lacks_search = bool(run.wide_search) and exploration.leads.hits is None
    return lacks_search and exploration.probability <= _SEEN_WHOLE


def by_lines(run: Run, exploration: Exploration | None) -> Result:
    """Raises Unsuited where lines cannot be trusted."""
    if exploration is None or _is_unchecked(run, exploration):
        raise Unsuited("max_calls is too small for a pilot and lines")
    if exploration.probability == 0:
        raise Unsuited("the pilot found no failure to aim at")
    if exploration.probability > _COMMON:
        raise Unsuited("failure is too common to have a direction")
    # Without a tolerance, one that the budget can buy if a line is worth a tenth of its calls.
    tolerance = min(run.rel_tol or np.sqrt(10 / (run.ledger.remaining + 1)), LARGEST_COV)
    distance = max(-ndtri(exploration.probability), 1)
    reach = -ndtri(_NEGLIGIBLE * tolerance * exploration.probability)
    tracer = Tracer(
        run.ledger, run.rng, max(_ROOT_ERROR * tolerance / distance, _FINEST_ROOT), reach
    )
    try:
        # 1. Point a direction at each region of the pilot's failures.
        run.progress.note = "aiming lines"
        # Subset simulation's relative variance times calls is about 5 ln(P)^2.
        spare_calls = (
            _SHARE_FOR_DIFFERENCES * 5 * (np.log(exploration.probability) / tolerance) ** 2
        )
        compass = Compass(run.ledger, exploration.level, spare_calls)
        fan, exploration = aim(run, compass, exploration)
        fan = with_leads(run, compass, fan, exploration, tolerance)
        # 2. With trial lines, choose the first level and tune the directions.
        warm = warm_up(tracer, fan, exploration, tolerance)
        if wider := with_regions_left(compass, warm.fan, exploration, warm.probability):
            warm = warm_up(tracer, wider, exploration, tolerance)
        # 3. Add lines and levels until the tolerance is met, checking them all the while.
        outcome = LineSampler(run, tracer, warm, exploration, tolerance).sample()
    except OutOfCalls:
        return rough_result(run, exploration)
    run.lines.append(warm)
    return conclude(run, outcome, None)
