"""Reads the `around` argument of importance sampling."""

from typing import Any

import numpy as np

from ..._types import Floats
from ...models._model import Model, to_physical
from ...results._result import Result

_FARTHEST = 40.0  # in standard deviations; Phi(-40) is below the smallest double


def given_centres(around: Any, model: Model) -> Floats | None:
    """Design points as standard normals; None if `around` gives failure samples, or nothing."""
    if around is None:
        return None
    if isinstance(around, Result):
        centres = around.standard_design_points
        points = around.standard_failure_samples if centres is None else centres
        if points is None or len(points) == 0 or points.shape[1] != model.dim:
            raise ValueError(
                f"around must be a result with design points or failure samples of {model.dim} "
                "inputs, from this model; leave it out to run a pilot"
            )
        return centres
    try:
        points = np.atleast_2d(np.asarray(around, dtype=float))
    except (TypeError, ValueError):
        points = np.empty(0)
    if points.shape[1:] != (model.dim,) or len(points) == 0 or not np.isfinite(points).all():
        raise ValueError(
            f"around must be a result, or finite points of shape (k, {model.dim}), "
            f"not {around!r:.80}"
        )
    if np.array_equal(to_physical(model, points), points):
        return points
    return np.array([_to_standard(model, point) for point in points])


def _to_standard(model: Model, x: Floats) -> Floats:
    """Bisect every input at once. Each grows with its own normal and depends on earlier ones
    alone, so a sweep settles at least one more."""
    z, own = np.zeros(len(x)), np.eye(len(x), dtype=bool)
    ends = [to_physical(model, end * own).diagonal() for end in (-_FARTHEST, _FARTHEST)]
    constant = ends[0] == ends[1]
    for _ in x:
        low, high = np.full(len(x), -_FARTHEST), np.full(len(x), _FARTHEST)
        for _ in range(30):
            middle = (low + high) / 2
            short = to_physical(model, np.where(own, middle, z)).diagonal() < x
            low, high = np.where(short, middle, low), np.where(short, high, middle)
        z, before = np.where(constant, 0.0, high), z
        if np.array_equal(z, before):
            break
    if np.abs(z).max() > _FARTHEST - 1:
        raise ValueError("around holds a point that the inputs never reach; give physical units")
    return z
