"""The numerical phase: assemble and eliminate front by front, LANES samples at a time.

The matrix is bordered by the load b and the functional Q = d + c.u,

    [  A         ]
    [  b'  0     ]
    [ -c'  d  0  ]

so eliminating A leaves Q in the corner. No factor is stored unless u itself is wanted.
"""

from typing import Any

import numpy as np

from ._assembly import BORDER
from ._blocks import scratch, vectors
from ._dense import TILE, eliminate
from ._jit import inlined, kernel
from ._lanes import add_product, load, splat, store
from ._symbolic import Plan

# A pivot this far below its diagonal entry is mostly rounding error, whatever its sign.
_PIVOT_FLOOR = 1e-13


def functional(plan: Plan, coefficients: np.ndarray) -> np.ndarray:
    """Q for blocks of coefficients, shape (blocks, 1, LANES); NaN where a solve breaks down."""
    return _factorise(plan, coefficients, np.empty((0, coefficients.shape[2])))


def solution(plan: Plan, coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Q as above, and u with shape (blocks, unknowns, LANES)."""
    factor = vectors(plan.factor_size)
    values, u = vectors(len(coefficients), 1), vectors(len(coefficients), len(plan.position))
    for block in range(len(coefficients)):
        values[block] = _factorise(plan, coefficients[block : block + 1], factor)[0]
        _substitute_back(plan, factor, u[block])
    return values, u[:, plan.position[:-BORDER]]


def _factorise(plan: Plan, coefficients: np.ndarray, factor: np.ndarray) -> np.ndarray:
    values = np.empty((len(coefficients), 1, coefficients.shape[2]))
    work, small = scratch("fronts", plan.work_size), scratch("pivots", (2 + TILE) * plan.widest)
    _sweep(*plan.arrays, coefficients, work, small, factor, values)
    return values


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
def _add_children(work: Any, front: Any, children: Any, places: Any, to_pivots: bool) -> None:
    for k in range(len(children)):
        child = children[k]
        start, stop = (0, child.split) if to_pivots else (child.split, child.size)
        own = places[child.first_place : child.first_place + child.size]
        _extend_add(work, front, (child.corner, child.stride), own, start, stop)


@kernel
def _sweep(
    fronts: Any,
    children: Any,
    places: Any,
    terms: Any,
    coefficients: Any,
    work: Any,
    small: Any,
    factor: Any,
    values: Any,
) -> None:
    widest = len(small) // (2 + TILE)
    floors, inverses, packed = small[:widest], small[widest:], small[2 * widest :]
    zero = splat(0.0)
    for block in range(len(coefficients)):
        own = coefficients[block]
        # Zero times anything finite is zero: `poison` turns NaN in the lanes that went wrong.
        poison = zero
        for source in range(len(own)):
            poison = add_product(poison, zero, load(own, source))
        for index in range(len(fronts)):
            f = fronts[index]
            origin, stride, size, pivots = f.origin, f.stride, f.size, f.pivots
            front, below = (origin, stride, size), children[f.first_child : f.end_child]
            for j in range(pivots):
                for i in range(j - j % TILE, size):
                    store(work, origin + i * stride + j, zero)
            for k in range(f.first_term, f.end_term):
                term = terms[np.uintp(k)]
                total = add_product(
                    load(work, term.target), splat(term.weight), load(own, term.source)
                )
                store(work, term.target, total)
            for j in range(pivots):
                store(floors, j, splat(_PIVOT_FLOOR) * load(work, origin + j * stride + j))
            _add_children(work, front, below, places, size > 0)
            if index == len(fronts) - 1:
                store(values, block, load(work, origin + stride) + poison)
                break
            eliminate(work, front, pivots, floors, inverses, packed)
            _add_children(work, front, below, places, size < 0)
            for j in range(pivots):
                poison = add_product(poison, zero, load(inverses, j))
            if len(factor):
                for i in range(size):
                    for j in range(min(i, pivots)):
                        entry = load(work, origin + i * stride + j) * load(inverses, j)
                        store(factor, f.factor + j * size + i, entry)


def _substitute_back(plan: Plan, factor: np.ndarray, u: np.ndarray) -> None:
    u[-BORDER:] = [[-1.0], [0.0]]  # so that the load's row of L is the right-hand side
    _back_sweep(plan.fronts, plan.rows, factor, u)


@kernel
def _back_sweep(fronts: Any, rows: Any, factor: Any, u: Any) -> None:
    """Solve L' u = 0 upwards from the border; `factor` holds -L by fronts and columns."""
    for index in range(len(fronts) - 2, -1, -1):
        f = fronts[index]
        for j in range(f.pivots - 1, -1, -1):
            total = splat(0.0)
            for i in range(j + 1, f.size):
                entry = load(factor, f.factor + j * f.size + i)
                total = add_product(total, entry, load(u, rows[f.first_row + i]))
            store(u, rows[f.first_row + j], total)
