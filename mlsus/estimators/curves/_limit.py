"""The limit at which the probability of failure is a given one."""

import os
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtri

from ..._types import Floats
from ...control._exploring import SIZE
from ...control._stopping import tolerance_of
from ...execution._ledger import OutOfCalls
from ...execution._run import Run, open_run
from ...models._model import Model, check_model, traits
from ...models._systems import as_system
from ...results._caveats import NoLimit
from ...results._fragility import Fragility, Target, target_probability
from ...results._record import Status
from ...results._result import Result
from ._anchoring import Points, is_informative, pinned
from ._bracketing import CENTRE, OFFSETS, Bracket
from ._family import Family, Member
from ._fragility import ADDED, assembled, curve_options, out_of_calls, spoken
from ._shapes import LineShape, PilotShape, Shape

_MOST_RUNS = 12  # a free choice; each doubles the stride, or halves the bracket
_SUPPORTED = 0.7  # in ln P, what a point of the curve may add to the run's error; a free choice
_SHARE_FOR_LINES = 0.5  # of the run's cost


def limit_for(
    model: Model,
    probability: float | None = None,
    *,
    reliability_index: float | None = None,
    rel_tol: float = 0.1,
    max_calls: int | None = None,
    seed: int | None = None,
    workers: int = 1,
    executor: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
    wide_search: bool = True,
) -> Fragility:
    """The limit that gives a target probability of failure, and the curve of P around it.

    For a model of `fem` that is the value for `above` or `below`, or the median of a random one.
    For any other it is the y at which ``P(G <= y)`` is the target. See
    `multilevel_subset_simulation` for the other arguments.

    Args:
        probability: The target, at most 0.5.
        reliability_index: The target in standard deviations, in place of `probability`.
        rel_tol: The relative error wanted in P at that limit.

    Returns:
        A `Fragility`. Its `target` has the limit as its `value`, and a 95% `interval` for it,
        which allows for sampling and for the meshes.

    Example:
        >>> model = mlsus.LimitState(lambda x: x[:, 0], [stats.norm(10, 1)])
        >>> round(mlsus.limit_for(model, reliability_index=4, seed=1).target.value, 1)
        6.0
    """
    options, wanted = curve_options(locals()), target_probability(probability, reliability_index)
    check_model(model)
    if as_system(model):
        raise ValueError("each criterion of a system has a limit of its own; pass one of them")
    model = free() if (free := traits(model).free_limit) else model
    to_limit = traits(model).limit_at or (lambda y: y)
    with open_run("limit", Family([model]), options) as run:
        runs: dict[float, Result] = {}
        y, points, is_close = np.empty(0), pinned(0, None, {}), False
        with suppress(OutOfCalls):
            bracket = Bracket(run, wanted)
            for _ in range(_MOST_RUNS):
                y, points = bracket.limits, pinned(0, None, {})
                result, points, shape = _around(run, y, wanted)
                runs[float(to_limit(y[CENTRE]))] = result
                move, added = _to_target(y, points, wanted)
                if added <= ADDED * tolerance_of(run) and not _is_covered(points, shape):
                    points = pinned(len(y), PilotShape(OFFSETS - ndtri(wanted)), {CENTRE: result})
                    move, added = _to_target(y, points, wanted)
                is_close = added <= ADDED * tolerance_of(run)
                if is_close or np.isnan(result.probability) or result.status == "budget_exhausted":
                    break
                bracket.advance(result, move)
        kept = np.flatnonzero(points.added <= _SUPPORTED)
        rows = (
            np.array(to_limit(y[kept]), float),
            points.probabilities[kept],
            points.intervals[kept],
        )
        # The earlier runs only led the way.
        name = traits(model).limit_name
        curve = assembled(run, Member(run, 0), name, *rows, dict([*runs.items()][-1:]))
        return spoken(_with_target(run, curve, wanted, is_close))


def _around(run: Run, y: Floats, wanted: float) -> tuple[Result, Points, Shape]:
    """A run at the middle one of the limits `y`, and the curve through it."""
    members, tolerance = [Member(run, 0, shift) for shift in y.tolist()], tolerance_of(run)
    estimate = members[CENTRE].estimate(tolerance)
    result, lines = estimate.result, estimate.lines
    shape: Shape = PilotShape(OFFSETS - ndtri(wanted))
    if lines and is_informative(result):
        with suppress(OutOfCalls):
            allowance = _SHARE_FOR_LINES * result.cost
            traced = LineShape(members, CENTRE, estimate, run.rng, tolerance, allowance)
            traced.deepen()
            shape = traced if (np.diff(traced.indices) < 0).all() else shape
    return result, pinned(len(y), shape, {CENTRE: result}), shape


def _to_target(y: Floats, points: Points, wanted: float) -> tuple[float, float]:
    """How far the target lies from the run's limit, and the error that this adds."""
    indices = ndtri(points.probabilities)
    if not (np.isfinite(indices).all() and (np.diff(indices) > 0).all()):
        return 0.0, np.inf
    goal = ndtri(wanted)
    near = np.clip(np.searchsorted(indices, goal), 1, len(y) - 1) + np.array([-1, 0])
    found = float(y[near[0]] + (goal - indices[near[0]]) * np.ptp(y[near]) / np.ptp(indices[near]))
    # A straight line between two points that are far apart cuts the curve's corner.
    three = np.argsort(np.abs(indices - goal))[:3]
    curved = np.polyfit(indices[three] - goal, y[three] - found, 2)[-1]
    corner = abs(curved) * np.ptp(indices[near]) / np.ptp(y[near]) * (abs(goal) + 1)
    added = np.interp(found, y, points.added, np.inf, np.inf)
    return found - y[CENTRE], float(np.hypot(added, corner))


def _is_covered(points: Points, shape: Shape) -> bool:
    """Whether the lines miss no way of failing at any point that the curve will show."""
    shown = set(np.flatnonzero(points.added <= _SUPPORTED).tolist()) - {CENTRE}
    return all(shape.holds_at(point, points.probabilities[point]) for point in sorted(shown))


def _with_target(run: Run, curve: Fragility, wanted: float, is_close: bool) -> Fragility:
    target = Target(wanted, np.nan, (-np.inf, np.inf))
    with suppress(ValueError):
        target = curve.value_for(wanted)
    curve = replace(curve, target=target)
    if is_close and np.isfinite(target.value):
        return curve
    if not curve.runs or run.ledger.remaining < SIZE:
        return out_of_calls(run, curve)
    status = Status.NOT_CONVERGED if curve.status == Status.CONVERGED else curve.status
    return replace(curve, status=status, warnings=(*curve.warnings, NoLimit(wanted)))
