"""Orders of elimination that keep the factor sparse."""

import itertools

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spilu

_MOST_CUTS = 39  # as many ternary digits as an int64 holds


def minimum_degree(graph: sparse.csr_array, points: np.ndarray) -> np.ndarray:
    """Each unknown's position in SuperLU's multiple minimum degree order."""
    # SciPy gives the order only with a factorisation, so ask for one that drops everything.
    dominant = sparse.csc_matrix(graph + sparse.diags_array(graph.sum(axis=1) + 1.0))
    options = {"SymmetricMode": True}
    return spilu(
        dominant, drop_tol=1.0, fill_factor=1, permc_spec="MMD_AT_PLUS_A", options=options
    ).perm_c.astype(np.int64)


def nested_dissection(graph: sparse.csr_array, points: np.ndarray) -> np.ndarray:
    """Each unknown's position when parts are halved by planes, and separators come last.

    All parts of one generation are cut at once, each in the direction of its smallest separator.
    """
    count = points.shape[1]
    ranks, edges = _ranks(points), np.array(sparse.triu(graph).nonzero())
    path = np.zeros(count, np.int64)  # a digit for each cut: 0 and 1 the sides, 2 the separator
    active = np.arange(count)
    for _ in range(_MOST_CUTS):
        _, part, sizes = np.unique(path[active], return_inverse=True, return_counts=True)
        cuts = [_cut(rank[active], part, sizes, edges) for rank in ranks]
        digits, scores = map(np.array, zip(*cuts, strict=True))
        digit = digits[scores.argmin(axis=0)[part], np.arange(len(active))]
        digit[np.isinf(scores.min(axis=0))[part]] = 2  # a part that cannot be cut is finished
        path *= 3
        path[active] += digit
        stays = digit < 2
        active, edges = active[stays], (np.cumsum(stays) - 1)[edges[:, stays[edges].all(axis=0)]]
        if edges.size == 0:
            break
    return np.argsort(np.argsort(path, kind="stable"))


def _ranks(points: np.ndarray) -> list[np.ndarray]:
    """Ranks along the axes and diagonals; points that only rounding parts share a rank."""
    unit = (points - points.min(axis=1, keepdims=True)) / (np.ptp(points, axis=1).max() or 1.0)
    zero = (0,) * len(points)
    directions = [d for d in itertools.product((-1, 0, 1), repeat=len(points)) if d > zero]
    heights = (sum(sign * axis for sign, axis in zip(d, unit, strict=True)) for d in directions)
    return [np.unique(np.rint(height * 2**30), return_inverse=True)[1] for height in heights]


def _cut(
    rank: np.ndarray, part: np.ndarray, sizes: np.ndarray, edges: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Halve each part at its median: each unknown's digit, and each part's score, low if good."""
    keys = part * (rank.max() + 1) + rank
    upper = keys > np.sort(keys)[np.cumsum(sizes) - sizes // 2 - 1][part]
    ends = np.zeros(len(rank), bool)
    ends[edges[:, upper[edges[0]] != upper[edges[1]]]] = True
    # The ends of the cut edges on either side are a separator: take the smaller.
    from_upper = np.bincount(part, ends & upper) < np.bincount(part, ends & ~upper)
    digit = np.where(ends & (upper == from_upper[part]), 2, upper)
    low, high, separator = np.bincount(3 * part + digit, minlength=3 * len(sizes)).reshape(-1, 3).T
    score = separator * sizes / (np.sqrt(low * high) + 0.25)
    return digit, np.where(np.maximum(low, high) < sizes, score, np.inf)


# Neither wins everywhere, so each level takes the one that needs less arithmetic.
ORDERINGS = (minimum_degree, nested_dissection)
