"""Adaptive multilevel subset simulation (Elfverson et al., arXiv:2208.05392).

    P = P(F_1) P(F_2 | F_1) ... P(F_L | F_(L-1)),    F_l = {G <= y_l, judged at accuracy t_l}

The accuracies fall from what the coarsest level attains to what the bias budget asks, and the
thresholds ``y_l = y_(l+1) + t_l + t_(l+1)`` fall to 0 with them. So the rare part of the descent
happens on cheap levels, and the accurate sets, being nearly alike, need few samples.
"""

import os
from functools import partial
from typing import Any

from ..checks import flag, fraction
from ..control._driver import estimate_probability
from ..control._method import Method
from ..control.search._ways import every_way_of_failing
from ..execution._options import RunOptions
from ..execution._run import open_run
from ..levels._error_estimate import ErrorEstimate
from ..levels._refinement import Subset
from ..levels._thresholds import accuracies, nested_sets
from ..models._model import Model
from ..results._result import Result
from ..sampling._kernel import Kernel
from ..sampling._kernels import as_kernel


def multilevel_subset_simulation(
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
    selective: bool = True,
    gamma: float | None = None,
    kernel: str | Kernel = "shaking",
) -> Result:
    """Estimate ``P(G <= 0)``, solving most samples on coarse levels.

    On a one-level model this is plain subset simulation. The arguments up to `wide_search` mean
    the same in every estimator.

    Args:
        model: A `Model`, such as a `LimitState`, a `Hierarchy` or a model of `fem`.
        rel_tol: The typical relative error wanted (its root mean square), sampling and
            discretisation together; 0.1 gives a 95% interval of about 20% either way. None spends
            `max_calls` as well as it can.
        max_calls: A cap on the evaluations over all levels, never exceeded; by default 1e8.
        seed: One seed gives one result. By default one is drawn, and kept in the result.
        workers: How many cores evaluate the model; -1 uses all.
        executor: A `concurrent.futures.Executor` or a Dask client to evaluate it on instead.
        checkpoint: A file that keeps every evaluation, so that the same call carries on.
        progress: Whether to show progress on standard error; by default, on a terminal.
        wide_search: Look for ways of failing that G does not fall toward, with a few hundred
            samples of about three times the inputs' spread. Turn it off for a solver that must
            not see such inputs.
        selective: Stop refining a sample once its side of the threshold is certain.
        gamma: The ratio of one set's accuracy to the last; by default each level gets a set.
        kernel: How chains move: "shaking", "modified_metropolis", "spherical", or a `Kernel`.

    Returns:
        A `Result`. Check its `status` and `warnings`, and quote its `interval`.

    Example:
        >>> model = mlsus.Hierarchy(lambda z, level: 3.1 - z[:, 0] + 4.0**-level, 2, levels=6)
        >>> result = mlsus.multilevel_subset_simulation(model, rel_tol=0.1, seed=1)
        >>> result.status, round(result.probability, 3)
        ('converged', 0.001)
    """
    selective = flag("selective", selective)
    gamma = None if gamma is None else fraction("gamma", gamma, 0.5)

    def required_sets(estimate: ErrorEstimate | None, finest: float) -> list[Subset]:
        return nested_sets(accuracies(estimate, finest, gamma), selective)

    method = Method(required_sets, as_kernel(kernel))
    name = "multilevel subset simulation"
    with open_run(name, model, RunOptions.among(locals())) as run:
        estimator = partial(estimate_probability, method=method)
        return every_way_of_failing(
            run, estimator, method.level, needs_every_region=False, is_dear=True
        )
