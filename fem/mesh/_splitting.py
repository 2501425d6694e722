"""Splitting straight cells at edges, with the facets on them, so that every name survives."""

from dataclasses import replace
from itertools import combinations

import numpy as np
from skfem import Mesh, MeshTet1, MeshTri1
from skfem.generic_utils import OrientedBoundary

from ._entities import facet_numbers, share_entities, with_entities
from ._lookup import sorted_columns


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


def halved(mesh: Mesh, marked: np.ndarray) -> tuple[Mesh, np.ndarray, np.ndarray]:
    """At some edges: the new mesh, each cell's parent, and how often that was halved for it."""
    points = np.hstack([mesh.p, mesh.p[:, marked].mean(axis=1)])
    named = [np.arange(mesh.nfacets)[own] for own in (mesh.boundaries or {}).values()]
    cells = Simplices(mesh.t)
    facets = Simplices(mesh.facets, np.unique(np.concatenate([np.empty(0, int), *named])))
    halvings = _split(cells, marked, mesh.p.shape[1])
    _split(facets, marked, mesh.p.shape[1])
    return named_like(mesh, points, cells, facets), cells.parents, halvings


def _split(simplices: Simplices, marked: np.ndarray, first: int) -> np.ndarray:
    """At the `marked` edges, the last first, whose middles are vertices `first` and so on.

    Returns how often each part has been halved.
    """
    span = np.int64(first + marked.shape[1])
    order = np.argsort(keys := marked[0] * span + marked[1])
    keys, ends = keys[order], np.array(list(combinations(range(len(simplices.vertices)), 2)))
    halvings = np.zeros(len(simplices.parents), int)
    at_end = np.zeros(span, bool)
    at_end[marked] = True
    active = np.flatnonzero(at_end[simplices.vertices].sum(axis=0) > 1)
    while len(active):
        low, high = sorted_columns(np.hstack(simplices.vertices[:, active][ends]))
        place = np.searchsorted(keys, wanted := low * span + high).clip(max=len(keys) - 1)
        numbers = np.where(keys[place] == wanted, order[place], -1).reshape(len(ends), -1)
        active, numbers = active[own := numbers.max(axis=0) >= 0], numbers[:, own]
        (one, other), middles = ends[numbers.argmax(axis=0)].T, first + numbers.max(axis=0)
        halves, added = simplices.vertices[:, active], np.arange(len(active))
        halves[one, added] = simplices.vertices[other, active] = middles
        halvings[active] += 1
        halvings = np.r_[halvings, halvings[active]]
        simplices.vertices = np.hstack([simplices.vertices, halves])
        simplices.parents = np.r_[simplices.parents, simplices.parents[active]]
        active = np.r_[active, len(halvings) - len(active) + added]
    return halvings


def named_like(mesh: Mesh, points: np.ndarray, cells: Simplices, facets: Simplices) -> Mesh:
    kind = MeshTri1 if mesh.dim() == 2 else MeshTet1
    new = kind(np.ascontiguousarray(points), np.ascontiguousarray(cells.vertices))
    numbers, boundaries = facet_numbers(with_entities(new), facets.vertices), {}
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
