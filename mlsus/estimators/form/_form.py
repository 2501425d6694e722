"""The first-order reliability method: the probability beyond the nearest point of ``G = 0``."""

import os
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
from scipy.special import ndtr

from ..._types import Floats, Ints
from ...checks import flag, fraction, whole_number
from ...control._caveats import caveats, is_exact
from ...control._outcome import with_warnings
from ...control.search._systems import estimate_whole_system
from ...execution._ledger import OutOfCalls
from ...execution._options import RunOptions
from ...execution._run import Run, open_run
from ...models._functions import Hierarchy
from ...models._gradients import GradientError
from ...models._inputs import score_factor
from ...models._model import Model, chosen_level, to_physical
from ...models._systems import System
from ...results._record import Status
from ...results._result import Result
from ._curvature import curvatures, log_correction, probability_of_union
from ._probes import OnAxes, is_explained, is_thin, is_tilted, stepped_inputs
from ._reduced import Reduced, detail_inputs
from ._search import Point, search, starting_points
from ._surface import Surface

# Free choices: a start costs calls in proportion to the inputs, so with many there are fewer.
_MOST_STARTS, _MANY_INPUTS = 1000, 100
_USE_SAMPLING = "Use subset_simulation, which assumes nothing of the shape."


@dataclass
class _Findings:
    points: list[Point] = field(default_factory=list)
    on_axes: OnAxes | None = None
    second_order: float | None = None
    finished: bool = False
    missed_nearest: bool = False
    tilted: bool = False
    thin: bool = False


def form(
    model: Model,
    *,
    level: int | None = None,
    starts: int | None = None,
    second_order: bool = True,
    step: float = 1e-4,
    max_calls: int | None = None,
    workers: int = 1,
    executor: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
) -> Result:
    """Approximate ``P(G <= 0)`` by ``Phi(-beta)``, with beta the nearest design point's distance.

    There is no error bar: `cov` and `interval` are NaN, and so is `probability` if no search
    converges. See `multilevel_subset_simulation` for the arguments not listed here.

    Args:
        level: The level of a hierarchy to use; by default the finest.
        starts: The number of searches: by default 8, or 3 with over 100 inputs. The first starts
            at the origin, the others at places that are the same in every run. Unless it is 1, up
            to as many more start from points on the axes that the first ones do not explain.
        second_order: Whether to measure the curvatures, for `second_order_probability`.
        step: Of the finite differences, in standard deviations. Raise it if G is noisy.
            A model with a `gradient` needs none.

    Returns:
        A `Result`, with `design_point`, `reliability_index` and `importance_factors`.

    Example:
        >>> result = mlsus.form(mlsus.LimitState(lambda z: 5 - 0.6 * z[:, 0] - 0.8 * z[:, 1], 2))
        >>> round(result.reliability_index, 2), result.design_point.round(2)
        (5.0, array([3., 4.]))
    """
    level = chosen_level(model, level)
    usual = 8 if model.dim <= _MANY_INPUTS else 3
    starts = usual if starts is None else whole_number("starts", starts, 1, _MOST_STARTS)
    second_order, step = flag("second_order", second_order), fraction("step", step, 1e-4)
    options = replace(RunOptions.among(locals()), seed=0, seed_is_fixed=True)  # for the starts
    with open_run("FORM", model, options) as run:
        estimator = partial(_estimate, level, starts, second_order, step, detail_inputs(model))
        try:
            return estimate_whole_system(run, estimator, each_criterion=True)
        except GradientError as error:
            # A class of the user's may have a method of that name for a purpose of its own.
            if isinstance(model, Hierarchy | System):
                raise
            run.ledger.has_gradients = run.ledger.checks_gradients = False
            unused = f"FORM took differences of G, and not the model's gradient: {error}."
            return with_warnings(estimator(run), [unused])


def _estimate(
    level: int, starts: int, second_order: bool, step: float, details: Ints, run: Run
) -> Result:
    surface, found = Surface(run.ledger, level, step, details), _Findings()
    if len(details) and not surface.has_gradients:
        surface = Reduced(run.ledger, level, step, details, run.rng)
    # A search strays far, where overflow in the model is no news to its user.
    with suppress(OutOfCalls), np.errstate(all="ignore"):
        _find_points(run, surface, found, starts)
        if found.on_axes:
            found.on_axes.probe_drops(found.points[0])
        if found.points:
            found.tilted = is_tilted(surface, found.points[0], run.rng)
            found.thin = is_thin(surface, found.points[0])
        if second_order and found.points:
            _correct(run, surface, found)
        found.finished = True
    if surface.first_error is not None and not surface.gradients:
        raise surface.first_error  # the model works nowhere
    if found.points and surface.changes_sign_within(found.points[0].beta):
        found = _Findings(finished=found.finished, missed_nearest=True)
    doubts = [_stepped(run.ledger.model), *_doubts(run, surface, found), *caveats(run, level)]
    return with_warnings(_result(run, run.ledger.model, found, level), doubts)


def _find_points(run: Run, surface: Surface, found: _Findings, starts: int) -> None:
    seen: list[Point] = []

    def search_from(start: Floats) -> None:
        if point := search(surface, start, seen):
            seen.append(point)
            seen.sort(key=lambda point: abs(point.beta))
            # A point that faces the other way is the far side of a set.
            found.points = [p for p in seen if (p.beta < 0) == (seen[0].beta < 0)]

    for index, start in enumerate(islice(starting_points(surface.dim, seen, run.rng), starts)):
        run.progress.note = f"search {index + 1} of {starts}"
        search_from(start)
    if starts > 1 and seen:
        run.progress.note = "axes"
        found.on_axes = OnAxes(surface, seen[0])
        crossings = found.on_axes.crossings()
        for start in islice((z for z in crossings if not is_explained(z, found.points)), starts):
            search_from(start)


def _correct(run: Run, surface: Surface, found: _Findings) -> None:
    run.progress.note = "curvatures"
    points: list[Point] = []
    corrections = []
    for point in found.points:
        curvature = curvatures(surface, point, run.rng)
        is_saddle = (1 + point.beta * curvature < -0.05).any()
        if not (is_saddle and points):
            points.append(point)
            corrections.append(log_correction(point.beta, curvature))
    # Where the formula fails at a point too far away to matter, that point goes uncorrected.
    tails = ndtr([-abs(point.beta) for point in points])
    logs = np.where(np.isnan(corrections) & (tails < 1e-3 * tails[0]), 0, corrections)
    found.points, found.second_order = points, probability_of_union(points, logs)


def _result(run: Run, model: Model, found: _Findings, level: int) -> Result:
    ledger, points = run.ledger, found.points
    z: Floats = np.array([point.z for point in points]).reshape(-1, ledger.dim)
    status = Status.CONVERGED if points else Status.NOT_CONVERGED
    result = Result(
        method=run.method,
        probability=float(ndtr(-points[0].beta)) if points else np.nan,
        cov=np.nan,
        discretisation_error=0.0 if is_exact(ledger) else np.nan,
        interval=(np.nan, np.nan),
        status=status if found.finished else Status.BUDGET_EXHAUSTED,
        calls=tuple(ledger.calls.tolist()),
        cost=ledger.cost,
        failure_samples=np.empty((0, ledger.dim)),
        failed_evaluations=ledger.failed_evaluations,
        level=level if ledger.levels > 1 else None,
        design_points=to_physical(ledger.model, z),
        standard_design_points=z,
        second_order_probability=found.second_order,
    )
    return replace(result, importance_factors=_importance(model, points[0])) if points else result


def _importance(model: Model, point: Point) -> Floats:
    """Squared slopes by each input's own normal score, which is z unless inputs are correlated.

    There z[0] moves every input that is correlated with the first, and would take their credit.
    """
    slopes, factor = point.normal, score_factor(model)
    if factor is not None:
        slopes = np.r_[np.linalg.solve(factor.T, slopes[: len(factor)]), slopes[len(factor) :]]
    return slopes**2 / (slopes @ slopes)


def _doubts(run: Run, surface: Surface, found: _Findings) -> list[str | None]:
    if not found.finished:
        left = "all searches and curvatures were done" if found.points else "any search converged"
        return [f"max_calls={run.call_limit} ran out before {left}. Raise max_calls."]
    if found.missed_nearest:
        return [
            "G changes sign nearer the origin than any design point that was found, so there is "
            f"no probability. {_USE_SAMPLING}"
        ]
    if not found.points:
        error = f" The model's first error: {surface.first_error}" if surface.first_error else ""
        return [
            "No search converged, so there is no probability. G may never reach 0, or be flat, "
            f"noisy or kinked near it. Raise step or starts, or use subset_simulation.{error}"
        ]
    unseen = f"G was -inf or counted as failure in places, which FORM leaves out. {_USE_SAMPLING}"
    tilted = (
        "Longer differences contradict the gradient at the design point, so G may be rounded, "
        "noisy or stepped, and the probability too small. Raise step, or use subset_simulation."
    )
    thin = (
        "G is safe again just past the design point, so the probability is too large. "
        f"{_USE_SAMPLING}"
    )
    return [
        tilted if found.tilted else None,
        thin if found.thin else None,
        _several_points(found.points),
        _curved(found),
        unseen if surface.failed_without_value and found.points[0].beta > 0 else None,
    ]


def _stepped(model: Model) -> str | None:
    if not (columns := stepped_inputs(model)):
        return None
    more = f" and {len(columns) - 1} more inputs are" if len(columns) > 1 else " is"
    return (
        f"x[{columns[0]}]{more} discrete. FORM follows slopes and cannot see a jump, so it may "
        f"miss the likeliest way of failing. {_USE_SAMPLING}"
    )


def _several_points(points: list[Point]) -> str | None:
    nearest = ndtr(-points[0].beta)
    if not abs(probability_of_union(points, np.zeros(len(points))) - nearest) <= 0.1 * nearest:
        return (
            f"There are {len(points)} design points, and the probability counts only the nearest. "
            "See second_order_probability, or use importance_sampling(model, around=result)."
        )
    return None


def _curved(found: _Findings) -> str | None:
    if found.second_order is None:
        return None
    if np.isnan(found.second_order):
        return (
            "At a design point G = 0 curves as much as a sphere about the origin, or G is "
            f"undefined, so the probability may be wrong by a large factor. {_USE_SAMPLING}"
        )
    flat = probability_of_union(found.points, np.zeros(len(found.points)))
    if max(flat, found.second_order) > 1.5 * min(flat, found.second_order):
        return (
            f"G = 0 is far from flat: to second order the probability is {found.second_order:.3g}. "
            "Check it with importance_sampling or subset_simulation."
        )
    return None
