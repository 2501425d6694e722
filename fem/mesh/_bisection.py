"""Local refinement by halving edges, the longest first, which keeps the cells' shapes bounded.

An edge is halved only together with the longest edge of each triangle that it is a side of
(Rivara, 1984; Plaza and Carey, 2000). All cells split their edges in one order, so they agree on
the facets that they share.
"""

from typing import NamedTuple

import numpy as np
from skfem import Mesh

from ._cutting import Simplices, named_like
from ._lookup import sorted_columns
from ._notes import notes_on, with_notes
from .curved._curves import edges_of, pairs
from .curved._mesh import shaped_like


class Bisected(NamedTuple):
    mesh: Mesh
    parents: np.ndarray
    shares: np.ndarray  # of its parent's volume, for each cell


def ranked(values: np.ndarray) -> np.ndarray:
    """Whole numbers in the order of the values, and equal where only rounding parts those."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.rint(np.nan_to_num(np.log(values / values.max())).clip(-200) * 1e4).astype(int)


def bisected(mesh: Mesh, urgency: np.ndarray, growth: float) -> Bisected:
    """Halve the most urgent cells, until the mesh has about `growth` times the vertices."""
    edges, of_cells, triangles = _edges_by_length(mesh)
    priority = np.full(edges.shape[1], np.iinfo(int).min)
    np.maximum.at(priority, of_cells.max(axis=0), ranked(urgency))
    longest = triangles.max(axis=0)
    count = int(np.clip(round((growth - 1) * mesh.p.shape[1]), 1, len(priority)))
    least = np.partition(priority, -count)[-count]
    while True:  # a longer edge is as urgent as any that depends on it
        highest = priority[triangles].max(axis=0)
        if not (raised := (highest > priority[longest]) & (highest >= least)).any():
            break
        np.maximum.at(priority, longest[raised], highest[raised])
    least = max(np.partition(priority, -count)[-count], np.iinfo(int).min + 1)
    marked = edges[:, priority >= least]

    points = np.hstack([mesh.p, mesh.p[:, marked].mean(axis=1)])
    named = [np.arange(mesh.nfacets)[own] for own in (mesh.boundaries or {}).values()]
    cells = Simplices(mesh.t)
    facets = Simplices(mesh.facets, np.unique(np.concatenate([np.empty(0, int), *named])))
    halvings = _split(cells, marked, mesh.p.shape[1])
    _split(facets, marked, mesh.p.shape[1])
    fine = shaped_like(mesh, named_like(mesh, points, cells, facets), cells.parents)
    return Bisected(with_notes(fine, notes_on(mesh)), cells.parents, 0.5**halvings)


def _edges_by_length(mesh: Mesh) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The edges from short to long, and the numbers among them of each cell's and triangle's."""
    edges, own = (mesh.facets, mesh.t2f) if mesh.dim() == 2 else (mesh.edges, mesh.t2e)
    lengths = np.linalg.norm(mesh.p[:, edges[0]] - mesh.p[:, edges[1]], axis=0)
    order = np.argsort(ranked(lengths), kind="stable")
    numbers = np.argsort(order).astype(np.int32)
    return edges[:, order], numbers[own], numbers[own if mesh.dim() == 2 else mesh.f2e]


def _split(simplices: Simplices, marked: np.ndarray, first: int) -> np.ndarray:
    """At the `marked` edges, the last first, whose middles are vertices `first` and so on.

    Returns how often each part has been halved.
    """
    span = np.int64(first + marked.shape[1])
    order = np.argsort(keys := marked[0] * span + marked[1])
    keys, ends = keys[order], np.array(pairs(len(simplices.vertices)))
    halvings = np.zeros(len(simplices.parents), int)
    at_end = np.zeros(span, bool)
    at_end[marked] = True
    active = np.flatnonzero(at_end[simplices.vertices].sum(axis=0) > 1)
    while len(active):
        low, high = sorted_columns(edges_of(simplices.vertices[:, active]))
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
