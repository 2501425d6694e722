"""Certain bounds on P for a model that is monotone in each of a few independent inputs."""

import os
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from importlib.util import find_spec
from typing import Any

import numpy as np

from ..._types import Floats
from ...checks import one_of
from ...control._caveats import caveats, is_exact
from ...control._outcome import with_warnings
from ...control.search._systems import estimate_whole_system
from ...execution._ledger import OutOfCalls
from ...execution._options import RunOptions
from ...execution._run import Run, open_run
from ...models._inputs import score_factor
from ...models._model import Model, check_model, chosen_level, to_physical
from ...results._record import Status
from ...results._result import Result
from ._classifier import Classifier
from ._estimates import Estimate, Guided, MonteCarlo, Uniform
from ._evidence import Evidence
from ._guides import Maximin
from ._region import Region

# Free choices: with more inputs a point decides almost nothing, and the exact volumes take ever
# longer as calls and boxes grow.
_MOST_INPUTS, _MOST_CALLS, _MOST_BOXES = 10, 10_000, 500_000
_USUAL_CALLS = 300  # a free choice, for a model that takes minutes a call
_FLOOR = 1e-20  # as for the other estimators: a smaller probability counts as not reached
# The bounds' relative half-width, below which undecided points are hard to draw; a free choice.
_CLOSED = 1e-3
_STRATEGIES: dict[str, Callable[[], MonteCarlo | Uniform | Guided]] = {
    "classifier": lambda: Guided(Classifier(), learns=True),
    "volume_maximin": lambda: Guided(Maximin(exact=True)),
    "quick_maximin": lambda: Guided(Maximin(exact=False)),
    "uniform": Uniform,
    "monte_carlo": MonteCarlo,
}


def monotone_bounds(
    model: Model,
    directions: Sequence[int],
    *,
    strategy: str = "classifier",
    level: int | None = None,
    rel_tol: float | None = 0.1,
    max_calls: int | None = None,
    seed: int | None = None,
    workers: int = 1,
    executor: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
) -> Result:
    """Bound ``P(G <= 0)`` for certain by `lower` and `upper`, and estimate it between them.

    The run spends `max_calls`, by default 300, unless the bounds alone meet `rel_tol` sooner.
    See `multilevel_subset_simulation` for the arguments not listed here.

    Args:
        directions: For each of at most 10 independent inputs, +1 if G grows with it, else -1.
        strategy: How the next point is chosen: "classifier", "volume_maximin", "quick_maximin",
            "uniform" or "monte_carlo".
        level: The level of a hierarchy to use; by default the finest.

    Returns:
        A `Result`, with `lower`, `upper` and `bounds_history`.

    Example:
        >>> model = mlsus.LimitState(lambda x: x[:, 0] + x[:, 1] - 0.2, [stats.uniform()] * 2)
        >>> result = mlsus.monotone_bounds(model, [1, 1], strategy="uniform", rel_tol=0.3, seed=1)
        >>> result.lower <= 0.02 <= result.upper
        True
    """
    signs = _checked_directions(model, directions)
    level = chosen_level(model, level)
    _require_extra(one_of("strategy", strategy, _STRATEGIES))
    method, sampler = f"monotone bounds ({strategy})", _STRATEGIES[strategy]()
    max_calls = _USUAL_CALLS if max_calls is None else max_calls
    with open_run(method, model, RunOptions.among(locals())) as run:
        estimator = partial(_estimate, level=level, signs=signs, sampler=sampler)
        return estimate_whole_system(run, estimator, each_criterion=False)


def _estimate(
    run: Run, level: int, signs: Floats, sampler: MonteCarlo | Uniform | Guided
) -> Result:
    evidence = Evidence(run.ledger, level, signs)
    region = evidence.region
    with suppress(OutOfCalls):
        evidence.start()
        while run.ledger.remaining and not _is_settled(run, region) and not _is_full(evidence):
            run.progress.note = f"{region.lower:.3g} <= P <= {region.upper:.3g}"
            sampler.step(evidence, run.rng)
    result = _result(run, evidence, sampler.estimate(region.lower, region.upper), level)
    return with_warnings(result, [*_doubts(run, result, evidence), *caveats(run, level)])


def _checked_directions(model: Model, directions: Sequence[int]) -> Floats:
    check_model(model)
    if model.dim > _MOST_INPUTS:
        raise ValueError(
            f"monotone_bounds takes at most {_MOST_INPUTS} inputs, not {model.dim}: with more, a "
            "point decides too little of the space to bound anything; use subset_simulation"
        )
    if score_factor(model) is not None:
        raise ValueError(
            "monotone_bounds needs independent inputs, since it takes a box's probability as a "
            "product; drop the correlation, or use subset_simulation"
        )
    signs = np.asarray(directions, dtype=object)
    if signs.shape != (model.dim,) or not all(np.ndim(s) == 0 and s in (1, -1) for s in signs):
        raise ValueError(
            f"directions must list {model.dim} number(s), +1 where G grows with the input and "
            f"-1 where it falls, not {directions!r:.80}"
        )
    return signs.astype(float)


def _require_extra(strategy: str) -> None:
    for module in ["moocore", "sklearn"] if strategy == "classifier" else ["moocore"]:
        if find_spec(module) is None:
            raise ImportError(f"monotone_bounds needs {module}: pip install 'mlsus[monotone]'")


def _half_width(region: Region) -> float:
    """The largest relative error of the bounds' harmonic mean."""
    return (region.upper - region.lower) / (region.upper + region.lower)


def _is_settled(run: Run, region: Region) -> bool:
    return region.upper < _FLOOR or _half_width(region) <= max(run.rel_tol or 0, _CLOSED)


def _is_full(evidence: Evidence) -> bool:
    return evidence.region.boxes > _MOST_BOXES or len(evidence.values) >= _MOST_CALLS


def _result(run: Run, evidence: Evidence, estimate: Estimate | None, level: int) -> Result:
    ledger, region = run.ledger, evidence.region
    lower, upper = region.lower, region.upper
    probability, cov, interval = _within_bounds(estimate, region)
    if upper < _FLOOR or lower == 0:
        status = Status.NOT_REACHED if upper < _FLOOR else Status.BUDGET_EXHAUSTED
    else:
        met = run.rel_tol is None or min(cov, _half_width(region)) <= run.rel_tol
        status = Status.CONVERGED if met else Status.BUDGET_EXHAUSTED
    failure_z = evidence.standard(evidence.points[evidence.values <= 0])
    return Result(
        method=run.method,
        probability=probability,
        cov=cov,
        discretisation_error=0.0 if is_exact(ledger) else np.nan,
        interval=interval,
        status=status,
        calls=tuple(ledger.calls.tolist()),
        cost=ledger.cost,
        failure_samples=to_physical(ledger.model, failure_z),
        standard_failure_samples=failure_z,
        failed_evaluations=ledger.failed_evaluations,
        rel_tol=run.rel_tol,
        seed=run.seed,
        level=level if ledger.levels > 1 else None,
        lower=lower,
        upper=upper,
        bounds_history=np.array(evidence.history),
    )


def _within_bounds(
    estimate: Estimate | None, region: Region
) -> tuple[float, float, tuple[float, float]]:
    lower, upper = region.lower, region.upper
    if lower == 0:
        return 0.0, np.inf, (lower, upper)
    if lower > 1 - 1e-9:
        return upper, 0.0, (lower, upper)
    # With nothing but the bounds, their geometric mean is off by at most this.
    worst = float(np.sqrt(upper / lower)) - 1
    if estimate is None or not lower <= estimate.probability <= upper:
        return float(np.sqrt(lower * upper)), worst, (lower, upper)
    low, high = np.clip(estimate.interval, lower, upper).tolist()
    return float(estimate.probability), float(estimate.error / estimate.probability), (low, high)


def _doubts(run: Run, result: Result, evidence: Evidence) -> list[str | None]:
    bounds = f"{evidence.region.lower:.3g} <= P <= {evidence.region.upper:.3g}"
    failed = (
        f"{result.failed_evaluations} evaluation(s) failed; the bounds hold only if the side that "
        "on_error gave them is as monotone as G."
    )
    return [
        _shortfall(run, result, evidence, bounds),
        failed if result.failed_evaluations else None,
    ]


def _shortfall(run: Run, result: Result, evidence: Evidence, bounds: str) -> str | None:
    if result.status == Status.NOT_REACHED:
        return f"P is negligible or 0: {bounds}. Check that failure is G <= 0."
    if _is_settled(run, evidence.region) and result.status == Status.CONVERGED:
        return None
    if run.ledger.remaining:
        return (
            f"The run stopped after {len(evidence.values):,} calls at {bounds}, since closer "
            "bounds would take too long. For a closer estimate use subset_simulation."
        )
    if result.status == Status.CONVERGED and result.cov <= 0.5:
        return None
    return (
        f"max_calls={run.max_calls} ran out at {bounds}. The bounds hold, but the estimate between "
        f"them has a relative error of {result.cov:.2g}. Raise max_calls."
    )
