"""Finding edges, facets and cells by their vertices, and cells by a point in them."""

from itertools import combinations

import numpy as np
from scipy.spatial import KDTree
from skfem import Mesh

_CANDIDATES = (1, 8, 64, 512)  # nearest centroids that are tried, in turn, for a point's cell
_TRIALS_AT_ONCE = 500_000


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


def cells_at(mesh: Mesh, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each point's straight cell, or one that it lies just outside; and its barycentric shares."""
    corners = mesh.p.T[mesh.t.T]
    inverses, tree = np.linalg.inv(corners[:, 1:] - corners[:, :1]), KDTree(corners.mean(axis=1))
    cells, shares = np.zeros(x.shape[1], int), np.full((len(mesh.t), x.shape[1]), -np.inf)
    for count in _CANDIDATES:
        lost = np.flatnonzero(shares.min(axis=0) < -1e-9)
        for own in np.array_split(lost, 1 + len(lost) * count // _TRIALS_AT_ONCE):
            near = tree.query(x.T[own], range(1, min(count, mesh.nelements) + 1))[1]
            local = np.einsum("nca,ncak->knc", x.T[own, None] - corners[near, 0], inverses[near])
            tried = np.concatenate([1 - local.sum(axis=0, keepdims=True), local])
            rows, best = np.arange(len(own)), tried.min(axis=0).argmax(axis=1)
            cells[own], shares[:, own] = near[rows, best], tried[:, rows, best]
    return cells, shares


def shares_in(mesh: Mesh, cells: np.ndarray, x: np.ndarray) -> np.ndarray:
    """The barycentric coordinates of a point for each of some straight cells."""
    corners = mesh.p.T[mesh.t.T[cells]]
    sides = (corners[:, 1:] - corners[:, :1]).swapaxes(1, 2)
    local = np.linalg.solve(sides, (x.T - corners[:, 0])[..., None])[..., 0].T
    return np.concatenate([1 - local.sum(axis=0, keepdims=True), local])
