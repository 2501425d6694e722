"""Plain Monte Carlo: the stage loop with the failure set as its only stage."""

import os
from functools import partial
from typing import Any

from ..control._driver import estimate_probability
from ..execution._options import RunOptions
from ..execution._run import open_run
from ..models._model import Model
from ..results._result import Result
from ._every_way import descending
from ._subset import one_accuracy


def monte_carlo(
    model: Model,
    *,
    rel_tol: float | None = 0.1,
    max_calls: int | None = None,
    seed: int | None = None,
    workers: int = 1,
    executor: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
    selective: bool = False,
    level: int | None = None,
) -> Result:
    """Estimate ``P(G <= 0)`` from independent samples, about ``1 / (P rel_tol**2)`` of them.

    Unless `max_calls` is given, it stops after a million samples without a failure. See
    `multilevel_subset_simulation` for the arguments not listed here.

    Args:
        selective: Stop refining a sample once it is certain whether it fails.
        level: Solve on this level alone. The result is then that level's probability, without
            its discretisation error.

    Returns:
        A `Result`.

    Example:
        >>> result = mlsus.monte_carlo(mlsus.LimitState(lambda z: 1.28 - z[:, 0], 2), seed=1)
        >>> round(result.probability, 1)
        0.1
    """
    method = one_accuracy(model, selective, level, kernel=None)
    with open_run("Monte Carlo", model, RunOptions.among(locals())) as run:
        descent = partial(estimate_probability, method=method)
        return descending(run, descent, method.level)
