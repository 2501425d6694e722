"""Each node as a weighted sum of earlier ones, plus a residual that one input drives."""

from typing import Any, NamedTuple

import numpy as np

from ...simd._blocks import count_blocks, vectors
from ...simd._jit import kernel
from ...simd._lanes import LANES, add_product, load, splat, store, where_less
from .._covariance import Covariance, not_positive_definite
from ._nodes import Nodes, scrambled, search_tree
from ._plan import FLOOR, Generation

_ENTRIES_AT_ONCE = 2**16  # correlations; they stay in the cache
_SEARCHES_AT_ONCE = 2**15  # nodes; this bounds the memory of the search
_INDEFINITE = 1e-6  # a variance so far below zero is no matter of rounding


class Links(NamedTuple):
    """Node `first + i`: its weights times its neighbours, plus its residual times its input."""

    pool: range
    first: int
    neighbours: np.ndarray
    weights: np.ndarray
    residuals: np.ndarray
    inputs: np.ndarray  # as places in the pool


def link(
    nodes: Nodes, sites: int, own: range, generation: Generation, covariance: Covariance, name: str
) -> Links:
    """The first `sites` nodes are places of measurement."""
    neighbours = _nearest_earlier(nodes, sites, own, generation, covariance.norm)
    weights, variances = _krige(nodes.points, own, neighbours, covariance)
    if variances.min() < -_INDEFINITE:
        raise not_positive_definite(name, nodes.points.shape[1])
    spare = ((0, 0), (0, -neighbours.shape[1] % 4))  # the loops take four at a time
    if spare[1][1]:
        neighbours, weights = np.pad(neighbours, spare, "edge"), np.pad(weights, spare)
    inputs, residuals = np.zeros(len(own), np.int32), np.zeros(len(own))
    if generation.inputs:
        _share_out(neighbours, own.start, np.full(generation.inputs, -1), inputs)
        # Random signs keep the residuals of one input from adding up in a mean.
        signs = np.where(scrambled(len(own), own.start) < 0.5, -1.0, 1.0)
        residuals = signs * np.sqrt(variances.clip(0))
    pool = range(generation.first_input, generation.first_input + generation.inputs)
    return Links(pool, own.start, neighbours, weights, residuals, inputs)


def _nearest_earlier(
    nodes: Nodes, sites: int, own: range, generation: Generation, norm: int
) -> np.ndarray:
    """Sites come on top of the width, since a borehole's readings would crowd out all else."""
    points, width = nodes.jittered, min(generation.width, own.start - sites)
    coarser, peers = (
        search_tree(points[sites : own.start]),
        search_tree(points[own.start : own.stop]),
    )
    extra, measured = min(sites, width // 2), search_tree(points[:sites])
    neighbours = np.empty((len(own), width + extra), np.int32)

    def nearest(tree: Any, rows: np.ndarray, count: int) -> list[np.ndarray]:
        return [a.reshape(len(rows), count) for a in tree.query(points[rows], count, p=norm)]

    for start in range(0, len(own), _SEARCHES_AT_ONCE):
        rows = np.arange(own.start + start, min(own.start + start + _SEARCHES_AT_ONCE, own.stop))
        distance, found = nearest(coarser, rows, width)
        found += sites
        if generation.inputs:  # without a residual, a peer knows nothing new
            apart, peer = nearest(peers, rows, min(width, len(own)))
            apart[peer + own.start >= rows[:, None]] = np.inf
            best = np.argsort(np.hstack([distance, apart]), axis=1, kind="stable")[:, :width]
            found = np.take_along_axis(np.hstack([found, peer + own.start]), best, axis=1)
        neighbours[rows - own.start, :width] = found
        if extra:
            neighbours[rows - own.start, width:] = nearest(measured, rows, extra)[1]
    return neighbours


def _krige(
    points: np.ndarray, own: range, neighbours: np.ndarray, covariance: Covariance
) -> tuple[np.ndarray, np.ndarray]:
    """Simple kriging of each node from its neighbours: the weights, and the variance left."""
    width = neighbours.shape[1]
    weights, variances = np.empty(neighbours.shape), np.empty(len(own))
    entries = (width + 1) * (width + 2) // 2
    step = LANES * max(_ENTRIES_AT_ONCE // (entries * LANES), 1)
    near, work = vectors(3 * (width + 1)), vectors(2 * (width + 1))
    for start in range(0, len(own), step):
        part = slice(start, start + step)
        distances = np.empty((count_blocks(len(neighbours[part])), entries, LANES))
        _distances(points, own.start + start, neighbours[part], covariance.norm, near, distances)
        matrices = covariance.correlation(np.sqrt(distances) if covariance.norm == 2 else distances)
        _solve(np.ascontiguousarray(matrices, float), FLOOR, work, weights[part], variances[part])
    return weights, variances


@kernel
def _distances(points: Any, first: int, neighbours: Any, norm: int, near: Any, out: Any) -> None:
    """Lower triangles, a node to a lane, of its neighbours and itself; squared if norm is 2."""
    count, width = neighbours.shape
    dimension = points.shape[1]
    for block in range(len(out)):
        for lane in range(LANES):
            row = min(block * LANES + lane, count - 1)
            for i in range(width + 1):
                node = neighbours[row, i] if i < width else first + row
                for axis in range(dimension):
                    near[i * dimension + axis, lane] = points[node, axis]
        entry = block * out.shape[1]
        for i in range(width + 1):
            for j in range(i + 1):
                total = zero = splat(0.0)
                for axis in range(dimension):
                    lag = load(near, i * dimension + axis) - load(near, j * dimension + axis)
                    if norm == 2:
                        total = add_product(total, lag, lag)
                    else:
                        total = total + where_less(lag, zero, zero - lag, lag)
                store(out, entry, total)
                entry += 1


@kernel
def _solve(matrices: Any, floor: float, work: Any, weights: Any, variances: Any) -> None:
    """L D L^T in place. Its last row holds the variance left, and leads to the weights."""
    count, width = weights.shape
    inverse = width + 1  # in `work`: a row of L D, and then 1 / D
    for block in range(len(matrices)):
        origin = block * matrices.shape[1]
        pivot, row = splat(0.0), origin
        for i in range(width + 1):
            row = origin + i * (i + 1) // 2
            pivot = load(matrices, row + i) + splat(floor)
            for j in range(i):
                other, total = origin + j * (j + 1) // 2, splat(0.0)
                for k in range(j):
                    total = add_product(total, load(work, k), load(matrices, other + k))
                scaled = load(matrices, row + j) - total
                entry = scaled * load(work, inverse + j)
                store(work, j, scaled)
                store(matrices, row + j, entry)
                pivot = pivot - scaled * entry
            # Only rounding takes a pivot so far below the floor; that neighbour is left out.
            lost = splat(floor / 4)
            store(work, inverse + i, where_less(pivot, lost, splat(0.0), splat(1.0) / pivot))
        for i in range(width - 1, -1, -1):
            weight = load(matrices, row + i)
            for j in range(i + 1, width):
                weight = weight - load(work, j) * load(matrices, origin + j * (j + 1) // 2 + i)
            store(work, i, weight)
        store(work, width, pivot)
        for lane in range(min(LANES, count - block * LANES)):
            for i in range(width):
                weights[block * LANES + lane, i] = work[i, lane]
            variances[block * LANES + lane] = work[width, lane]


@kernel
def _share_out(neighbours: Any, first: int, taken_near: Any, inputs: Any) -> None:
    """Deal the inputs in turn, but skip those of a node's neighbours, and of theirs."""
    pool, width, turn = len(taken_near), neighbours.shape[1], 0
    for row in range(len(neighbours)):
        stamp = row * (width + 1)  # a higher one is later or, in this row, nearer
        for rank in range(width if row >= pool else 0):
            peer = neighbours[row, rank] - first
            if peer >= 0:
                taken_near[inputs[peer]] = max(taken_near[inputs[peer]], stamp + width - rank)
                for second in neighbours[peer]:
                    if second >= first:
                        held = inputs[second - first]
                        taken_near[held] = max(taken_near[held], stamp)
        best = turn
        for step in range(pool):
            if taken_near[(turn + step) % pool] < taken_near[best]:
                best = (turn + step) % pool
            if taken_near[best] < stamp:
                break
        inputs[row], turn = best, (best + 1) % pool
