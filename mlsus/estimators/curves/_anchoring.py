"""A rough shape, pinned to whole runs at a few of its points.

What the shape lacks at a run's point is mostly the error of its cheap level. That changes slowly,
so it is interpolated between the runs. How much it differs between them says how well.
"""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from ..._types import Floats
from ...results._record import Status
from ...results._result import Result
from ...sampling._pool import NORMAL_95
from ..line._warm_up import mean_beyond
from ._shapes import Shape

# Times w (1 - w) and the difference between two runs' corrections: the error at the share w of the
# way. A correction that grows as the square of the index is off by that much, and a kink by twice.
_BENDING = 0.5
_DRIFT = 0.01  # of the distance from a lone run, whose correction may be 0 by chance; a free choice
_CERTAIN = -5.0  # lines begin a little before this index, and so cannot tell how far P is from 1
_WORST_FIRST = (Status.NOT_CONVERGED, Status.BUDGET_EXHAUSTED, Status.LEVELS_EXHAUSTED)


class Points(NamedTuple):
    """A row for each point. Errors are in ln P, and infinite where nothing is known."""

    probabilities: Floats
    intervals: Floats
    added: Floats  # the error beyond that of the runs
    of_shape: Floats  # the part of that which more lines would lower


def is_informative(result: Result) -> bool:
    return 0 < result.interval[0] < result.probability < result.interval[1] < 1


def pinned(count: int, shape: Shape | None, runs: Mapping[int, Result]) -> Points:
    rows = np.tile([np.nan, 0.0, 1.0, np.inf, 0.0], (count, 1))
    known = np.isfinite(shape.indices) if shape else np.zeros(count, dtype=bool)
    used = sorted(k for k, result in runs.items() if known[k] and is_informative(result))
    if shape and used:
        way = np.zeros(count)
        way[known] = np.r_[0, np.cumsum(np.abs(np.diff(shape.indices[known])) + 1e-9)]
        for point in np.flatnonzero(known).tolist():
            after = int(np.clip(np.searchsorted(used, point), 1, max(len(used) - 1, 1)))
            pair = {k: runs[k] for k in used[after - 1 : after + 1]}
            rows[point] = _between(shape, way, point, pair)
    for point, result in runs.items():
        rows[point] = result.probability, *result.interval, 0.0, 0.0
    return Points(rows[:, 0], rows[:, 1:3], rows[:, 3], rows[:, 4])


def _between(shape: Shape, way: Floats, point: int, runs: Mapping[int, Result]) -> Floats:
    at, results = list(runs), list(runs.values())
    indices = -ndtri([result.probability for result in results])
    corrections = indices - shape.indices[at]
    if len(at) == 1:  # the correction may as well grow with the index as stay
        weights, distance = np.ones(1), abs(way[point] - way[at[0]])
        doubt = distance * np.hypot(corrections[0] / max(indices[0], 1), _DRIFT)
    else:
        share = (way[point] - way[at[0]]) / (way[at[1]] - way[at[0]])
        # A shape that is blind to what changes tells nothing of the way, so the count has a say.
        counted = (point - at[0]) / (at[1] - at[0])
        middle = (share + counted) / 2 if 0 < counted < 1 else share
        weights = np.array([1 - middle, middle])
        doubt = _BENDING * np.hypot(weights.prod(), share - middle) * np.ptp(corrections)
    # The runs' sampling errors are independent, but their meshes err alike.
    whole = np.array([np.ptp(ndtri(result.interval)) for result in results]) / (2 * NORMAL_95)
    alike = np.log1p(np.nan_to_num([result.discretisation_error for result in results]))
    alike = np.minimum(alike / mean_beyond(indices), whole)
    of_runs = np.sqrt(weights**2 @ (whole**2 - alike**2) + (weights @ alike) ** 2)
    combination = np.eye(1, len(way), point)[0]
    combination[at] -= weights
    of_shape = shape.error(combination)
    index, added = shape.indices[point] + weights @ corrections, np.hypot(of_shape, doubt)
    ends = ndtr(-index + NORMAL_95 * np.hypot(of_runs, added) * np.array([-1, 1]))
    ends[1] = 1.0 if index < _CERTAIN else ends[1]
    if np.abs(weights).max() > 1:  # beyond the runs, their own errors grow too
        added = np.hypot(added, np.sqrt(max(of_runs**2 - whole.max() ** 2, 0)))
    steepness = mean_beyond(np.array(index + added))
    return np.array([ndtr(-index), *ends, steepness * added, steepness * of_shape])


def worst_status(results: Iterable[Result]) -> Status:
    """A point with no failure has its bound, and that is no shortfall unless all are so."""
    statuses = {result.status for result in results}
    fine = Status.NOT_REACHED if statuses == {Status.NOT_REACHED} else Status.CONVERGED
    return next((status for status in _WORST_FIRST if status in statuses), fine)
