"""The inverses of some samples' matrices: on lanes, or for one sample with more care."""

from typing import Any, Protocol

import numpy as np

from ...equations._system import System
from ...simd._blocks import scratch
from ...simd._jit import inlined, kernel
from ...simd._lanes import add_product, load, splat, store
from .._sparse_solver import SparseSolver
from ..frontal._multifrontal import factorise
from ..frontal._symbolic import Plan
from ..multigrid._solver import Multigrid


class Inverse(Protocol):
    def solve(self, added: np.ndarray | None, with_loads: bool, out: np.ndarray) -> None:
        """Set the free rows of `out`: for the `added` loads, and the system's own data or none."""


class LaneInverse:
    """It is in scratch space, and so lasts until the thread's next factorisation."""

    def __init__(self, plan: Plan, free: np.ndarray, coefficients: np.ndarray) -> None:
        """`free` has the degrees of freedom in the order of elimination."""
        self._plan, self._free = plan, free
        values, self._factors = factorise(plan, coefficients, keep=True)
        self.contrast = values[:, -1] + 0 * values[:, 0]  # NaN where a solve broke down
        self._work = scratch("unknowns", len(plan.position))

    def solve(self, added: np.ndarray | None, with_loads: bool, out: np.ndarray) -> None:
        tables = self._plan.fronts, self._plan.rows, self._free
        loads = out[:0] if added is None else added
        _substitute(*tables, self._factors, loads, -float(with_loads), self._work, out)


class GridInverse:
    """By multigrid, for one block. It too is in scratch space."""

    def __init__(self, solver: Multigrid, free: np.ndarray, coefficients: np.ndarray) -> None:
        (block,), self._solver, self._free = coefficients, solver, free
        self._grid = solver.grid(block)
        # NaN for a sample that is refused, or on which a solve fails.
        self.contrast = (solver.contrast(self._grid) + 0 * block.sum(axis=0))[None]

    def solve(self, added: np.ndarray | None, with_loads: bool, out: np.ndarray) -> None:
        loads = None if added is None else added[0, self._free]
        out[0, self._free] = u = self._solver.solution(self._grid, loads, with_loads)
        self.contrast += 0 * u[0]


class CarefulSolver(SparseSolver):
    def inverse(self, sources: np.ndarray) -> Inverse:
        return _CarefulInverse(self, self._system, sources)


class _CarefulInverse:
    """Of one sample, which fills all lanes of one block."""

    def __init__(self, solver: CarefulSolver, system: System, sources: np.ndarray) -> None:
        self._solver, self._sources, self._free = solver, sources, system.free
        self._inverse = solver._checked_inverse(sources, True)
        self._own = solver._forward(self._inverse, sources)[1][0]

    def solve(self, added: np.ndarray | None, with_loads: bool, out: np.ndarray) -> None:
        u = self._own * with_loads
        if added is not None and added[0, self._free, 0].any():
            loads, start = added[0, :-1, 0].copy(), np.zeros(len(u))
            u = u + self._solver._settle(self._inverse, self._sources, loads, start)[1][0]
        out[0, self._free] = u[self._free, None]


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
    fronts: Any, rows: Any, free: Any, factors: Any, loads: Any, own: float, work: Any, out: Any
) -> None:
    """The border's first row holds the system's own loads; `own` is -1 to add their solution."""
    count = len(free)
    for block in range(len(out)):
        factor, u = factors[block], out[block]
        if len(loads):
            added = loads[block]
            for k in range(count):
                store(work, k, load(added, free[k]))
            _forward(fronts, rows, factor, work)
        for k in range(count if len(loads) else 0, len(work)):
            store(work, k, splat(own if k == count else 0.0))
        _backward(fronts, rows, factor, work, count)
        for k in range(count):
            store(u, free[k], load(work, k))
