"""Solves with the factors of a block of matrices, and their pivots."""

from typing import Any

import numpy as np

from ...simd._blocks import scratch
from ...simd._jit import inlined, kernel
from ...simd._lanes import add_product, load, splat, store
from ._multifrontal import factorise
from ._symbolic import Plan


class Factor:
    """It is in scratch space, and so lasts until the thread's next factorisation."""

    def __init__(
        self, plan: Plan, places: np.ndarray, coefficients: np.ndarray, definite: bool = True
    ) -> None:
        """`places` has the unknowns' rows in a vector, in the order of elimination."""
        self._tables = plan.fronts, plan.rows, places
        values, self.factors = factorise(plan, coefficients, True, definite)
        self.contrast = values[:, -1]  # NaN where a solve broke down
        self._work = scratch("unknowns", len(plan.position))

    @property
    def inverse_pivots(self) -> np.ndarray:
        """-1 / D, by block, in the order of elimination."""
        return self.factors[:, 0, : -1 - len(self._tables[2]) : -1]

    def solve(
        self, b: np.ndarray | None, out: np.ndarray, own: bool = False, transposed: bool = False
    ) -> None:
        """Set the unknowns' rows of `out`: for `b`, and with `own` for the border's load too."""
        first, second = (0, self.factors.shape[1] - 1)[:: -1 if transposed else 1]
        loads = out[:0] if b is None else b
        _substitute(*self._tables, self.factors, first, second, loads, -1.0 * own, self._work, out)


@inlined
def _forward(fronts: Any, rows: Any, factor: Any, x: Any) -> None:
    """x becomes the inverse of L D times x."""
    at, pivot = 0, 0
    for index in range(len(fronts) - 1):
        first, end = fronts[index].first_row, fronts[index].first_row + fronts[index].size
        for j in range(first, first + fronts[index].pivots):
            value = load(x, pivot)
            store(x, pivot, splat(-1.0) * value * load(factor, len(factor) - 1 - pivot))
            for i in range(j + 1, end):
                row = rows[np.uintp(i)]
                store(x, row, add_product(load(x, row), load(factor, at), value))
                at += 1
            pivot += 1


@inlined
def _backward(fronts: Any, rows: Any, factor: Any, x: Any, pivot: int) -> None:
    at = fronts[len(fronts) - 1].factor
    for index in range(len(fronts) - 2, -1, -1):
        first, end = fronts[index].first_row, fronts[index].first_row + fronts[index].size
        for j in range(first + fronts[index].pivots - 1, first - 1, -1):
            pivot -= 1
            # Two sums, so that neither waits for the other.
            even, odd, i = load(x, pivot), splat(0.0), end - 1
            while i > j + 1:
                even = add_product(even, load(factor, at - 1), load(x, rows[np.uintp(i)]))
                odd = add_product(odd, load(factor, at - 2), load(x, rows[np.uintp(i - 1)]))
                at, i = at - 2, i - 2
            if i > j:
                at -= 1
                even = add_product(even, load(factor, at), load(x, rows[np.uintp(i)]))
            store(x, pivot, even + odd)


@kernel
def _substitute(
    fronts: Any,
    rows: Any,
    places: Any,
    factors: Any,
    first: int,
    second: int,
    loads: Any,
    own: float,
    work: Any,
    out: Any,
) -> None:
    """Forward with the side `first`, and back with `second`; `own` is -1 for the border's load."""
    count = len(places)
    for block in range(len(out)):
        if len(loads):
            added = loads[block]
            for k in range(count):
                store(work, k, load(added, places[k]))
            _forward(fronts, rows, factors[block, first], work)
        for k in range(count if len(loads) else 0, len(work)):
            store(work, k, splat(own if k == count else 0.0))
        _backward(fronts, rows, factors[block, second], work, count)
        u = out[block]
        for k in range(count):
            store(u, places[k], load(work, k))
