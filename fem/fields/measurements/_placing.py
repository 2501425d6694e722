"""Readings on a mesh: the cell of each, and whether they lie where the mesh does."""

import numpy as np
from skfem import Mesh

from ...mesh._lookup import cells_at, nearest_outer_facets
from ...mesh.cells._geometry import as_simplices
from ._readings import Readings, listed

_ON_THE_EDGE = 1e-6  # of a cell, or of the mesh: the rounding of a file in single precision
# Readings farther than this from the mesh, in correlation lengths, tell next to nothing of it.
_OUT_OF_REACH = 3.0
# Of the mesh's size, and of a length. Free choices: a few thousandths, and next to one place.
_HUDDLED, _AS_ONE = 0.005, 0.05
# Of the mesh's extent along an axis. Free choices: a hole beside the section or below it is sound.
_JUST_OUTSIDE, _WELL_OUTSIDE = 0.05, 0.2
_OTHER_UNITS = 3.0  # feet for metres, the least of the usual factors


def coordinates(readings: Readings, dimension: int, name: str) -> np.ndarray:
    """As `(dimension, n)`. In 2-D, a z that is the same for all is dropped."""
    x = readings.points.T
    if len(x) < dimension or np.ptp(x[dimension:], axis=1).any():
        raise ValueError(
            f"the measurements of {name} have {len(x)} coordinates, but its domain {dimension}; "
            f"give {', '.join('xyz'[:dimension])} and the value"
        )
    return x[:dimension]


def holding_cells(mesh: Mesh, x: np.ndarray) -> np.ndarray:
    """Each point's cell, or else the nearest."""
    return cells_at(as_simplices(mesh), x, _ON_THE_EDGE)[0] % mesh.nelements


def misplaced(readings: Readings, mesh: Mesh, axes: np.ndarray, name: str) -> str | None:
    """A warning, if they do not lie where the mesh does. `axes` turn a lag into lengths.

    Raises:
        ValueError: If none of them is near enough to matter.
    """
    mesh = as_simplices(mesh)
    x, extent = coordinates(readings, mesh.dim(), name), np.ptp(mesh.p, axis=1)
    steps = nearest_outer_facets(mesh, x)[1]
    gaps = abs(steps / extent).max(axis=1)
    on_edge = gaps <= _ON_THE_EDGE
    outside = ~on_edge & (cells_at(mesh, x, _ON_THE_EDGE)[1].min(axis=0) < -_ON_THE_EDGE)
    is_far = np.linalg.norm(steps, axis=1) > np.linalg.norm(extent)
    lengths = np.linalg.norm(steps @ axes.T, axis=1)
    if (outside & (is_far | (lengths > _OUT_OF_REACH))).all():
        raise ValueError(
            f"the measurements of {name} all lie far outside the mesh, from "
            f"{readings.labels[0]} on: {_spans(x, mesh)}. {_likely_cause(x, mesh)}"
        )
    # Readings on the ground are sound. A depth of 0, taken as a height, lies on the mesh's base.
    on_base = on_edge & (x[-1] == 0) & (mesh.p[-1].min() >= -_ON_THE_EDGE * extent[-1])
    if (outside | on_edge).mean() > 0.5 and (outside.any() or on_base.all()):
        rows = np.flatnonzero(outside if outside.any() else on_base)
        return (
            f"Most measurements of {name} lie outside the mesh or on its edge, such as "
            f"{listed(readings.labels, rows)}: {_spans(x, mesh)}. {_likely_cause(x, mesh)}."
        )
    allowed = np.where(lengths < 1, _WELL_OUTSIDE, _JUST_OUTSIDE)
    if len(rows := np.flatnonzero(outside & (gaps > allowed))):
        rows = rows[np.argsort(-gaps[rows], kind="stable")]
        return (
            f"Of the measurements of {name}, {listed(readings.labels, rows)} "
            f"{'lie' if len(rows) > 1 else 'lies'} well outside the mesh: {_spans(x, mesh)}. Mend "
            "the coordinates, or leave out what is of other ground."
        )
    if abs(x).max() < _HUDDLED * extent.max() and 0 < np.ptp(axes @ x, axis=1).max() < _AS_ONE:
        return (
            f"The measurements of {name} all lie next to the origin: {_spans(x, mesh)}. Check "
            "that they are in the mesh's units."
        )
    return None


def _likely_cause(x: np.ndarray, mesh: Mesh) -> str:
    low, high = mesh.p.min(axis=1), mesh.p.max(axis=1)
    slack = _JUST_OUTSIDE * (high - low)
    within = ((low - slack <= x.T) & (high + slack >= x.T)).mean(axis=0) > 0.5
    if (np.ptp(x, axis=1) > _OTHER_UNITS * (high - low))[:-1].any():
        return "Give them in the mesh's units"
    if within[:-1].all():
        return f"Give {'xyz'[len(x) - 1]} as the mesh has it; check its zero and the sign of depth"
    if np.ptp(x, axis=1).any() and (np.ptp(x, axis=1) <= high - low).all():
        return "Give them from the mesh's origin, and along its axes"
    return "Give them in the mesh's units and from its origin"


def _spans(x: np.ndarray, mesh: Mesh) -> str:
    def span(points: np.ndarray) -> str:
        axes = zip("xyz", points, strict=False)
        return ", ".join(f"{name} from {axis.min():g} to {axis.max():g}" for name, axis in axes)

    return f"they have {span(x)}, and the mesh {span(mesh.p)}"
