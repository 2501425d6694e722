"""Partial LDL^T or LDU of one dense front, for LANES samples at once.

Entry (i, j) of a front is vector `origin + i * stride + j` of `work`; only the lower triangle
has meaning. A finished pivot column holds L D, and `inverses` holds -1 / D.

`sides` has the offset in `work` of each triangle: (0,) for a symmetric matrix, and else also that
of the transposed upper one. Each length of that tuple is compiled apart, when it is first used.
"""

import math
from typing import Any

import numpy as np

from ...simd._blocks import four_from
from ...simd._jit import inlined
from ...simd._lanes import LANES, add_product, load, splat, store, where_less

TILE = 4  # columns updated at once, so that their sums stay in registers
# Sixteen sums need the 32 registers of AVX-512; twelve fit in the 16 of other processors.
_ROWS = 4 if LANES == 8 else 3


@inlined
def offset_of(sides: Any, side: int) -> int:
    """The compiler sees that the first is 0."""
    return sides[-1] if side else 0


@inlined
def _load_four(array: Any, origin: int, at: Any) -> Any:
    return (
        load(array, origin + at[0]),
        load(array, origin + at[1]),
        load(array, origin + at[2]),
        load(array, origin + at[3]),
    )


@inlined
def _store_four(array: Any, origin: int, at: Any, values: Any) -> None:
    store(array, origin + at[0], values[0])
    store(array, origin + at[1], values[1])
    store(array, origin + at[2], values[2])
    store(array, origin + at[3], values[3])


@inlined
def _add_multiple(totals: Any, factor: Any, values: Any) -> Any:
    return (
        add_product(totals[0], factor, values[0]),
        add_product(totals[1], factor, values[1]),
        add_product(totals[2], factor, values[2]),
        add_product(totals[3], factor, values[3]),
    )


@inlined
def update_columns(
    work: Any,
    front: Any,
    mirror: int,
    columns: Any,
    depth: int,
    inverses: Any,
    packed: Any,
    fresh: bool,
) -> None:
    """Subtract from four columns what the first `depth` pivots give; `fresh` ones count as zero.

    A tile of sums stays in registers, so that each load feeds about two multiply-adds.
    """
    origin, stride, size = front
    for k in range(TILE):
        row = mirror + columns[k] * stride
        for p in range(depth):
            store(packed, TILE * p + k, load(work, row + p) * load(inverses, p))
    zero = splat(0.0)
    for top in range(columns[0], size, _ROWS):
        i = four_from(top, size)
        r0, r1 = origin + i[0] * stride, origin + i[1] * stride
        r2, r3 = origin + i[2] * stride, origin + i[3] * stride
        if fresh:
            a = b = c = d = (zero, zero, zero, zero)
        else:
            a, b = _load_four(work, r0, columns), _load_four(work, r1, columns)
            c, d = _load_four(work, r2, columns), _load_four(work, r3, columns)
        for p in range(depth):
            multipliers = _load_four(packed, TILE * p, (0, 1, 2, 3))
            a = _add_multiple(a, load(work, r0 + p), multipliers)
            b = _add_multiple(b, load(work, r1 + p), multipliers)
            c = _add_multiple(c, load(work, r2 + p), multipliers)
            d = _add_multiple(d, load(work, r3 + p), multipliers)
        _store_four(work, r0, columns, a)
        _store_four(work, r1, columns, b)
        _store_four(work, r2, columns, c)
        if _ROWS == 4:  # otherwise the compiler drops the fourth row altogether
            _store_four(work, r3, columns, d)


@inlined
def _finish_column(
    work: Any, front: Any, mirror: int, first: int, column: int, inverses: Any
) -> None:
    """Subtract from a column what the one to three pivots from `first` up to it give."""
    origin, stride, size = front
    own = mirror + column * stride
    second, third = min(first + 1, column - 1), column - 1
    a = load(work, own + first) * load(inverses, first)
    b = load(work, own + second) * load(inverses, second)
    c = load(work, own + third) * load(inverses, third)
    for i in range(column, size):
        row = origin + i * stride
        total = add_product(load(work, row + column), load(work, row + first), a)
        if second > first:
            total = add_product(total, load(work, row + second), b)
        if third > second:
            total = add_product(total, load(work, row + third), c)
        store(work, row + column, total)


@inlined
def eliminate(
    work: Any, front: Any, sides: Any, pivots: int, least: float, inverses: Any, packed: Any
) -> None:
    """Factorise the pivot columns, and overwrite the rest with their update to the parent.

    A pivot that is not finite and above `least` becomes NaN, in its lane alone.
    """
    origin, stride, size = front
    nan, infinity, both = (
        splat(math.nan),
        splat(math.inf),
        2 * origin + offset_of(sides, len(sides) - 1),
    )
    first: Any = np.intp(0)  # for a literal, numba would compile each helper a second time
    while first < size:
        fresh = first >= pivots
        stop = min(first + TILE, size if fresh else pivots)
        if first > 0:
            columns, depth = four_from(first, stop), min(first, pivots)
            for side in range(len(sides)):
                own = origin + offset_of(sides, side), stride, size
                update_columns(work, own, both - own[0], columns, depth, inverses, packed, fresh)
        for column in range(first, min(stop, pivots)):
            if column > first:
                for side in range(len(sides)):
                    own = origin + offset_of(sides, side), stride, size
                    _finish_column(work, own, both - own[0], first, column, inverses)
            pivot = load(work, origin + column * stride + column)
            inverse = where_less(splat(least), pivot, splat(-1.0) / pivot, nan)
            store(inverses, column, where_less(pivot, infinity, inverse, nan))
        first = stop
