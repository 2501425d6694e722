"""Adaptive multilevel subset simulation (Elfverson et al., arXiv:2208.05392).

    P = P(F_1) P(F_2 | F_1) ... P(F_L | F_(L-1)),    F_l = {G <= y_l, judged at accuracy t_l}

The accuracies fall from what the coarsest level attains to what the bias budget asks, and the
thresholds ``y_l = y_(l+1) + t_l + t_(l+1)`` fall to 0 with them. So the rare part of the descent
happens on cheap levels, and the accurate sets, being nearly alike, need few samples.
"""

import os
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from ..checks import flag, fraction
from ..control._driver import estimate_probability
from ..control._method import Method
from ..execution._options import RunOptions
from ..execution._run import open_run
from ..levels._error_estimate import ErrorEstimate
from ..levels._refinement import Subset
from ..levels._thresholds import accuracies, given_sets, nested_sets
from ..models._model import Model
from ..models._systems import as_system
from ..results._result import Result
from ..sampling._kernel import Kernel
from ..sampling._kernels import as_kernel
from ..sampling._schedules import SHARE_KEPT
from ._every_way import descending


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
    error: str = "calibrated",
    thresholds: Sequence[float] | None = None,
    conditional_probability: float | None = None,
    keep_samples: bool = False,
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
        wide_search: Estimate the ways of failing that the method would miss, from samples of up
            to about five times the inputs' spread. Turn it off for a solver that must not see
            such inputs.
        selective: Stop refining a sample once its side of the threshold is certain.
        gamma: The ratio of one set's accuracy to the last; by default each level gets a set.
        kernel: How chains move: "shaking", "modified_metropolis", "spherical", or a `Kernel`.
        error: "hierarchical" takes a sample's error from its last two levels alone, as the paper
            does. That can bias P, so the result carries a warning.
        thresholds: Falling values of G above 0, which are then the only sets before failure.
        conditional_probability: The share that each inserted set keeps; by default 0.1.
        keep_samples: Keep the first pass's samples of each stage, as `Result.stage_samples`.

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
    if error not in ("calibrated", "hierarchical"):
        raise ValueError(f"error must be 'calibrated' or 'hierarchical', not {error!r:.80}")
    is_plain = error == "hierarchical"
    if is_plain and getattr(model, "levels", 2) < 2:
        raise ValueError("error='hierarchical' compares two levels, and this model has one")
    given, kept = None, SHARE_KEPT
    if conditional_probability is not None:
        kept = fraction("conditional_probability", conditional_probability, SHARE_KEPT)
    if thresholds is not None:
        if gamma is not None or conditional_probability is not None or as_system(model):
            raise ValueError(
                "thresholds fix the sets of one G; drop them, or drop gamma and "
                "conditional_probability and pass one criterion"
            )
        given = _falling(thresholds)

    def required_sets(estimate: ErrorEstimate | None, finest: float) -> list[Subset]:
        if given is not None:
            return given_sets(given, finest, selective)
        return nested_sets(accuracies(estimate, finest, gamma), selective)

    method = Method(
        required_sets,
        as_kernel(kernel),
        kept=kept if given is None else None,
        plain_errors=is_plain,
        keeps_samples=flag("keep_samples", keep_samples),
    )
    name = "multilevel subset simulation"
    with open_run(name, model, RunOptions.among(locals())) as run:
        descent = partial(estimate_probability, method=method)
        return descending(run, descent, method.level)


def _falling(thresholds: Sequence[float]) -> list[float]:
    """A last 0, which is the failure set's, may be given or left out."""
    values = np.full(1, np.nan)
    with suppress(TypeError, ValueError):
        values = np.trim_zeros(np.array([float(value) for value in thresholds]), "b")
    if not (np.isfinite(values).all() and (np.diff(np.r_[values, 0.0]) < 0).all()):
        raise ValueError(f"thresholds must be falling values of G above 0, not {thresholds!r:.80}")
    return list(values.tolist())
