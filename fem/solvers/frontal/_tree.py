"""The elimination tree of a sparse pattern, and its columns gathered into dense fronts."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import depth_first_order

from ...simd._jit import inlined, kernel


class ColumnTree(NamedTuple):
    parent: np.ndarray  # the first row below the diagonal of each column of L, or -1
    below: np.ndarray  # the number of such rows


class FrontTree(NamedTuple):
    """Fronts in postorder: every subtree is a run that ends with its root."""

    front_of: np.ndarray  # by column
    parent: np.ndarray
    pivots: np.ndarray
    size: np.ndarray


def lower_pattern(rows: np.ndarray, columns: np.ndarray, size: int) -> tuple[np.ndarray, ...]:
    """Row starts and column indices of a symmetric pattern's lower triangle."""
    where = np.maximum(rows, columns), np.minimum(rows, columns)
    matrix = sparse.csr_array((np.ones(len(rows), bool), where), shape=(size, size))
    return matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64)


def column_tree(starts: np.ndarray, columns: np.ndarray) -> ColumnTree:
    size = len(starts) - 1
    tree = ColumnTree(np.full(size, -1), np.zeros(size, np.int64))
    _walk_rows(starts, columns, *tree, np.full(size, -1))
    return tree


def front_tree(columns: ColumnTree, border: int) -> FrontTree:
    """Merge columns into fronts. The last `border` columns make the root, on their own."""
    root = len(columns.parent) - border
    parent = np.where(columns.parent < 0, root, np.minimum(columns.parent, root))
    head = np.minimum(np.arange(len(parent)), root)  # the last column of each column's front
    _merge(parent[:root], columns.below, np.ones(len(parent), np.int64), head)
    heads = np.flatnonzero(head[:root] == np.arange(root))
    links = sparse.csr_array((np.ones(len(heads)), (head[parent[heads]], heads)), (root + 1,) * 2)
    heads = depth_first_order(links, root, return_predecessors=False)[::-1]
    number = np.empty(root + 1, np.int64)
    number[heads] = np.arange(len(heads))
    front_of = number[head]
    pivots = np.bincount(front_of)
    size = pivots + np.where(heads == root, 0, columns.below[heads])
    return FrontTree(front_of, front_of[parent[heads]], pivots, size)


def front_rows(tree: FrontTree, starts: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """The ascending rows of one front after another, for a pattern numbered front by front."""
    rows = np.empty(tree.size.sum(), np.int64)
    ends, seen = np.cumsum(tree.size) - tree.size, np.full(len(tree.size), -1)
    _list_rows(starts, columns, np.sort(tree.front_of), tree.parent, ends, seen, rows)
    return rows


@kernel
def _walk_rows(starts: Any, columns: Any, parent: Any, below: Any, seen: Any) -> None:
    """Row i of L has an entry in each column on a path from an entry of A up to i."""
    for row in range(len(parent)):
        seen[row] = row
        for entry in range(starts[row], starts[row + 1]):
            column = columns[entry]
            while seen[column] != row:
                seen[column] = row
                below[column] += 1
                if parent[column] < 0:
                    parent[column] = row
                column = parent[column]


@kernel
def _list_rows(
    starts: Any, columns: Any, front_of: Any, parent: Any, ends: Any, seen: Any, rows: Any
) -> None:
    for row in range(len(front_of)):
        for entry in range(starts[row] - 1, starts[row + 1]):
            # The row's own front comes first, so that it stops every path.
            front = front_of[row if entry < starts[row] else columns[entry]]
            while seen[front] != row:
                seen[front] = row
                rows[ends[front]] = row
                ends[front] += 1
                if front != front_of[row]:
                    front = parent[front]


@inlined
def _front_time(pivots: int, below: int) -> float:
    """In multiply-adds: the arithmetic, the traffic of panel and update, and a fixed overhead."""
    arithmetic = pivots * (pivots * pivots / 6 + pivots * below / 2 + below * below / 2)
    return arithmetic + 10.0 * pivots * (pivots / 2 + below) + 3.0 * below * below + 30.0


@kernel
def _merge(parent: Any, below: Any, pivots: Any, head: Any) -> None:
    """Join a front to its parent wherever computing with some zeros is the faster way."""
    for child in range(len(parent)):
        up = parent[child]
        apart = _front_time(pivots[child], below[child]) + _front_time(pivots[up], below[up])
        if up < len(parent) and _front_time(pivots[child] + pivots[up], below[up]) <= apart:
            pivots[up] += pivots[child]
            head[child] = up
    for column in range(len(parent) - 1, -1, -1):
        head[column] = head[head[column]]
