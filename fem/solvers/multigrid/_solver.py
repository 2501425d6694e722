"""Conjugate gradients for a block of samples, each of which stops on its own.

As in `frontal._multifrontal`, the matrix is bordered by the rows b and -c, and Q = d + c.u.
Solving for minus each row gives -u and the adjoint.
"""

import math
import threading
from collections.abc import Iterator
from typing import Any

import numpy as np

from ...simd._blocks import scratch, vectors
from ...simd._lanes import LANES
from ..frontal._symbolic import BORDER
from . import _kernels
from ._grids import ONE, Grid, steps_down
from ._matrix import BorderedMatrix, pattern_of

# The estimated error, over the solution and over the quantity. A free choice, for a true error
# near 1e-9: differences of G then still give its gradient.
TOLERANCE = 1e-10
# A zone of high contrast may hide an error from that estimate by as much as the contrast, so the
# tolerance shrinks until this is all that could be hidden.
_HIDDEN = 1e-4
_ROUNDING = 1e-15
MOST_ITERATIONS = 400  # a free choice, twenty times the usual
_LOAD, _QUANTITY = range(BORDER)


class Multigrid:
    def __init__(self, matrix: BorderedMatrix, transfers: list[Any], plain: np.ndarray) -> None:
        """The contrast is measured against the coefficients `plain`, which have none."""
        self.matrix, self._count = matrix, matrix.count
        self._entries = *pattern_of(matrix.entries), matrix.entries.data
        matrix.entries.indptr, matrix.entries.indices = self._entries[:2]  # one copy is enough
        self._steps = steps_down(matrix.pattern, matrix.count, transfers)
        self._plain = abs(matrix.entries @ plain)[matrix.pattern[0][1 : matrix.count + 1] - 1, None]
        self._starts: list[np.ndarray | None] = [None] * BORDER
        self._median: np.ndarray | None = None
        self._preparing = threading.Lock()

    @np.errstate(all="ignore")
    def trial(self, coefficients: np.ndarray) -> float:
        """The entries that a solve passes over; infinite if it misses a known solution.

        The first two lanes seek that. The third must be the median: its own solution is where
        every later solve starts.
        """
        grid, known, count = self.grid(coefficients), vectors(self._count), self._count
        known[:] = np.random.default_rng(0).uniform(1, 2, (count, 1))
        b, whole = vectors(count), vectors(count + BORDER)
        _kernels.multiply(*grid.matrix, known, b, np.empty((1, LANES)))
        (columns, loads), x = self._border(grid, _LOAD), whole[:count]
        whole[:], b[:, 2] = 0, 0
        whole[count + _LOAD], b[columns, 2] = 1, -loads[:, 2]
        self.iterations = self._iterate(grid, b, x, np.arange(LANES) < 3, None)
        if not (abs(x[:, :2] - known[:, :2]).max(axis=0) < 1e-5).any():
            return math.inf
        quantity, terms = self._weighed(grid, whole)[:, 2]
        self.cancellation, self._median = terms / abs(quantity), coefficients[:, 2:3].copy()
        self._keep_start(_LOAD, x[:, 2:3])
        below = sum(len(step.pattern[1]) + len(step.up[1]) for step in self._steps)
        return float(self.iterations * (len(self.matrix.pattern[1]) + below))

    def _keep_start(self, row: int, x: np.ndarray) -> None:
        self._starts[row] = x.copy() if np.isfinite(x).all() and x.any() else None

    def sums(self, coefficients: np.ndarray, count: int) -> np.ndarray:
        """By block: Q and the contrast."""
        values = np.empty((len(coefficients), 2, LANES))
        for _ in self._forward(coefficients, count, values):
            pass
        return values

    def slopes(self, coefficients: np.ndarray, count: int) -> tuple[Any, np.ndarray]:
        """As `Adjoint.slopes`."""
        values = np.empty((len(coefficients), 2, LANES))
        with self._preparing:  # a run that asks for no gradient never needs this start
            if self._median is not None:
                grid = self.grid(self._median.repeat(LANES, axis=1))
                self._keep_start(_QUANTITY, self._solved(grid, _QUANTITY, 1)[: self._count, :1])
                self._median = None
        slopes = scratch("slopes", coefficients[..., 0].size).reshape(coefficients.shape)
        for block, grid, x in self._forward(coefficients, count, values):
            y, entries = self._solved(grid, _QUANTITY, count - block * LANES), grid.matrix[2]
            values[block, 0] += 0 * y[0]  # NaN if the adjoint failed
            _kernels.pair_up(*self.matrix.pattern, x, y, entries)
            _kernels.map_back(*self._entries, entries, slopes[block])
        return values, slopes

    def solution(self, grid: Grid, added: np.ndarray | None, with_loads: bool) -> np.ndarray:
        """In the matrix's order."""
        row = _LOAD if with_loads else _QUANTITY
        return -self._solved(grid, row, LANES, added, with_loads)[: self._count]

    def _forward(self, coefficients: np.ndarray, count: int, values: np.ndarray) -> Iterator[Any]:
        for block, own in enumerate(coefficients):
            grid = self.grid(own)
            x = self._solved(grid, _LOAD, count - block * LANES)
            quantity = self._weighed(grid, x)[0] + 0 * own[self.matrix.one]
            values[block] = quantity + 0 * x[0], self.contrast(grid)
            yield block, grid, x

    def grid(self, coefficients: np.ndarray) -> Grid:
        values = scratch("entries", len(self.matrix.pattern[1]))
        _kernels.add_mapped(*self._entries, coefficients, values, False)
        return Grid(self.matrix.pattern, values, self._count, self._steps)

    @np.errstate(all="ignore")
    def contrast(self, grid: Grid) -> np.ndarray:
        """Of the coefficients around the nodes; the cells' sizes do no harm, and are left out."""
        ratios = np.ascontiguousarray((grid.inverse * self._plain).T)
        return np.asarray(ratios.max(axis=1) / ratios.min(axis=1))

    def _border(self, grid: Grid, row: int) -> tuple[np.ndarray, np.ndarray]:
        """Its columns and values, without the diagonal."""
        starts, columns, values = grid.matrix
        own = slice(starts[self._count + row], starts[self._count + row + 1] - 1)
        return columns[own], values[own]

    def _weighed(self, grid: Grid, x: np.ndarray) -> np.ndarray:
        _kernels.weigh(*self._border(grid, _QUANTITY), x, sums := np.empty((2, LANES)))
        return sums

    def _solved(
        self, grid: Grid, row: int, samples: int, less: Any = None, own: bool = True
    ) -> np.ndarray:
        """For minus its `own` row of the border, `less` more loads; the row's unit follows."""
        count = self._count
        whole, b = (scratch(f"{name} {row}", count + BORDER) for name in ("solution", "side"))
        columns, values = self._border(grid, row)
        whole[:], b[:] = 0, 0
        whole[count + row], b[columns] = 1, -values * own
        x, b, work = whole[:count], b[:count], scratch("product", count)
        if less is not None:
            b -= less
        if own and (start := self._starts[row]) is not None:
            x[:], sums = start, np.empty((4, LANES))
            _kernels.multiply(*grid.matrix, x, work, sums[3:])
            _kernels.measure(b, x, x, sums)
            best = sums[:1] / sums[3]  # the multiple of it that is nearest in energy
            _kernels.combine(best, x, 0 * ONE, x)
            _kernels.combine(ONE, b, -best, work)
        coarse = scratch("direction", count)
        grid.start_from_below(b, coarse, False)
        grid.take_off(coarse, b, work)
        _kernels.combine(ONE, x, ONE, coarse)
        self._iterate(grid, b, x, np.arange(LANES) < samples, whole if row == _LOAD else None)
        return whole

    def _iterate(self, grid: Grid, r: Any, x: Any, active: np.ndarray, whole: Any) -> int:
        """Improve x, whose residual is r, or make it NaN. Given the `whole`, Q must settle too."""
        padded = scratch("correction", self._count + BORDER)
        z, p, q = padded[: self._count], *(scratch(k, len(x)) for k in ("direction", "product"))
        sums, energy, before = np.empty((3, LANES)), np.empty((1, LANES)), np.full(LANES, np.inf)
        padded[self._count :], p[:] = 0, 0
        tolerance, failed = np.minimum(TOLERANCE, _HIDDEN / self.contrast(grid)), ~active
        for iteration in range(MOST_ITERATIONS):  # noqa: B007
            grid.cycle(r, z)
            _kernels.measure(r, z, x, sums)
            settled = sums[1] <= tolerance * sums[2]
            if whole is not None and (settled & active).any():
                quantity, terms = self._weighed(grid, whole)
                change = self._weighed(grid, padded)[1]
                settled &= change <= 10 * tolerance * abs(quantity) + _ROUNDING * terms
            failed = failed | (active & ~(sums[0] >= 0))
            if not (active := active & ~settled & ~failed).any():
                break
            _kernels.combine(np.where(active, sums[:1] / before, 0), p, ONE, z)
            _kernels.multiply(*grid.matrix, p, q, energy)
            failed |= active & ~(energy[0] > 0)
            step, before = np.where(active, sums[:1] / energy, 0), sums[0].copy()
            _kernels.combine(ONE, x, step, p)
            _kernels.combine(ONE, r, -step, q)
        x[0, failed | active] = np.nan
        return iteration + 1
