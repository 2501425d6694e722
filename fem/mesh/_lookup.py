"""Finding edges, facets and cells by their vertices, and cells by a point in them."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np
from scipy.spatial import KDTree
from skfem import Mesh

_NEAREST = (1, 8)  # centroids that are tried first, since one of them mostly holds the point
_POINTS_AT_ONCE = 2000  # among long cells at a slant, each may lie in a thousand boxes
_ON_THE_SIDE = 1e-9  # in barycentric coordinates


def locate(wanted: np.ndarray, among: np.ndarray) -> np.ndarray:
    """The column of `among` with the same vertices as each column of `wanted`, or -1."""
    ranks = column_ranks(sorted_columns(np.hstack([among, wanted])))
    place, count = np.full(len(ranks), -1), among.shape[1]
    place[ranks[:count][::-1]] = np.arange(count)[::-1]  # of equal columns, the first
    return place[ranks[count:]]


def sides_of(simplices: np.ndarray, corners: int) -> np.ndarray:
    """Those with so many `corners`: the first of every simplex, then the second, and so on."""
    return np.hstack([simplices[list(own)] for own in combinations(range(len(simplices)), corners)])


def sorted_columns(columns: np.ndarray) -> np.ndarray:
    """`np.sort` along the first axis, which is slow when that is short."""
    rows = np.array(columns, order="C")
    for one, other in combinations(rows, 2):
        least = np.minimum(one, other)
        np.maximum(one, other, out=other)
        one[...] = least
    return rows


def column_ranks(columns: np.ndarray) -> np.ndarray:
    """Each column's place among the distinct ones, in lexical order."""
    keys, count = np.zeros(columns.shape[1], np.int64), 1
    for row in columns:  # as many rows in one key as fit, since sorting takes the time
        least = int(row.min(initial=0))
        span = int(row.max(initial=0)) - least + 1
        if count * span >= 2**63:
            keys, count = _ranks(keys), len(keys)
        keys *= span  # in place, since fresh memory of this size is slow to get
        keys += row
        keys -= least
        count *= span
    return _ranks(keys)


def _ranks(keys: np.ndarray) -> np.ndarray:
    """Overwrites the keys, none of which is negative.

    Where it fits, a key carries its place in its low bits: sorting is faster than `argsort`.
    """
    bits = len(keys).bit_length()
    if int(keys.max(initial=0)).bit_length() + bits > 62:
        order = np.argsort(keys)
        ordered = keys[order]
    else:
        keys <<= bits
        keys += np.arange(len(keys))
        keys.sort()
        order, ordered = keys & ((1 << bits) - 1), np.right_shift(keys, bits, out=keys)
    counts = np.zeros(len(keys), np.int32 if bits < 32 else np.int64)
    counts[1:] = ordered[1:] != ordered[:-1]
    keys[order] = np.cumsum(counts, out=counts)
    return keys


def cells_at(
    mesh: Mesh, x: np.ndarray, slack: float = _ON_THE_SIDE
) -> tuple[np.ndarray, np.ndarray]:
    """Each point's straight cell, or else the nearest; and its barycentric shares.

    A cell holds a point with no share below `-slack`. Of several, the nearest centroid decides.
    """
    corners = mesh.p.T[mesh.t.T]
    centres, inverses = corners.mean(axis=1), np.linalg.inv(corners[:, 1:] - corners[:, :1])
    tree, cells = KDTree(centres), np.full(x.shape[1], -1)

    def shares(points: np.ndarray, own: np.ndarray) -> np.ndarray:
        local = np.einsum("na,nak->kn", x.T[points] - corners[own, 0], inverses[own])
        return np.concatenate([1 - local.sum(axis=0, keepdims=True), local])

    def settle(points: np.ndarray, tried: np.ndarray) -> None:
        holds = shares(points, tried).min(axis=0) >= -slack
        points, tried = points[holds], tried[holds]
        best = _least_of_each(points, np.linalg.norm(x.T[points] - centres[tried], axis=1))
        cells[points[best]] = tried[best]

    for count in _NEAREST:
        lost, count = np.flatnonzero(cells < 0), min(count, mesh.nelements)
        settle(lost.repeat(count), tree.query(x.T[lost], range(1, count + 1))[1].ravel())
    if len(lost := np.flatnonzero(cells < 0)):
        grown = corners + len(mesh.t) * slack * (corners - centres[:, None])
        for points, tried in _in_boxes(grown, x.T[lost], np.zeros(len(lost))):
            settle(lost[points], tried)
    if len(lost := np.flatnonzero(cells < 0)):
        cells[lost] = mesh.f2t[0, nearest_outer_facets(mesh, x[:, lost])[0]]
    return cells, shares(np.arange(len(cells)), cells)


def nearest_outer_facets(mesh: Mesh, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each point, that of the straight mesh; and the step from the point to it, `(n, axes)`."""
    outer = mesh.boundary_facets()
    corners = mesh.p.T[mesh.facets[:, outer].T]
    facets, steps = np.zeros(x.shape[1], int), np.zeros(x.T.shape)
    reach = KDTree(corners.mean(axis=1)).query(x.T)[0] * (1 + _ON_THE_SIDE)
    for points, tried in _in_boxes(corners, x.T, reach):
        own = _steps_to(corners[tried], x.T[points])
        best = _least_of_each(points, np.linalg.norm(own, axis=1))
        facets[points[best]], steps[points[best]] = outer[tried[best]], own[best]
    return facets, steps


def _least_of_each(groups: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    order = np.lexsort((sizes, groups))
    return np.asarray(order[np.diff(groups[order], prepend=-1) > 0])


def _in_boxes(
    corners: np.ndarray, x: np.ndarray, reach: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """All pairs of a point and a simplex whose box is within its reach, by a tree of boxes."""
    order = KDTree(corners.mean(axis=1)).indices  # neighbours in this order are so in space
    tree = [(corners.min(axis=1)[order], corners.max(axis=1)[order])]
    while len(tree[-1][0]) > 1:
        (low, high), pairs = tree[-1], np.arange(0, len(tree[-1][0]), 2)
        tree.append((np.minimum.reduceat(low, pairs), np.maximum.reduceat(high, pairs)))
    for points in np.array_split(np.arange(len(x)), 1 + len(x) // _POINTS_AT_ONCE):
        boxes = np.zeros(len(points), int)
        for low, high in reversed(tree[:-1]):
            points, boxes = points.repeat(2), (2 * boxes[:, None] + [0, 1]).ravel()
            points, boxes = points[boxes < len(low)], boxes[boxes < len(low)]
            gaps = x[points] - x[points].clip(low[boxes], high[boxes])
            near = np.linalg.norm(gaps, axis=1) <= reach[points]
            points, boxes = points[near], boxes[near]
        yield points, order[boxes]


def _steps_to(corners: np.ndarray, x: np.ndarray) -> np.ndarray:
    """From each point to the nearest one of its segment or triangle."""
    sides, back = corners[:, 1:] - corners[:, :1], x - corners[:, 0]
    if corners.shape[1] == 1:
        return np.asarray(-back)
    local = np.linalg.solve(sides @ sides.swapaxes(1, 2), sides @ back[..., None])
    if corners.shape[1] == 2:
        return np.asarray((local.clip(0, 1) * sides).sum(axis=1) - back)
    steps = (local * sides).sum(axis=1) - back
    beside = np.flatnonzero((local.min(axis=(1, 2)) < 0) | (local.sum(axis=(1, 2)) > 1))
    edges = ([0, 1], [0, 2], [1, 2])
    tried = np.array([_steps_to(corners[beside][:, edge], x[beside]) for edge in edges])
    steps[beside] = tried[np.linalg.norm(tried, axis=2).argmin(axis=0), np.arange(len(beside))]
    return np.asarray(steps)


def shares_in(mesh: Mesh, cells: np.ndarray, x: np.ndarray) -> np.ndarray:
    """The barycentric coordinates of a point for each of some straight cells."""
    corners = mesh.p.T[mesh.t.T[cells]]
    sides = (corners[:, 1:] - corners[:, :1]).swapaxes(1, 2)
    local = np.linalg.solve(sides, (x.T - corners[:, 0])[..., None])[..., 0].T
    return np.concatenate([1 - local.sum(axis=0, keepdims=True), local])
