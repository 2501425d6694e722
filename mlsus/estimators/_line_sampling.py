"""Line sampling as a method of its own, which warns where it has to hand over."""

import os
from dataclasses import replace
from typing import Any

from ..control._outcome import with_warnings
from ..execution._ledger import OutOfCalls
from ..execution._options import RunOptions
from ..execution._run import Run, open_run
from ..models._model import Model
from ..results._result import Result
from ._every_way import covering, explore_for_cover, for_each_part, with_descent
from ._finishing import Estimate, by_subsets, fell_back, out_of_calls
from .line._finisher import by_lines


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
        return for_each_part(run, _lines_or_subsets, None, is_dear=False)


def _lines_or_subsets(run: Run) -> Result:
    try:
        exploration = explore_for_cover(run)
    except OutOfCalls:
        return out_of_calls(run)
    answer = covering(run, lambda: by_lines(run, exploration), exploration.level)
    if isinstance(answer, Estimate):
        return answer.result
    run = replace(run, method=f"subset simulation in place of {run.method}")
    result = with_descent(run, exploration, by_subsets)
    return with_warnings(result, [fell_back(run, result, "Line", answer.reason)])
