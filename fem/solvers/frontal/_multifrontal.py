"""The numerical phase: assemble and eliminate front by front, LANES samples at a time.

A symmetric matrix may be bordered by a load b and a functional Q = d + c.u,

    [  A         ]
    [  b'  0     ]
    [ -c'  d  0  ]

so that eliminating A leaves Q in the corner. No factor is then stored unless u is wanted.
"""

from typing import Any

import numpy as np

from ...simd._blocks import scratch, vectors
from ...simd._jit import inlined, kernel
from ...simd._lanes import LANES, add_product, load, splat, store, where_less
from ._dense import TILE, eliminate, offset_of
from ._symbolic import BORDER, Plan

# Vectors of a factor that a thread holds on to between solves: a free choice, at most 256 MB.
_MOST_HELD = 2**22


def functional(plan: Plan, coefficients: np.ndarray) -> np.ndarray:
    """Shape (blocks, 2, LANES): Q, which is NaN where a solve breaks down, and the contrast.

    The contrast is the largest diagonal entry over the smallest pivot. A border with the rows of
    several quantities gives each of them before it.
    """
    return factorise(plan, coefficients, keep=False)[0]


def factorise(
    plan: Plan, coefficients: np.ndarray, keep: bool, definite: bool = True
) -> tuple[np.ndarray, np.ndarray]:
    """What `functional` returns and, to `keep`, each block's factor in scratch space.

    A factor has a row for each side. After -L that has -1 / D, from its end backward.
    """
    blocks, size = len(coefficients), plan.factor_size + len(plan.position) if keep else 0
    values, total = np.empty((blocks, plan.fronts[-1]["size"], LANES)), blocks * plan.sides * size
    factors = scratch("factors", total) if size <= _MOST_HELD else vectors(total)
    factors = factors.reshape(blocks, plan.sides, size, LANES)
    work = scratch("fronts", plan.sides * plan.work_size)
    small, sides = scratch("pivots", (1 + TILE) * plan.widest), (0, plan.work_size)[: plan.sides]
    least = 0.0 if definite else -np.inf
    _sweep(*plan.arrays, sides, least, coefficients, work, small, factors, values)
    return values, factors


def substitute_back(plan: Plan, factors: np.ndarray) -> np.ndarray:
    """For each block, in scratch space: -u and the adjoint in turn, in the order of elimination."""
    both = scratch("unknowns", len(factors) * 2 * len(plan.position))
    both = both.reshape(len(factors), -1, LANES)
    _back_sweep(plan.fronts, plan.rows, factors, both)
    return both


@inlined
def _extend_add(work: Any, front: Any, child: Any, places: Any, start: int, stop: int) -> None:
    """Add columns `start` to `stop` of a child's update to their places in the front."""
    origin, stride, _ = front
    corner, child_stride = child
    for i in range(start, len(places)):
        source, target = corner + i * child_stride, origin + places[np.uintp(i)] * stride
        for j in range(start, min(i + 1, stop)):
            at = target + places[np.uintp(j)]
            store(work, at, load(work, at) + load(work, source + j))


@inlined
def _add_children(
    work: Any, f: Any, side: int, children: Any, places: Any, first_column: int
) -> None:
    """Add the updates' share of the pivot columns if `first_column` is 0, or else the rest."""
    front = f.origin + side, f.stride, f.size
    for k in range(len(children)):
        child = children[k]
        start, stop = (child.split, child.size) if first_column else (0, child.split)
        own = places[child.first_place : child.first_place + child.size]
        _extend_add(work, front, (child.corner + side, child.stride), own, start, stop)


@inlined
def _assemble(work: Any, f: Any, side: int, terms: Any, coefficients: Any, largest: Any) -> Any:
    """Set a front's pivot columns to the matrix's entries; return the largest diagonal so far."""
    origin, stride, pivots = f.origin + side, f.stride, f.pivots
    for i in range(f.size):
        for j in range(min(i + TILE, pivots)):
            store(work, origin + i * stride + j, splat(0.0))
    for k in range(f.first_term, f.end_term):
        term = terms[np.uintp(k)]
        weight, value = splat(term.weight), load(coefficients, term.source)
        at = term.target + side
        store(work, at, add_product(load(work, at), weight, value))
    for j in range(pivots):
        diagonal = load(work, origin + j * stride + j)
        largest = where_less(largest, diagonal, diagonal, largest)
    return largest


@inlined
def _poisoned(poison: Any, array: Any, count: int) -> Any:
    """`poison` turns from zero to NaN in each lane where one of the vectors is not finite."""
    for index in range(count):
        poison = add_product(poison, splat(0.0), load(array, index))
    return poison


@inlined
def _keep_columns(
    work: Any, f: Any, side: int, inverses: Any, factor: Any, first_pivot: int
) -> None:
    """Store -L below the diagonal, column by column."""
    at = f.factor
    for j in range(f.pivots):
        inverse = load(inverses, j)
        store(factor, len(factor) - 1 - first_pivot - j, inverse)
        for i in range(j + 1, f.size):
            store(factor, at, load(work, f.origin + side + i * f.stride + j) * inverse)
            at += 1


@kernel
def _sweep(
    fronts: Any,
    children: Any,
    places: Any,
    terms: Any,
    sides: Any,
    least: float,
    coefficients: Any,
    work: Any,
    small: Any,
    factors: Any,
    values: Any,
) -> None:
    inverses, packed = small, small[len(small) // (1 + TILE) :]
    for block in range(len(coefficients)):
        own = coefficients[block]
        poison, largest = _poisoned(splat(0.0), own, len(own)), splat(0.0)
        steepest, eliminated = splat(0.0), np.intp(0)  # the least of -1 / pivot
        for index in range(len(fronts)):
            f = fronts[index]
            front, below = (f.origin, f.stride, f.size), children[f.first_child : f.end_child]
            for side in range(len(sides)):
                own_terms = terms[side * (len(terms) // 2) :]
                largest = _assemble(work, f, offset_of(sides, side), own_terms, own, largest)
                _add_children(work, f, offset_of(sides, side), below, places, np.intp(0))
            if index == len(fronts) - 1:
                for k in range(1, f.size):
                    total = load(work, f.origin + k * f.stride) + poison
                    store(values, f.size * block + k - 1, total)
                contrast, one = splat(-1.0) * steepest * largest, splat(1.0)
                store(
                    values,
                    f.size * block + f.size - 1,
                    poison + where_less(contrast, one, one, contrast),
                )
                break
            eliminate(work, front, sides, f.pivots, least, inverses, packed)
            for side in range(len(sides)):
                _add_children(work, f, offset_of(sides, side), below, places, f.pivots)
                if factors.shape[2]:
                    _keep_columns(
                        work, f, offset_of(sides, side), inverses, factors[block, side], eliminated
                    )
            poison = _poisoned(poison, inverses, f.pivots)
            for j in range(f.pivots):
                steepest = where_less(load(inverses, j), steepest, load(inverses, j), steepest)
            eliminated += f.pivots


@kernel
def _back_sweep(fronts: Any, rows: Any, factors: Any, both: Any) -> None:
    """Solve L' x = e upwards, for the unit vectors e of both rows of the border."""
    for block in range(len(both)):
        factor, xy = factors[block, 0], both[block]
        for k in range(2 * BORDER):
            store(xy, len(xy) - 2 * BORDER + k, splat(1.0 if k == 0 or k == 3 else 0.0))
        at = fronts[len(fronts) - 1].factor
        for index in range(len(fronts) - 2, -1, -1):
            f = fronts[index]
            for j in range(f.pivots - 1, -1, -1):
                x = y = splat(0.0)
                for i in range(f.size - 1, j, -1):
                    at -= 1
                    entry, row = load(factor, at), 2 * rows[np.uintp(f.first_row + i)]
                    x = add_product(x, entry, load(xy, row))
                    y = add_product(y, entry, load(xy, row + 1))
                row = 2 * rows[np.uintp(f.first_row + j)]
                store(xy, row, x)
                store(xy, row + 1, y)
