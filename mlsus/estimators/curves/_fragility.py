"""The fragility curve: P at each of some values of a load, or of any other number."""

import os
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from ..._errors import warn
from ..._types import Floats
from ...control._stopping import tolerance_of
from ...execution._ledger import OutOfCalls
from ...execution._options import RunOptions
from ...execution._run import Run, open_run
from ...models._model import Model
from ...results._caveats import CurveLacksCalls
from ...results._fragility import Fragility
from ...results._record import Status
from ...results._result import Result
from ..line._warm_up import mean_beyond
from ._anchoring import is_informative, pinned, worst_status
from ._family import Family, Member
from ._shapes import LineShape

_MOST_VALUES = 200  # a free choice; each has a model of its own
# What a point's error may add to that of the runs, over the tolerance. A run aims at its tolerance
# and mostly ends a little below it, and between two of them their errors partly cancel.
ADDED = 0.6
# A lower index is common enough for lines to meet every way of failing, and for a run to count.
_RARE = 1.7
_SHARE_FOR_LINES = 0.8  # of the first run's cost; beyond it another run is the better buy


def fragility(
    make: Callable[[float], Model],
    values: Sequence[float],
    *,
    name: str = "value",
    rel_tol: float = 0.1,
    max_calls: int | None = None,
    seed: int | None = None,
    workers: int = 1,
    executor: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
    wide_search: bool = True,
) -> Fragility:
    """P at each value of one known number, such as a load or a head, at less than a run each.

    The ends of the range get a run of `estimate`. Lines that all values share fill in the rest,
    and a value at which they fall short, or the wide search finds more, gets a run too.
    See `multilevel_subset_simulation` for the other arguments.

    Args:
        make: From a value to the model. Only models with the same inputs can share work.
        values: Two or more, in any order.
        name: What to call the number in the report and the plot.
        rel_tol: The relative error wanted at each value.

    Returns:
        A `Fragility`. Its `value_for` gives the value that meets a target.

    Example:
        >>> def beam(load):
        ...     return mlsus.LimitState(lambda x: x[:, 0] - load, [stats.norm(10, 1)])
        >>> curve = mlsus.fragility(beam, [5, 6, 7, 8], name="load", rel_tol=0.03, seed=1)
        >>> curve.probabilities.round(2)
        array([0.  , 0.  , 0.  , 0.02])
        >>> round(curve.value_for(reliability_index=3.5).value, 1)
        6.5
    """
    options = curve_options(locals())
    if not callable(make):
        raise TypeError(f"make must be a function from a value to a model, not {make!r:.80}")
    listed = _checked(values)
    with open_run("fragility", Family([make(value) for value in listed.tolist()]), options) as run:
        members = [Member(run, index) for index in range(len(listed))]
        runs, shape, is_searched = _trace(run, members)
        points = pinned(len(members), shape, runs)
        named = {float(listed[k]): runs[k] for k in sorted(runs)}
        curve = assembled(run, members[0], str(name), listed, *points[:2], named)
        if not is_searched or points.added.max() > ADDED * tolerance_of(run):
            curve = out_of_calls(run, curve)
        return spoken(curve)


def _checked(values: Sequence[float]) -> Floats:
    listed = np.empty(0)
    with suppress(TypeError, ValueError):
        given = np.array(list(values))
        listed = given.astype(float) if given.dtype.kind in "iuf" and given.ndim == 1 else listed
    if not (np.isfinite(listed).all() and 2 <= len(listed := np.unique(listed)) <= _MOST_VALUES):
        raise ValueError(
            f"values must list 2 to {_MOST_VALUES} different finite numbers, not {values!r:.80}"
        )
    return listed


def _trace(run: Run, members: list[Member]) -> tuple[dict[int, Result], LineShape | None, bool]:
    runs: dict[int, Result] = {}
    shape, tolerance, unsearched = None, tolerance_of(run), set(range(len(members)))
    with suppress(OutOfCalls):
        # 1. From the safer end inward, a run at each point, until one of them is by lines.
        for point in _safer_end_first(members):
            first = members[point].estimate(tolerance)
            runs[point], lines = first.result, first.lines
            if lines and is_informative(runs[point]):
                allowance = _SHARE_FOR_LINES * runs[point].cost
                shape = LineShape(members, point, first, run.rng, tolerance, allowance)
                break
        # 2. A run at the far end, where the model may fail in a way that those lines miss.
        rare = np.flatnonzero(~(shape.indices < _RARE)).tolist() if shape else []
        for point in sorted({*rare[:1], *rare[-1:]} - set(runs)):
            assert shape
            runs[point] = members[point].estimate(tolerance * _tightening(shape, point)).result
        # 3. More lines or levels, or else another run, until every point is close enough.
        while shape:
            points = pinned(len(members), shape, runs)
            if points.added[worst := int(points.added.argmax())] > ADDED * tolerance:
                is_noise = points.of_shape[worst] > points.added[worst] / np.sqrt(2)
                is_known = np.isfinite(points.added[worst])
                if not (is_known and (shape.improve() if is_noise else shape.deepen())):
                    runs[worst] = members[worst].estimate(tolerance).result
                continue
            # 4. A way of failing may exist between the runs alone, so each point is searched.
            if (left := min(unsearched - set(runs), default=None)) is None:
                break
            if not shape.holds_at(left, points.probabilities[left]):
                runs[left] = members[left].estimate(tolerance).result
            unsearched.remove(left)
    return runs, shape, unsearched <= set(runs)


def _safer_end_first(members: list[Member]) -> list[int]:
    ends = (members[0].ledger(), members[-1].ledger())
    first, last = (ledger.attempt(np.zeros((1, ledger.dim)), 0) for ledger in ends)
    rising = isinstance(first, np.ndarray) and isinstance(last, np.ndarray) and last[0] > first[0]
    return list(range(len(members)))[:: -1 if rising else 1]


def _tightening(shape: LineShape, point: int) -> float:
    """An error in the index at a common point is a larger one in P at the rare ones beside it."""
    own = shape.indices[point]
    if not np.isfinite(own):
        return 1.0
    steepness = mean_beyond(np.array([own, own + (np.nanmax(shape.indices) - own) / 4]))
    return float(steepness[0] / steepness[1])


def curve_options(arguments: dict[str, Any]) -> RunOptions:
    if arguments["rel_tol"] is None:
        raise ValueError("a curve needs a rel_tol, by which to share the work between its points")
    return RunOptions.among(arguments)


def assembled(
    run: Run,
    member: Member,
    name: str,
    values: Floats,
    probabilities: Floats,
    intervals: Floats,
    runs: dict[float, Result],
) -> Fragility:
    status = worst_status(runs.values())
    said = [
        text if text in member.caveats else f"At {name} = {value:.6g}: {text}"
        for value, result in runs.items()
        for text in result.warnings
        if result.status != Status.NOT_REACHED or status == Status.NOT_REACHED
    ]
    order = np.argsort(values)
    return Fragility(
        name=name,
        values=values[order],
        probabilities=probabilities[order],
        intervals=intervals[order],
        runs=runs,
        status=status,
        calls=int(run.ledger.calls.sum()),
        cost=run.ledger.cost,
        seed=run.seed,
        warnings=tuple(dict.fromkeys([*said, *member.caveats])),
    )


def out_of_calls(run: Run, curve: Fragility) -> Fragility:
    text = CurveLacksCalls(run.call_limit)
    return replace(curve, status=Status.BUDGET_EXHAUSTED, warnings=(*curve.warnings, text))


def spoken(curve: Fragility) -> Fragility:
    for message in curve.warnings:
        warn(message)
    return replace(curve, warnings=tuple(map(str, curve.warnings)))
