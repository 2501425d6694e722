"""Giving a finer mesh the shape of the curved one that it was cut from."""

import numpy as np
from skfem import Mesh

from .._lookup import column_ranks, locate, sorted_columns
from ._curves import Curves, Surface, barycentric, bubbles, edges_of, outline, pairs
from ._surfaces import projected, recognised
from ._validity import inside_out, orientations

_IN_FACET = 1e-7  # a barycentric coordinate below this is a rounded zero
_STRAIGHT = 1e-12  # of an edge's length


def surfaces_of(mesh: Mesh, curves: Curves) -> tuple[Surface, ...]:
    return recognised(mesh, curves) if curves.surfaces is None else curves.surfaces


def followed(
    coarse: Mesh, curves: Curves, fine: Mesh, parents: np.ndarray
) -> tuple[np.ndarray, Curves]:
    """The points and curves of `fine`, whose straight cells lie in the `parents` of `coarse`.

    Each cell takes its parent's map, which cannot turn it over, and then the nodes on a known
    surface make the small step onto it.
    """
    surfaces = surfaces_of(coarse, curves)
    marked = np.zeros(coarse.nelements, bool)
    marked[curves.touched(coarse.t)] = True
    for surface in surfaces:
        marked |= np.isin(coarse.t, surface.facets).sum(axis=0) > 1
    cells = np.flatnonzero(marked[parents])
    if not len(cells):
        return fine.p, Curves(np.empty((2, 0), int), np.empty((fine.dim(), 0)), ())
    own, above = fine.t[:, cells], coarse.t[:, parents[cells]]
    corners, bulges = coarse.p[:, above], curves.of(above)
    sides, steps = corners[:, 1:] - corners[:, :1], fine.p[:, own] - corners[:, :1]
    local = np.linalg.solve(sides.transpose(2, 0, 1), steps.transpose(2, 0, 1)).transpose(1, 2, 0)
    first, second = np.transpose(pairs(len(own)))
    moves, at_middles = (
        np.einsum("aec,ekc->akc", bulges, bubbles(at))
        for at in (local, (local[:, first] + local[:, second]) / 2)
    )
    points, new = fine.p.copy(), own >= coarse.p.shape[1]
    points[:, own[new]] += moves[:, new]
    edges = sorted_columns(edges_of(own))
    distinct = np.unique(column_ranks(edges), return_index=True)[1]
    bulges = (at_middles - (moves[:, first] + moves[:, second]) / 2).reshape(len(points), -1)
    finer = tuple(_within(s, own, above, barycentric(local)) for s in surfaces)
    inherited = Curves(edges[:, distinct], bulges[:, distinct], finer)
    points, inherited = _onto_surfaces(fine, points, inherited, cells)
    return points, without_straight(points, inherited)


def without_straight(points: np.ndarray, curves: Curves) -> Curves:
    lengths = np.linalg.norm(points[:, curves.edges[0]] - points[:, curves.edges[1]], axis=0)
    bent = np.linalg.norm(curves.bulges, axis=0) > _STRAIGHT * lengths
    return curves._replace(edges=curves.edges[:, bent], bulges=curves.bulges[:, bent])


def off_surfaces(mesh: Mesh, surfaces: tuple[Surface, ...]) -> np.ndarray:
    """The facets of the outline that lie on none of the surfaces."""
    facets = mesh.facets[:, outline(mesh)]
    return facets[:, locate(facets, np.hstack([s.facets for s in surfaces])) < 0]


def _within(surface: Surface, cells: np.ndarray, above: np.ndarray, shares: np.ndarray) -> Surface:
    """`shares` are the barycentric coordinates of the cells' corners in the cells `above`."""
    found, at_zero = [], abs(shares) < _IN_FACET
    for side in range(len(cells)):
        lying = np.flatnonzero(at_zero[side].sum(axis=0) == len(cells) - 1)
        lying = lying[locate(np.delete(above[:, lying], side, axis=0), surface.facets) >= 0]
        found.append(cells[:, lying].T[at_zero[side][:, lying].T].reshape(-1, len(cells) - 1).T)
    return surface._replace(facets=np.unique(sorted_columns(np.hstack(found)), axis=1))


def _onto_surfaces(
    fine: Mesh, points: np.ndarray, curves: Curves, cells: np.ndarray
) -> tuple[np.ndarray, Curves]:
    """Nodes stay where they are if their step would turn a cell over; a finer level moves them."""
    if not curves.surfaces:
        return points, curves
    edges, rest = curves.edges, off_surfaces(fine, curves.surfaces)
    nodes = np.hstack([points, points[:, edges].mean(axis=1) + curves.bulges])
    moved, count = nodes.copy(), points.shape[1]
    moved[:, count:] = projected(points, edges, nodes[:, count:], curves.surfaces, rest)
    vertices = np.unique(np.hstack([surface.facets for surface in curves.surfaces]))
    moved[:, vertices] = projected(
        points, vertices[None], points[:, vertices], curves.surfaces, rest
    )
    signs = orientations(points[:, (own := fine.t[:, cells])], curves.of(own))
    numbers = np.vstack([own, count + locate(edges_of(own), edges).reshape(-1, len(cells))])
    on_surface = np.zeros(nodes.shape[1], bool)
    on_surface[count:] = (
        locate(edges, np.hstack([edges_of(s.facets) for s in curves.surfaces])) >= 0
    )
    taken = np.ones(nodes.shape[1], bool)
    while True:
        now = np.where(taken, moved, nodes)
        # An inner edge keeps its shape as its end moves.
        bulges = now[:, count:] - now[:, edges].mean(axis=1)
        bulges = np.where(on_surface[count:], bulges, curves.bulges)
        bad = inside_out(now[:, own], bulges[:, numbers[len(own) :] - count], signs)
        if not taken[numbers[:, bad]].any():
            return np.ascontiguousarray(now[:, :count]), curves._replace(bulges=bulges)
        taken[numbers[:, bad]] = False
