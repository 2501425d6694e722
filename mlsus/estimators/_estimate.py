"""One call: explore once, then finish by the cheapest method that can vouch for its answer."""

import os
from contextlib import suppress
from dataclasses import replace
from typing import Any

from ..control._driver import estimate_probability
from ..control._exploring import Exploration, explore
from ..control._outcome import Outcome, conclude
from ..control.search._ways import every_way_of_failing
from ..execution._ledger import OutOfCalls
from ..execution._options import RunOptions
from ..execution._run import Run, open_run
from ..models._model import Model
from ..results._record import Status
from ..results._result import Result
from ._finishing import by_subsets, is_all_counted, nothing_more
from ._subset import one_accuracy
from .active._choosing import is_the_only_hope, on_a_small_budget
from .importance._importance import about_centres
from .line._line_sampling import by_lines
from .line._solving import Crowded, Unsuited

# Monte Carlo takes (1 - P) / P calls for a relative variance of 1: 15 at this P, about what lines
# take with their aiming. On a hierarchy lines save the fine solves too, and win up to a larger P.
_COMMON, _COMMON_ON_LEVELS = 0.06, 0.3


def estimate(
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
    """Estimate ``P(G <= 0)`` by the cheapest method that suits the model. Start here.

    A short run on a cheap level shows how rare failure is, and where it lies. Monte Carlo, line
    sampling, importance sampling or multilevel subset simulation then finishes. With `max_calls`
    under 2,000 and up to 20 inputs it is `active_learning`, if scikit-learn is installed. See
    `multilevel_subset_simulation` for the arguments.

    Returns:
        A `Result`. Its `method` says which one finished, and its `reason` why.

    Example:
        >>> model = mlsus.LimitState(lambda z: 3.1 - z[:, 0], 2)
        >>> result = mlsus.estimate(model, rel_tol=0.05, seed=1)
        >>> result.method, round(result.probability, 3)
        ('line sampling', 0.001)
    """
    options = RunOptions.among(locals())
    # Such a file is older than this function, so the default method of its day wrote it.
    resumes = checkpoint is not None and _has_first_format(checkpoint)
    with open_run("estimate", model, options) as run:
        if resumes:
            return every_way_of_failing(run, _resume, needs_every_region=False)
        if is_the_only_hope(run):
            return on_a_small_budget(run, by_exploring)
        return by_exploring(run)


def by_exploring(run: Run) -> Result:
    result = every_way_of_failing(run, explore_and_finish, needs_every_region=False)
    if result.method == run.method:  # the wide search sampled all of P itself
        reason = "G does not fall toward failure, so only its sign was used"
        return replace(result, method="subset simulation", reason=reason)
    return result


def _has_first_format(checkpoint: str | os.PathLike[str]) -> bool:
    from ..execution._journal import has_first_format  # loads sqlite3, which few runs need

    return has_first_format(checkpoint)


def _resume(run: Run) -> Result:
    result = by_subsets(_named(run, "multilevel subset simulation"), None)
    return replace(result, reason="the checkpoint holds solves of that method")


def explore_and_finish(run: Run) -> Result:
    try:
        exploration = explore(run)
    except OutOfCalls:
        return conclude(_named(run, "subset simulation"), Outcome(Status.BUDGET_EXHAUSTED), None)
    if exploration and is_all_counted(run, exploration):
        result = nothing_more(_named(run, "importance sampling"), exploration)
        return replace(result, reason="the wide search found all the failure that there is")
    common = _COMMON if run.ledger.levels == 1 else _COMMON_ON_LEVELS
    if exploration and exploration.probability > common:
        return replace(_by_counting(run, exploration), reason="failure is common enough to count")
    try:
        result = _by_lines(_named(run, "line sampling"), exploration)
        return replace(result, reason="lines explain the failures that were found")
    except Unsuited as refusal:
        reason, centres = str(refusal), refusal.centres
    if exploration and centres is not None:
        answer = about_centres(_named(run, "importance sampling"), exploration, centres)
        if isinstance(answer, Result):
            return replace(answer, reason=reason)
        reason += f", and importance sampling gave up ({answer})"
    name = "multilevel subset simulation" if run.ledger.levels > 1 else "subset simulation"
    return replace(by_subsets(_named(run, name), exploration), reason=reason)


def _by_lines(run: Run, exploration: Exploration | None) -> Result:
    """On a coarse mesh each large cell may be a way of failing, so the next level gets a try."""
    try:
        return by_lines(run, exploration)
    except Crowded:
        finer = None
        if exploration and exploration.level + 3 < run.ledger.levels:  # two finer must be left
            with suppress(OutOfCalls):
                finer = explore(replace(run, after_descent=None), exploration.level + 1)
        if exploration is None or finer is None:
            raise
    return by_lines(run, replace(finer, leads=exploration.leads))


def _by_counting(run: Run, exploration: Exploration) -> Result:
    method = one_accuracy(run.ledger.model, selective=True, level=None, kernel=None)
    return estimate_probability(_named(run, "Monte Carlo"), method, exploration.scouted(run.rng))


def _named(run: Run, method: str) -> Run:
    run.progress.method = method
    return replace(run, method=method)
