"""Quadrilaterals as triangles; hexahedra, prisms and pyramids as tetrahedra.

A face of four corners is cut from its lowest vertex, so that both its cells cut it alike, and a
cell's tetrahedra join its own lowest vertex to the faces beyond (Dompierre and others, 1999).
"""

from itertools import combinations

import numpy as np

from ..._lookup import locate
from .._parts import SIDES

Piece = tuple[np.ndarray, np.ndarray]  # rows of the cells, and a simplex of each
_SLIVER = 0.005  # of a cell's volume; a free choice, a thirtieth of a cube's tetrahedra


def halves(quads: np.ndarray, points: np.ndarray) -> list[Piece]:
    """Cut along the shorter diagonal, unless that one runs outside or along the sides."""
    corners = points[quads]
    after, before = (np.roll(corners, shift, axis=1) - corners for shift in (-1, 1))
    turns = after[..., 0] * before[..., 1] - after[..., 1] * before[..., 0]
    convex = turns / np.where(turns.any(axis=1), turns.sum(axis=1), 1)[:, None] > 1e-6
    lengths = np.linalg.norm(corners[:, :2] - corners[:, 2:], axis=2)
    second = np.where(
        convex.all(axis=1), lengths[:, 1] < lengths[:, 0] * (1 - 1e-6), convex[:, ::2].all(axis=1)
    )
    both = _cut(quads, second)
    # A triangle stored as a quadrilateral repeats a corner, and is kept whole.
    whole = [np.where(repeats_corner(both[k])[:, None], both[1 - k], both[k]) for k in (0, 1)]
    return [(np.arange(len(quads)), half) for half in whole]


def tetrahedra(
    kind: str,
    cells: np.ndarray,
    points: np.ndarray,
    edges: np.ndarray,
    bent: np.ndarray,
    first_new: int,
) -> tuple[list[Piece], np.ndarray]:
    """The pieces, and the new vertices, which are numbered from `first_new`.

    A cell gets one in its middle if it is `bent` or too warped, or if a face must follow one of
    the `edges` that the file's own tetrahedra have.
    """
    triangles, centred = [], bent.copy()
    for face in (cells[:, side] for side in SIDES[kind]):
        if face.shape[1] == 3:
            triangles.append(face)
            continue
        second = face.argmin(axis=1) % 2 == 1
        if edges.size:
            other = np.where(second, face[:, ::2].T, face[:, 1::2].T)
            forced = (locate(other, edges) >= 0) & ~repeats_corner(face)
            second, centred = second ^ forced, centred | forced
        triangles += _cut(face, second)
    apex = cells.min(axis=1)
    volumes = np.array([np.linalg.det(points[t] - points[apex, None]) for t in triangles])
    beyond = ~np.array([repeats_corner(np.column_stack([t, apex])) for t in triangles])
    centred |= (beyond & ~(volumes / volumes.sum(axis=0) > _SLIVER)).any(axis=0)
    apex[centred] = first_new + np.arange(centred.sum())
    pieces = []
    for triangle, own in zip(triangles, beyond, strict=True):
        rows = np.flatnonzero(np.where(centred, ~repeats_corner(triangle), own))
        pieces.append((rows, np.column_stack([apex[rows], triangle[rows]])))
    return pieces, points[cells[centred]].mean(axis=1)


def both_cuts(quads: np.ndarray) -> list[np.ndarray]:
    """The two triangles at one diagonal, and then those at the other."""
    return [half for second in (False, True) for half in _cut(quads, np.full(len(quads), second))]


def repeats_corner(cells: np.ndarray) -> np.ndarray:
    return np.any([one == other for one, other in combinations(cells.T, 2)], axis=0)


def _cut(quads: np.ndarray, second: np.ndarray) -> list[np.ndarray]:
    turned = np.where(second[:, None], np.roll(quads, -1, axis=1), quads)
    return [turned[:, [0, 1, 2]], turned[:, [0, 2, 3]]]
