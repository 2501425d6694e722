"""Splitting some boundary facets along planes, and the cells behind them, keeping every name."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import brentq
from skfem import Mesh
from skfem.generic_utils import OrientedBoundary

from ._entities import share_entities, with_entities
from ._lookup import locate, shares_in
from ._notes import notes_on, with_notes
from .curved._curves import bubbles, curves_of
from .curved._mesh import shaped_like, straight_kind

# Of an edge. A cut nearer to a vertex than this is left out, since it would make a sliver and move
# next to nothing; a free choice.
NEAR_VERTEX = 1e-4


class Cut(NamedTuple):
    axis: int
    place: float
    facets: np.ndarray


class Simplices:
    """Columns of vertex numbers, each with the number of the one that it is a part of."""

    def __init__(self, vertices: np.ndarray, numbers: np.ndarray | None = None) -> None:
        self.parents = np.arange(vertices.shape[1]) if numbers is None else numbers
        self.vertices = vertices[:, self.parents]

    def split(self, first: int, second: int, between: int) -> None:
        own = np.flatnonzero(((self.vertices == first) | (self.vertices == second)).sum(0) == 2)
        whole = self.vertices[:, own]
        self.vertices[:, own] = np.where(whole == second, between, whole)
        self.vertices = np.hstack([self.vertices, np.where(whole == first, between, whole)])
        self.parents = np.r_[self.parents, self.parents[own]]

    def parts_of(self, parents: np.ndarray) -> np.ndarray:
        return np.flatnonzero(np.isin(self.parents, parents))


def cut_along(mesh: Mesh, cuts: Sequence[Cut]) -> Mesh:
    """All cells around an edge are split together, so the mesh stays conforming."""
    points, cells, facets = mesh.p, Simplices(mesh.t), Simplices(mesh.facets)
    exact = []  # each new vertex's axis and place
    for axis, place, wanted in cuts:
        own = facets.vertices[:, facets.parts_of(wanted)]
        edges = np.hstack([own[list(pair)] for pair in combinations(range(len(own)), 2)])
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


def named_like(mesh: Mesh, points: np.ndarray, cells: Simplices, facets: Simplices) -> Mesh:
    new = straight_kind(mesh)(np.ascontiguousarray(points), np.ascontiguousarray(cells.vertices))
    numbers, boundaries = _facet_numbers(with_entities(new), facets.vertices), {}
    for name, old in (mesh.boundaries or {}).items():
        parts = facets.parts_of(np.arange(mesh.nfacets)[old])
        boundaries[name] = np.sort(numbers[parts])
        if getattr(old, "ori", None) is not None:
            side = np.empty(mesh.nfacets, int)
            side[old] = mesh.f2t[old.ori, old]
            flipped = cells.parents[new.f2t[0, numbers[parts]]] != side[facets.parents[parts]]
            boundaries[name] = OrientedBoundary(numbers[parts], flipped)
    every = np.arange(mesh.nelements)
    subdomains = {name: cells.parts_of(every[own]) for name, own in (mesh.subdomains or {}).items()}
    named = replace(new, _boundaries=boundaries or None, _subdomains=subdomains or None)
    return share_entities(new, named)


def _facet_numbers(mesh: Mesh, facets: np.ndarray) -> np.ndarray:
    wanted = np.zeros(mesh.p.shape[1], bool)
    wanted[facets] = True
    near = np.flatnonzero(wanted[mesh.facets].all(axis=0))
    return near[locate(facets, mesh.facets[:, near])].astype(np.int32)
