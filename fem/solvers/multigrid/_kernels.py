"""The loops of the multigrid solver. Every number is a vector of lanes.

A symmetric matrix is the rows of its lower triangle, with the diagonal last in each, so one pass
over it serves both triangles. `starts` and `columns` give a pattern, as in scipy's CSR format.
"""

from typing import Any

import numpy as np

from ...simd._jit import inlined, kernel
from ...simd._lanes import add_product, load, splat, store, where_less

_LOST = 1e-11  # of its diagonal entry: a pivot below this belongs to a redundant coarse unknown


@inlined
def _row(starts: Any, i: int) -> Any:
    return np.intp(starts[np.uintp(i)]), np.intp(starts[np.uintp(i + 1)])


@inlined
def _at(numbers: Any, k: int) -> Any:
    return np.intp(numbers[np.uintp(k)])


@inlined
def _size(x: Any) -> Any:
    return where_less(x, splat(0.0), splat(0.0) - x, x)


@inlined
def _larger(a: Any, b: Any) -> Any:
    return where_less(a, b, b, a)


@kernel
def add_mapped(starts: Any, columns: Any, weights: Any, x: Any, out: Any, keep: bool) -> None:
    """out = M x, or with `keep` out += M x, for a matrix M that all lanes share."""
    for i in range(len(starts) - 1):
        total = load(out, i) if keep else splat(0.0)
        first, end = _row(starts, i)
        for k in range(first, end):
            total = add_product(total, splat(weights[np.uintp(k)]), load(x, _at(columns, k)))
        store(out, i, total)


@kernel
def map_back(starts: Any, columns: Any, weights: Any, x: Any, out: Any) -> None:
    """out = M' x"""
    for j in range(len(out)):
        store(out, j, splat(0.0))
    for i in range(len(starts) - 1):
        value = load(x, i)
        first, end = _row(starts, i)
        for k in range(first, end):
            j = _at(columns, k)
            store(out, j, add_product(load(out, j), splat(weights[np.uintp(k)]), value))


@kernel
def coarsen(
    fine: Any, values: Any, down: Any, up: Any, both: Any, marks: Any, work: Any, out: Any
) -> None:
    """P' A P, as C + C' with C = P' (L + D / 2) P; `down` is P' and `up` is P.

    `both` is the coarse pattern with both triangles, and each entry's place in the lower one.
    """
    (starts, columns), count = fine, len(up[0]) - 1
    for k in range(len(out)):
        store(out, k, splat(0.0))
    for k in range(count + len(down[0]) - 1):
        store(work, k, splat(0.0))
    for k in range(count):
        marks[k] = -1
    for row in range(len(down[0]) - 1):
        touched = count
        first, end = _row(down[0], row)
        for k in range(first, end):
            start, stop = _row(starts, _at(down[1], k))
            weight = down[2][np.uintp(k)]
            for e in range(start, stop):
                j = _at(columns, e)
                marks[np.uintp(touched)] = j
                touched += marks[np.uintp(j)] != row
                marks[np.uintp(j)] = row
                share = splat(weight if e < stop - 1 else weight / 2)
                store(work, j, add_product(load(work, j), share, load(values, e)))
        for m in range(count, touched):
            j = _at(marks, m)
            value = load(work, j)
            store(work, j, splat(0.0))
            first, end = _row(up[0], j)
            for k in range(first, end):
                at = count + _at(up[1], k)
                store(work, at, add_product(load(work, at), splat(up[2][np.uintp(k)]), value))
        first, end = _row(both[0], row)
        for k in range(first, end):
            j, at = _at(both[1], k), _at(both[2], k)
            share = splat(2.0 if j == row else 1.0)
            store(out, at, add_product(load(out, at), share, load(work, count + j)))
            store(work, count + j, splat(0.0))


@kernel
def invert_diagonal(starts: Any, values: Any, out: Any) -> None:
    """NaN for an entry that is not positive."""
    for i in range(len(out)):
        entry = load(values, _at(starts, i + 1) - 1)
        store(out, i, where_less(splat(0.0), entry, splat(1.0) / entry, splat(np.nan)))


@kernel
def sweep_down(
    starts: Any, columns: Any, values: Any, inverse: Any, b: Any, x: Any, r: Any
) -> None:
    """Gauss-Seidel from x = 0, and the residual r that it leaves."""
    for i in range(len(inverse)):
        first, end = _row(starts, i)
        total = splat(0.0)
        for k in range(first, end - 1):
            total = add_product(total, load(values, k), load(x, _at(columns, k)))
        lowered = (total - load(b, i)) * load(inverse, i)
        store(x, i, splat(0.0) - lowered)
        store(r, i, splat(0.0))
        for k in range(first, end - 1):
            j = _at(columns, k)
            store(r, j, add_product(load(r, j), load(values, k), lowered))


@kernel
def sweep_up(starts: Any, columns: Any, values: Any, inverse: Any, b: Any, x: Any, r: Any) -> None:
    """Gauss-Seidel backwards; r is work space."""
    for i in range(len(inverse)):
        store(r, i, splat(0.0))
    for i in range(len(inverse) - 1, -1, -1):
        first, end = _row(starts, i)
        total = splat(0.0)
        for k in range(first, end - 1):
            total = add_product(total, load(values, k), load(x, _at(columns, k)))
        value = (load(b, i) - total - load(r, i)) * load(inverse, i)
        store(x, i, value)
        for k in range(first, end - 1):
            j = _at(columns, k)
            store(r, j, add_product(load(r, j), load(values, k), value))


@kernel
def multiply(starts: Any, columns: Any, values: Any, x: Any, out: Any, energy: Any) -> None:
    """out = A x, and x' A x."""
    sum_ = splat(0.0)
    for i in range(len(out)):
        first, end = _row(starts, i)
        value, total = load(x, i), splat(0.0)
        for k in range(first, end - 1):
            j, entry = _at(columns, k), load(values, k)
            total = add_product(total, entry, load(x, j))
            store(out, j, add_product(load(out, j), entry, value))
        whole = add_product(total, load(values, end - 1), value)
        store(out, i, whole)
        sum_ = add_product(sum_, whole + total, value)
    store(energy, 0, sum_)


@kernel
def factorise_dense(starts: Any, columns: Any, values: Any, dense: Any, count: int) -> None:
    """L D L', with L below the diagonal and 1 / D on it."""
    for i in range(count):
        for j in range(i + 1):
            store(dense, i * count + j, splat(0.0))
        first, end = _row(starts, i)
        for k in range(first, end):
            store(dense, i * count + _at(columns, k), load(values, k))
    for i in range(count):
        diagonal = pivot = load(dense, i * count + i)
        for j in range(i):
            total = splat(0.0)
            for k in range(j):
                total = add_product(total, load(dense, i * count + k), load(dense, j * count + k))
            store(dense, i * count + j, load(dense, i * count + j) - total)
        for j in range(i):
            entry = load(dense, i * count + j)
            store(dense, i * count + j, entry * load(dense, j * count + j))
            pivot = pivot - entry * load(dense, i * count + j)
        inverse = where_less(pivot, splat(_LOST) * diagonal, splat(0.0), splat(1.0) / pivot)
        store(dense, i * count + i, inverse)


@kernel
def solve_dense(dense: Any, b: Any, x: Any) -> None:
    count = len(x)
    for i in range(count):
        total = splat(0.0)
        for j in range(i):
            total = add_product(total, load(dense, i * count + j), load(x, j))
        store(x, i, load(b, i) - total)
    for i in range(count):
        store(x, i, load(x, i) * load(dense, i * count + i))
    for i in range(count - 1, -1, -1):
        lowered = splat(0.0) - load(x, i)
        for j in range(i):
            store(x, j, add_product(load(x, j), load(dense, i * count + j), lowered))


@kernel
def combine(a: Any, x: Any, b: Any, y: Any) -> None:
    """x = a x + b y, with an a and a b for each lane."""
    first, second = load(a, 0), load(b, 0)
    for i in range(len(x)):
        store(x, i, add_product(first * load(x, i), second, load(y, i)))


@kernel
def measure(r: Any, z: Any, x: Any, out: Any) -> None:
    """r' z, and the largest entries of z and of x."""
    product = largest_z = largest_x = splat(0.0)
    for i in range(len(z)):
        product = add_product(product, load(r, i), load(z, i))
        largest_z = _larger(largest_z, _size(load(z, i)))
        largest_x = _larger(largest_x, _size(load(x, i)))
    store(out, 0, product)
    store(out, 1, largest_z)
    store(out, 2, largest_x)


@kernel
def weigh(columns: Any, values: Any, x: Any, out: Any) -> None:
    """A sparse row times x, and the sum of its terms' sizes."""
    total = sizes = splat(0.0)
    for k in range(len(columns)):
        term = load(values, k) * load(x, _at(columns, k))
        total, sizes = total + term, sizes + _size(term)
    store(out, 0, total)
    store(out, 1, sizes)


@kernel
def pair_up(starts: Any, columns: Any, x: Any, y: Any, out: Any) -> None:
    """The derivative of y' A x by each entry of the lower triangle."""
    for i in range(len(starts) - 1):
        first, end = _row(starts, i)
        for k in range(first, end):
            j = _at(columns, k)
            pair = load(x, i) * load(y, j)
            store(out, k, pair if j == i else add_product(pair, load(x, j), load(y, i)))
