"""Splitting some boundary facets along planes, and the cells behind them, keeping every name."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import brentq
from skfem import Mesh

from ._lookup import shares_in, sides_of
from ._notes import notes_on, with_notes
from ._splitting import Simplices, named_like
from .curved._curves import bubbles, curves_of
from .curved._mesh import shaped_like

# Of an edge. A cut nearer to a vertex than this is left out, since it would make a sliver and move
# next to nothing; a free choice.
NEAR_VERTEX = 1e-4


class Cut(NamedTuple):
    axis: int
    place: float
    facets: np.ndarray


def cut_along(mesh: Mesh, cuts: Sequence[Cut]) -> Mesh:
    """All cells around an edge are split together, so the mesh stays conforming."""
    points, cells, facets = mesh.p, Simplices(mesh.t), Simplices(mesh.facets)
    exact = []  # each new vertex's axis and place
    for axis, place, wanted in cuts:
        own = facets.vertices[:, facets.parts_of(wanted)]
        edges = sides_of(own, 2)
        for first, second in np.unique(np.sort(edges, axis=0), axis=1).T:
            start, step = points[:, first], points[:, second] - points[:, first]
            share = (place - start[axis]) / step[axis] if step[axis] else 0.0
            if curves_of(mesh) is not None:
                parent = cells.parents[np.isin(cells.vertices, (first, second)).sum(0).argmax()]
                share = _share_on_curve(mesh, parent, start, step, axis, place)
            if NEAR_VERTEX < share < 1 - NEAR_VERTEX:
                points = np.column_stack([points, start + share * step])
                exact.append((axis, place))
                for simplices in (cells, facets):
                    simplices.split(first, second, points.shape[1] - 1)
    if points is mesh.p:
        return mesh
    cut = shaped_like(mesh, named_like(mesh, points, cells, facets), cells.parents)
    for vertex, (axis, place) in enumerate(exact if curves_of(mesh) else (), mesh.p.shape[1]):
        cut.p[axis, vertex] = place  # the step onto a surface has moved it by a trace
    return with_notes(cut, notes_on(mesh))


def _share_on_curve(
    mesh: Any, cell: int, start: np.ndarray, step: np.ndarray, axis: int, place: float
) -> float:
    """Where along a line in a straight `cell` the curved cell reaches a plane; or else 0."""
    line = start[:, None] + np.outer(step, [0, 0.5, 1])
    local = shares_in(mesh, np.full(3, cell), line)[1:]
    heights = line[axis] + mesh.curves.of(mesh.t[:, [cell]])[axis, :, 0] @ bubbles(local) - place
    if heights[0] * heights[2] >= -(NEAR_VERTEX**2) * (step @ step):
        return 0.0
    return float(brentq(np.poly1d(np.polyfit([0, 0.5, 1], heights, 2)), 0, 1))
