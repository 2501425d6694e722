"""Subset simulation at one accuracy: only the failure set is fixed, the pilot inserts the rest."""

import os
from functools import partial
from typing import Any

from ..checks import flag, whole_number
from ..control._driver import estimate_probability
from ..control._method import Method
from ..execution._options import RunOptions
from ..execution._run import open_run
from ..levels._refinement import Subset
from ..models._model import Model, check_model
from ..results._result import Result
from ..sampling._kernel import Kernel
from ..sampling._kernels import as_kernel
from ._every_way import descending


def subset_simulation(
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
    selective: bool = False,
    level: int | None = None,
    kernel: str | Kernel = "shaking",
) -> Result:
    """Estimate ``P(G <= 0)`` with every set judged at the accuracy that `rel_tol` needs.

    See `multilevel_subset_simulation` for the arguments not listed here.

    Args:
        selective: Stop refining a sample once its side of the threshold is certain.
        level: Solve on this level alone. The result is then that level's probability, without
            its discretisation error.

    Returns:
        A `Result`.

    Example:
        >>> result = mlsus.subset_simulation(mlsus.LimitState(lambda z: 3.1 - z[:, 0], 2), seed=1)
        >>> round(result.probability, 3)
        0.001
    """
    method = one_accuracy(model, selective, level, as_kernel(kernel))
    with open_run("subset simulation", model, RunOptions.among(locals())) as run:
        descent = partial(estimate_probability, method=method)
        return descending(run, descent, method.level)


def one_accuracy(model: Model, selective: bool, level: int | None, kernel: Kernel | None) -> Method:
    check_model(model)
    selective = flag("selective", selective)
    if level is not None:
        level = whole_number("level", level, 0, model.levels - 1)
        if selective:
            raise ValueError("selective=True chooses each sample's level; drop it, or drop level")
    return Method(lambda estimate, finest: [Subset(0.0, finest, selective)], kernel, level)
