"""Orders of elimination that keep the factor sparse."""

import itertools
import math
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spilu

from ...simd._jit import inlined, kernel

_MOST_CUTS = 39  # as many ternary digits as an int64 holds


def minimum_degree(graph: sparse.csr_array, points: np.ndarray) -> np.ndarray:
    """Each unknown's position in SuperLU's multiple minimum degree order."""
    # SciPy gives the order only with a factorisation, so ask for one that drops everything.
    dominant = sparse.csc_matrix(graph + sparse.diags_array(graph.sum(axis=1) + 1.0))
    options = {"SymmetricMode": True}
    return spilu(
        dominant,
        drop_tol=1.0,
        fill_factor=1,
        panel_size=1,
        permc_spec="MMD_AT_PLUS_A",
        options=options,
    ).perm_c.astype(np.int64)


def nested_dissection(graph: sparse.csr_array, points: np.ndarray) -> np.ndarray:
    """Each unknown's position when parts are halved by planes, and separators come last.

    All parts of one generation are cut at once, each in the direction of its smallest separator.
    """
    count, ranks = points.shape[1], np.array(_ranks(points))
    links = graph.indptr.astype(np.int64), graph.indices.astype(np.int64)
    path = np.zeros(count, np.int64)  # a digit for each cut: 0 and 1 the sides, 2 the separator
    # For each direction, the unknowns that are still to be cut, by part and then by rank.
    queues = np.argsort(ranks, axis=1, kind="stable")
    active, work = count, np.empty((3, count), np.int64)
    for _ in range(_MOST_CUTS):
        active = _cut_parts(*links, ranks, queues, active, path, work)
        if active == 0:
            break
    return np.argsort(np.argsort(path, kind="stable"))


def _ranks(points: np.ndarray) -> list[np.ndarray]:
    """Ranks along the axes and diagonals; points that only rounding parts share a rank."""
    unit = (points - points.min(axis=1, keepdims=True)) / (np.ptp(points, axis=1).max() or 1.0)
    zero = (0,) * len(points)
    directions = [d for d in itertools.product((-1, 0, 1), repeat=len(points)) if d > zero]
    heights = (sum(sign * axis for sign, axis in zip(d, unit, strict=True)) for d in directions)
    return [np.unique(np.rint(height * 2**30), return_inverse=True)[1] for height in heights]


@kernel
def _cut_parts(
    starts: Any, neighbours: Any, ranks: Any, queues: Any, active: int, path: Any, work: Any
) -> int:
    """Add a digit to each path. Return how many unknowns are active, or 0 if none are linked."""
    trial, digit, spare = work[0], work[1], work[2]
    for node in range(len(path)):
        digit[node] = 0
    start = kept = 0
    while start < active:
        stop, part = start, path[queues[0, start]]
        while stop < active and path[queues[0, stop]] == part:
            digit[queues[0, stop]] = 2  # a part that cannot be cut is finished
            stop += 1
        best, staying = math.inf, 0
        for direction in range(len(ranks)):
            nodes = queues[direction, start:stop]
            score, sides = _halve(starts, neighbours, ranks[direction], nodes, path, trial)
            if score < best:
                best, staying = score, sides
                for node in nodes:
                    digit[node] = trial[node]
        for direction in range(len(ranks)):
            _queue_sides(queues[direction], start, stop, kept, digit, spare)
        start, kept = stop, kept + staying
    for node in range(len(path)):
        path[node] = 3 * path[node] + digit[node]
    for node in queues[0, :kept]:
        for link in range(starts[node], starts[node + 1]):
            if path[neighbours[link]] == path[node]:
                return kept
    return 0


@inlined
def _halve(starts: Any, neighbours: Any, rank: Any, nodes: Any, path: Any, digit: Any) -> Any:
    """Cut one part at its median: the score, low if good, and the size of its two sides."""
    size = len(nodes)
    median, part = rank[nodes[size - size // 2 - 1]], path[nodes[0]]
    uppers = upper_ends = lower_ends = 0
    for node in nodes:
        upper, end = rank[node] > median, False
        for link in range(starts[node], starts[node + 1]):
            other = np.uintp(neighbours[np.uintp(link)])
            end |= (path[other] == part) & ((rank[other] > median) != upper)
        digit[node] = upper + 2 * end
        uppers += upper
        upper_ends += end & upper
        lower_ends += end & (not upper)
    # The ends of the cut edges on either side are a separator: take the smaller.
    from_upper = upper_ends < lower_ends
    for node in nodes:
        digit[node] = 2 if digit[node] == 2 + from_upper else digit[node] & 1
    separator = min(upper_ends, lower_ends)
    high = uppers - separator * from_upper
    low = size - high - separator
    score = separator * size / (math.sqrt(low * high) + 0.25)
    return score if max(low, high) < size else math.inf, low + high


@inlined
def _queue_sides(queue: Any, start: int, stop: int, kept: int, digit: Any, spare: Any) -> None:
    """Move a part's lower side and then its upper one down to `kept`, each in its order."""
    lows = highs = 0
    for node in queue[start:stop]:
        if digit[node] == 0:
            queue[kept + lows] = node
            lows += 1
        elif digit[node] == 1:
            spare[highs] = node
            highs += 1
    for k in range(highs):
        queue[kept + lows + k] = spare[k]


# Neither wins everywhere, so each level takes the one that needs less arithmetic.
ORDERINGS = (minimum_degree, nested_dissection)
