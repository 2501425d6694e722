"""The grids below a level's matrix, and the cycle through them for one block of samples."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...simd._blocks import scratch
from ...simd._lanes import LANES
from . import _kernels
from ._matrix import Pattern, pattern_of
from ._transfers import MOST_DENSE

ONE = np.ones((1, LANES))
Shared = tuple[np.ndarray, np.ndarray, np.ndarray]  # a pattern, and values for all lanes


class Step(NamedTuple):
    """To a coarser grid."""

    up: Shared
    down: Shared
    pattern: Pattern
    both: Shared  # see `coarsen`


def shared(matrix: sparse.csr_array) -> Shared:
    return *pattern_of(matrix), np.array(matrix.data, float)


def steps_down(pattern: Pattern, count: int, transfers: list[sparse.csr_array]) -> list[Step]:
    starts, columns = pattern[0][: count + 1], pattern[1][: pattern[0][count]]
    links, steps = sparse.csr_array((np.ones(len(columns), bool), columns, starts)), []
    for up in transfers:
        reach = up.astype(bool)
        links = reach.T @ (links @ reach)
        links = sparse.csr_array(sparse.tril(links + links.T))
        links.sort_indices()
        places = sparse.csr_array((np.arange(1, links.nnz + 1), links.indices, links.indptr))
        places = sparse.csr_array(places + sparse.tril(places, -1).T)
        both = *pattern_of(places), (places.data - 1).astype(np.int32)
        steps.append(Step(shared(up), shared(sparse.csr_array(up.T)), pattern_of(links), both))
    return steps


class Grid:
    """One block's matrix on a grid, and those below it, in this thread's scratch space."""

    def __init__(self, pattern: Pattern, values: np.ndarray, count: int, steps: list[Step]) -> None:
        def room(purpose: str, size: int) -> np.ndarray:
            return scratch(f"grid {len(steps)} {purpose}", size)

        self.matrix = *pattern, values
        self.inverse, self._rest = room("inverse", count), room("rest", count)
        _kernels.invert_diagonal(pattern[0], values, self.inverse)
        self._below = self._dense = None
        if steps:
            self._step = step = steps[0]
            size = len(step.pattern[0]) - 1
            coarse, marks = room("entries", len(step.pattern[1])), np.empty(2 * count + 1, np.int32)
            work = scratch("coarsening", count + size)
            _kernels.coarsen(pattern, values, step.down, step.up, step.both, marks, work, coarse)
            self._below = Grid(step.pattern, coarse, size, steps[1:])
            self._b, self._x, self._first, self._left = (room(name, size) for name in "bxfl")
        elif count <= 2 * MOST_DENSE:  # a larger last grid is one that nothing couples
            self._dense = room("dense", count * count)
            _kernels.factorise_dense(*self.matrix, self._dense, count)

    def cycle(self, b: np.ndarray, x: np.ndarray) -> None:
        """x is roughly the solution for b: a V-cycle, which is symmetric."""
        if self._dense is not None:
            _kernels.solve_dense(self._dense, b, x)
            return
        _kernels.sweep_down(*self.matrix, self.inverse, b, x, self._rest)
        if self._below is not None:
            _kernels.add_mapped(*self._step.down, self._rest, self._b, False)
            self._below.cycle(self._b, self._x)
            _kernels.add_mapped(*self._step.up, self._x, x, True)
        _kernels.sweep_up(*self.matrix, self.inverse, b, x, self._rest)

    def start_from_below(self, b: np.ndarray, x: np.ndarray, keep: bool) -> None:
        """Set x to the solution for b on the next coarser grid; or with `keep`, add that."""
        if (below := self._below) is None:
            if not keep:
                x[:] = 0
            return
        _kernels.add_mapped(*self._step.down, b, self._left, False)
        below.start_from_below(self._left, self._first, False)
        below.take_off(self._first, self._left, self._b)
        below.cycle(self._left, self._x)
        _kernels.combine(ONE, self._first, ONE, self._x)
        _kernels.add_mapped(*self._step.up, self._first, x, keep)

    def take_off(self, x: np.ndarray, b: np.ndarray, work: np.ndarray) -> None:
        """b -= A x"""
        _kernels.multiply(*self.matrix, x, work, np.empty((1, LANES)))
        _kernels.combine(ONE, b, -ONE, work)
