"""Finding edges, facets and cells by their vertices."""

from itertools import combinations

import numpy as np


def vertex_keys(entities: np.ndarray) -> np.ndarray:
    """One sortable key for each column of vertex numbers, whatever their order in it."""
    rows = np.ascontiguousarray(np.sort(entities, axis=0).T, dtype=">u4")
    return rows.view(f"S{4 * len(entities)}").ravel()


def locate(wanted: np.ndarray, among: np.ndarray) -> np.ndarray:
    """The column of `among` with the same vertices as each column of `wanted`, or -1."""
    ranks = column_ranks(sorted_columns(np.hstack([among, wanted])))
    place, count = np.full(len(ranks), -1), among.shape[1]
    place[ranks[:count][::-1]] = np.arange(count)[::-1]  # of equal columns, the first
    return place[ranks[count:]]


def sorted_columns(columns: np.ndarray) -> np.ndarray:
    """`np.sort` along the first axis, which is slow when that is short."""
    rows = list(columns)
    for i, j in combinations(range(len(rows)), 2):
        rows[i], rows[j] = np.minimum(rows[i], rows[j]), np.maximum(rows[i], rows[j])
    return np.array(rows)


def column_ranks(columns: np.ndarray) -> np.ndarray:
    """Each column's place among the distinct ones, in lexical order."""
    ranks = columns[0].astype(np.int64)
    for row in columns[1:]:
        span = int(row.max(initial=0)) - int(row.min(initial=0)) + 1
        ranks = np.unique(ranks * span + row, return_inverse=True)[1]
    return ranks
