"""Importance sampling as a method of its own, which warns where it has to hand over."""

import os
from dataclasses import replace
from functools import partial
from typing import Any

from .._types import Floats
from ..control._exploring import Exploration
from ..control._outcome import with_warnings
from ..execution._options import RunOptions
from ..execution._run import Run, open_run
from ..models._model import Model, check_model
from ..models._systems import System
from ..results._result import Result
from ._every_way import covering, descending, for_each_part
from ._finishing import Estimate, by_subsets, fell_back
from .importance._around import given_centres
from .importance._finisher import by_shifts


def importance_sampling(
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
    around: Any = None,
) -> Result:
    """Estimate ``P(G <= 0)`` from normals shifted to where failure happens.

    Where that cannot be trusted, it warns and returns multilevel subset simulation's answer.
    See `multilevel_subset_simulation` for the arguments not listed here.

    Args:
        around: Where to centre the samples: an earlier sampling result, a result of `form`, or
            design points in physical units. By default a short trial run finds the centres, as
            it always does for a system.

    Returns:
        A `Result`.

    Example:
        >>> model = mlsus.LimitState(lambda z: 3.1 - z[:, 0], 2)
        >>> round(mlsus.importance_sampling(model, rel_tol=0.05, seed=1).probability, 3)
        0.001
    """
    check_model(model)
    # Each criterion of a system fails elsewhere, so each finds its own centres.
    around = None if isinstance(model, System) else around
    centres = given_centres(around, model)
    earlier = around if isinstance(around, Result) and centres is None else None
    with open_run("importance sampling", model, RunOptions.among(locals())) as run:
        finisher = partial(_finished, centres=centres, earlier=earlier)
        if around is None:  # its pilot follows G down, and a hidden way would spoil that
            return descending(run, finisher, None)
        return for_each_part(run, lambda part: finisher(part, None), None, is_dear=False)


def _finished(
    run: Run, exploration: Exploration | None, centres: Floats | None, earlier: Result | None
) -> Result:
    answer = covering(run, lambda: by_shifts(run, exploration, centres, earlier))
    if isinstance(answer, Estimate):
        return answer.result
    run = replace(run, method=f"subset simulation in place of {run.method}")
    result = by_subsets(run, exploration) if exploration else descending(run, by_subsets, None)
    return with_warnings(result, [fell_back(run, result, "Importance", answer.reason)])
