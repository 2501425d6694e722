"""Local refinement by halving edges, the longest first, which keeps the cells' shapes bounded.

An edge is halved only together with the longest edge of each triangle that it is a side of
(Rivara, 1984; Plaza and Carey, 2000). All cells split their edges in one order, so they agree on
the facets that they share.
"""

from typing import NamedTuple

import numpy as np
from skfem import Mesh

from ._notes import notes_on, with_notes
from ._splitting import halved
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
    # Among equals the longer come first, so no edge is taken without those that it depends on.
    first = np.argsort(priority, kind="stable")[-count:]
    marked = edges[:, np.sort(first[priority[first] > np.iinfo(int).min])]

    plain, parents, halvings = halved(mesh, marked)
    fine = shaped_like(mesh, plain, parents)
    return Bisected(with_notes(fine, notes_on(mesh)), parents, 0.5**halvings)


def _edges_by_length(mesh: Mesh) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The edges from short to long, and the numbers among them of each cell's and triangle's."""
    edges, own = (mesh.facets, mesh.t2f) if mesh.dim() == 2 else (mesh.edges, mesh.t2e)
    lengths = np.linalg.norm(mesh.p[:, edges[0]] - mesh.p[:, edges[1]], axis=0)
    order = np.argsort(ranked(lengths), kind="stable")
    numbers = np.argsort(order).astype(np.int32)
    return edges[:, order], numbers[own], numbers[own if mesh.dim() == 2 else mesh.f2e]
