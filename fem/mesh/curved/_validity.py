"""Keeping curved cells from turning inside out."""

from itertools import product

import numpy as np
from scipy.optimize import minimize
from skfem import Mesh

from .._lookup import column_ranks, locate, sorted_columns
from ._curves import Curves, bubble_slopes, cofactors, determinants, edges_of, outline

# A cell's Jacobian, as a share of its mean: the least that is accepted, and what a repair aims at.
# Free choices; the margin covers what lies between the points that are tried.
_LEAST, _AIM = 0.02, 0.2
_TICKS = 4  # along an edge. The Jacobian is a cubic at most
_HALVINGS = 8  # of a bulge, before it is dropped


def inside_out(corners: np.ndarray, bulges: np.ndarray, signs: np.ndarray) -> np.ndarray:
    """Marks the cells whose Jacobian does not keep the sign that it should have."""
    local = determinants(_jacobians(corners, bulges)) * signs[:, None]
    return np.asarray(local.min(axis=1) <= _LEAST * abs(local.mean(axis=1)))


def volumes(corners: np.ndarray) -> np.ndarray:
    """Of straight cells, with their sign, and up to a factor."""
    return determinants(corners[:, 1:] - corners[:, :1])


def orientations(corners: np.ndarray, bulges: np.ndarray | None = None) -> np.ndarray:
    if bulges is None:
        return np.sign(volumes(corners))
    return np.sign(determinants(_jacobians(corners, bulges)).sum(axis=1))


def pinched_edges(mesh: Mesh, curves: Curves) -> np.ndarray:
    """The inner edge of each cell with two sides on one smooth surface.

    Those sides meet at a straight angle, where the cell has no volume however its nodes move.
    Halving the inner edge gives each side a cell of its own.
    """
    sides, near = outline(mesh), curves.touched(mesh.t)
    cells = mesh.t[:, near[np.isin(mesh.t2f[:, near], sides).sum(axis=0) > 1]]
    if not cells.size:
        return np.empty((2, 0), int)
    local = determinants(_jacobians(mesh.p[:, cells], curves.of(cells)))
    edges = edges_of(cells[:, (local / local.mean(axis=1, keepdims=True)).min(axis=1) < _AIM])
    edges = edges[:, locate(edges, edges_of(mesh.facets[:, sides])) < 0]
    return np.unique(sorted_columns(edges), axis=1)


def untangled(
    points: np.ndarray, cells: np.ndarray, signs: np.ndarray, curves: Curves, held: np.ndarray
) -> tuple[Curves, np.ndarray]:
    """Curves that leave every cell valid, and the edges that had to be flattened for it.

    Inner edges are bent to make room first. `held` are the edges of the outline.
    """

    def invalid(curves: Curves) -> np.ndarray:
        near = curves.touched(cells)
        if not len(near):
            return near
        return near[inside_out(points[:, cells[:, near]], curves.of(cells[:, near]), signs[near])]

    for _ in range(3):  # each round frees the edges of the cells that the last one spoilt
        if len(bad := invalid(curves)):
            curves = _with_room(points, cells, signs, curves, held, bad)
    flattened = np.zeros(curves.edges.shape[1], bool)
    halvings = np.zeros(len(flattened), int)
    while len(bad := invalid(curves)):
        own = locate(curves.edges, edges_of(cells[:, bad])) >= 0
        flattened, halvings = flattened | own, halvings + own
        share = np.where(own, 0.5 * (halvings < _HALVINGS), 1)
        curves = curves._replace(bulges=curves.bulges * share)
    edges = curves.edges[:, flattened]
    return curves, edges[:, locate(edges, held) >= 0]


def _with_room(
    points: np.ndarray,
    cells: np.ndarray,
    signs: np.ndarray,
    curves: Curves,
    held: np.ndarray,
    bad: np.ndarray,
) -> Curves:
    free = sorted_columns(edges_of(cells[:, bad]))
    free = free[:, np.unique(column_ranks(free), return_index=True)[1]]
    free = free[:, locate(free, held) < 0]
    if not free.size:
        return curves
    near = Curves(free, np.ones((1, free.shape[1]))).touched(cells)
    corners, start = points[:, cells[:, near]], curves.of(cells[:, near])
    slots = locate(edges_of(cells[:, near]), free).reshape(-1, len(near))
    lengths = np.linalg.norm(points[:, free[0]] - points[:, free[1]], axis=0)
    scale = (signs[near] / abs(volumes(corners)))[:, None]
    slopes = bubble_slopes(_lattice(len(points)))

    def penalty(flat: np.ndarray) -> tuple[float, np.ndarray]:
        moves = np.pad(flat.reshape(len(points), -1) * lengths, ((0, 0), (0, 1)))
        jacobians = _jacobians(corners, start + moves[:, slots])
        short = np.minimum(determinants(jacobians) * scale - _AIM, 0)
        pulls = np.einsum("akcq,ekq->aec", cofactors(jacobians) * (2 * short * scale), slopes)
        sums = [np.bincount(slots.ravel() + 1, pull.ravel(), len(lengths) + 1) for pull in pulls]
        return float((short**2).sum()), (np.array(sums)[:, 1:] * lengths).ravel()

    first = np.zeros(len(points) * len(lengths))
    found = minimize(penalty, first, jac=True, method="L-BFGS-B", options={"maxiter": 200})
    bulges = curves.of(free)[:, 0] + found.x.reshape(len(points), -1) * lengths
    kept = locate(curves.edges, free) < 0
    return curves._replace(
        edges=np.hstack([curves.edges[:, kept], free]),
        bulges=np.hstack([curves.bulges[:, kept], bulges]),
    )


def _jacobians(corners: np.ndarray, bulges: np.ndarray) -> np.ndarray:
    turns = np.einsum("aec,ekq->akcq", bulges, bubble_slopes(_lattice(len(corners))), optimize=True)
    return (corners[:, 1:] - corners[:, :1])[..., None] + turns


def _lattice(dimension: int) -> np.ndarray:
    ticks = product(range(_TICKS + 1), repeat=dimension)
    return np.array([tick for tick in ticks if sum(tick) <= _TICKS]).T / _TICKS
