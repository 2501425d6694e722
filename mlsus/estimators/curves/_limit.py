"""The limit at which the probability of failure is a given one."""

import os
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from ..._types import Floats
from ...control._scouting import informative_level
from ...execution._ledger import OutOfCalls
from ...execution._run import Run, open_run
from ...levels._refinement import Evaluator, Subset, Verdict
from ...models._model import Model, check_model, traits
from ...models._systems import as_system
from ...results._fragility import Fragility, Target, target_probability
from ...results._record import Status
from ...results._result import Result
from ...sampling._population import Chains, Population
from ...sampling._schedules import Pilot
from ...sampling._shaking import Shaking
from ...sampling._stages import run_batch
from ._anchoring import Points, is_informative, pinned
from ._family import Family, Member
from ._fragility import ADDED, assembled, curve_options, out_of_calls, spoken, tolerance_of
from ._shapes import LineShape, PilotShape, Shape

# The points of the curve, as reliability indices beside the target's. Free choices: from about a
# hundred times the target to a thirtieth of it.
_OFFSETS = np.array([0.7, 0.35, 0.0, -0.35, -0.7, -1.2])
_CENTRE = 2
_SIZE = 200  # of the first descent's stages, as for an exploration
_MOST_RUNS = 6  # a free choice; each at least halves the distance to the target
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
            y = _rough_limits(run, wanted)
            for _ in range(_MOST_RUNS):
                runs[float(to_limit(y[_CENTRE]))], points = last = _around(run, y, wanted)
                move, added = _to_target(y, points, wanted)
                is_close = added <= ADDED * tolerance_of(run)
                if is_close or not is_informative(last[0]) or len(runs) == _MOST_RUNS:
                    break
                y, points = y + move, pinned(0, None, {})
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


class _Descent(Pilot):
    def __init__(self, evaluator: Evaluator, floor: float) -> None:
        super().__init__(evaluator, [Subset(-np.inf)], _SIZE)
        self._floor = floor

    def choose(self, stage: int, population: Population) -> tuple[Subset, Verdict] | None:
        if self._reach > self._floor:
            return super().choose(stage, population)
        return Subset(-np.inf), self._evaluator.judge(population.samples, Subset(-np.inf))


def _rough_limits(run: Run, wanted: float) -> Floats:
    """Quantiles of G on a cheap level, one for each point of the curve."""
    ledger, probabilities = Member(run, 0).ledger(), ndtr(ndtri(wanted) - _OFFSETS)
    evaluator = Evaluator(ledger, fixed_level=informative_level(ledger, run.rng))
    chains = Chains(evaluator, Shaking(), run.rng)
    batch = run_batch(_Descent(evaluator, 10 * probabilities[0]), chains)
    if batch.out_of_calls:
        raise OutOfCalls
    values, weights = np.concatenate(batch.values), np.concatenate(batch.weights)
    order = np.argsort(values, kind="stable")
    below = np.searchsorted(np.cumsum(weights[order]), probabilities)
    limits = values[order][below.clip(max=len(values) - 1)]
    if not (np.isfinite(limits).all() and limits[0] < limits[_CENTRE] < limits[-1]):
        raise ValueError(
            f"no limit gives a probability of {wanted:.3g}: near it G has a step, or is at the "
            f"end of its range ({limits[_CENTRE]:.6g})"
        )
    # The few samples of a stage may tie, and the points must differ.
    line = np.interp(-_OFFSETS, -_OFFSETS[[0, _CENTRE, -1]], limits[[0, _CENTRE, -1]])
    return np.asarray((limits + line) / 2)


def _around(run: Run, y: Floats, wanted: float) -> tuple[Result, Points]:
    """A run at the middle one of the limits `y`, and the curve through it."""
    members, tolerance = [Member(run, 0, shift) for shift in y.tolist()], tolerance_of(run)
    result, lines = members[_CENTRE].estimate(tolerance)
    shape: Shape = PilotShape(_OFFSETS - ndtri(wanted))
    if lines and is_informative(result):
        with suppress(OutOfCalls):
            allowance = _SHARE_FOR_LINES * result.cost
            traced = LineShape(members, _CENTRE, lines, run.rng, tolerance, allowance)
            traced.deepen()
            shape = traced if (np.diff(traced.indices) < 0).all() else shape
    return result, pinned(len(y), shape, {_CENTRE: result})


def _to_target(y: Floats, points: Points, wanted: float) -> tuple[float, float]:
    """How far the target lies from the run's limit, and the error that this adds."""
    indices = ndtri(points.probabilities)
    if not (np.isfinite(indices).all() and (np.diff(indices) > 0).all()):
        return 0.0, np.inf
    goal = ndtri(wanted)
    near = np.clip(np.searchsorted(indices, goal), 1, len(y) - 1) + np.array([-1, 0])
    found = float(y[near[0]] + (goal - indices[near[0]]) * np.ptp(y[near]) / np.ptp(indices[near]))
    return found - y[_CENTRE], float(np.interp(found, y, points.added, np.inf, np.inf))


def _with_target(run: Run, curve: Fragility, wanted: float, is_close: bool) -> Fragility:
    target = Target(wanted, np.nan, (-np.inf, np.inf))
    with suppress(ValueError):
        target = curve.value_for(wanted)
    curve = replace(curve, target=target)
    if is_close and np.isfinite(target.value):
        return curve
    if not curve.runs or run.ledger.remaining < _SIZE:
        return out_of_calls(run, curve)
    text = (
        f"No limit was found that gives {wanted:.3g}: P does not change smoothly with the limit "
        "there, or could not be estimated. Try mlsus.estimate at a few limits."
    )
    status = Status.NOT_CONVERGED if curve.status == Status.CONVERGED else curve.status
    return replace(curve, status=status, warnings=(*curve.warnings, text))
