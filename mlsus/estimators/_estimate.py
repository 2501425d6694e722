"""One call: explore once, then finish by the cheapest method that can vouch for its answer."""

import os
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from ..control._exploring import Exploration
from ..control.search._sum import in_plain_words
from ..execution._ledger import OutOfCalls
from ..execution._options import RunOptions
from ..execution._run import Run, open_run
from ..models._model import Model
from ..results._result import Result
from ._every_way import covering, descending, explore_for_cover, for_each_part, with_descent
from ._finishing import Declined, Estimate, by_counting, by_subsets, named, out_of_calls
from .active._choosing import needs_a_surrogate, on_a_small_budget
from .importance._finisher import about_centres
from .line._finisher import by_lines

# Monte Carlo takes (1 - P) / P calls for a relative variance of 1: 15 at this P, about what lines
# take with their aiming. On a hierarchy lines save the fine solves too, and win up to a larger P.
_COMMON, _COMMON_ON_LEVELS = 0.06, 0.3
_SEARCH_AIMED = "it is aimed at the failures that the wide search found"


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
            result = descending(named(run, "multilevel subset simulation"), by_subsets, None)
            return replace(result, reason="the checkpoint holds solves of that method")
        if needs_a_surrogate(run):
            return in_plain_words(on_a_small_budget(run, by_exploring))
        return by_exploring(run)


def by_exploring(run: Run) -> Result:
    return for_each_part(run, lambda part: explore_and_finish(part).result, None, is_dear=False)


def explore_and_finish(run: Run) -> Estimate:
    try:
        exploration = explore_for_cover(run)
    except OutOfCalls:
        return Estimate(out_of_calls(named(run, "subset simulation")))
    declined = Declined("")
    for name, finisher, reason in _FINISHERS:
        own = named(run, name)
        answer = covering(own, partial(finisher, own, exploration, declined), exploration.level)
        if isinstance(answer, Estimate):
            return replace(answer, result=replace(answer.result, reason=reason or declined.reason))
        declined = answer
    run = named(run, "multilevel " * (run.ledger.levels > 1) + "subset simulation")
    result = with_descent(run, exploration, by_subsets)
    is_aimed = result.method != run.method
    return Estimate(replace(result, reason=_SEARCH_AIMED if is_aimed else declined.reason))


def _if_common(run: Run, exploration: Exploration, _: Declined) -> Estimate | Declined:
    if exploration.probability <= (_COMMON if run.ledger.levels == 1 else _COMMON_ON_LEVELS):
        return Declined("failure is too rare to count")
    return Estimate(by_counting(run, exploration))


# Each is also told why the one before it declined.
_FINISHERS: tuple[tuple[str, Callable[..., Estimate | Declined], str], ...] = (
    ("Monte Carlo", _if_common, "failure is common enough to count"),
    ("line sampling", by_lines, "lines explain the failures that were found"),
    ("importance sampling", about_centres, ""),
)


def _has_first_format(checkpoint: str | os.PathLike[str]) -> bool:
    from ..execution._journal import has_first_format  # loads sqlite3, which few runs need

    return has_first_format(checkpoint)
