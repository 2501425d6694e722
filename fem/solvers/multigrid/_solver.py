"""Conjugate gradients for a block of samples, each of which stops on its own.

As in `frontal._multifrontal`, the matrix is bordered by the rows b and -c, and Q = d + c.u.
Solving for minus each row gives -u and the adjoint.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ...simd._blocks import scratch, vectors
from ...simd._lanes import LANES
from ..frontal._assembly import BORDER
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
        self._matrix, self._count = matrix, matrix.count
        self._entries = *pattern_of(matrix.entries), matrix.entries.data
        matrix.entries.indptr, matrix.entries.indices = self._entries[:2]  # one copy is enough
        self._steps = steps_down(matrix.pattern, matrix.count, transfers)
        self._plain = abs(matrix.entries @ plain)[matrix.pattern[0][1 : matrix.count + 1] - 1, None]
        self._starts: list[np.ndarray | None] = [None] * BORDER

    @np.errstate(all="ignore")
    def trial(self, coefficients: np.ndarray) -> float:
        """The entries that a solve passes over; infinite if it misses a known solution."""
        grid, known = self.grid(coefficients), vectors(self._count)
        known[:] = np.random.default_rng(0).uniform(1, 2, (self._count, 1))
        b, x = vectors(self._count), np.zeros_like(known)
        _kernels.multiply(*grid.matrix, known, b, np.empty((1, LANES)))
        self.iterations = self._iterate(grid, b, x, np.arange(LANES) < 2, None)
        if not (abs(x - known)[:, :2].max(axis=0) < 1e-5).any():
            return math.inf
        below = sum(len(step.pattern[1]) + len(step.up[1]) for step in self._steps)
        return float(self.iterations * (len(self._matrix.pattern[1]) + below))

    @np.errstate(all="ignore")
    def remember(self, coefficients: np.ndarray) -> None:
        """Start every solve from that of a block's first sample, which should be the median."""
        grid = self.grid(coefficients)
        for row in range(BORDER):
            start = self._solved(grid, row, 1)[: self._count, :1].copy()
            self._starts[row] = start if np.isfinite(start).all() and start.any() else None

    @np.errstate(all="ignore")
    def answers(self, coefficients: np.ndarray, count: int, whole: bool) -> tuple[np.ndarray, Any]:
        """By block: Q and the contrast, and if `whole` the free degrees of freedom."""
        values = np.empty((len(coefficients), 2, LANES))
        u = vectors(len(coefficients), self._count * whole)
        for block, _, x in self._forward(coefficients, count, values):
            if whole:
                u[block, self._matrix.order] = -x[: self._count]
        return values, u

    @np.errstate(all="ignore")
    def slopes(self, coefficients: np.ndarray, count: int, scale: float) -> tuple[Any, np.ndarray]:
        """As `Adjoint.slopes`."""
        values, pairs = np.empty((len(coefficients), 2, LANES)), self._matrix.products
        slopes = scratch("slopes", coefficients[..., 0].size).reshape(coefficients.shape)
        scaled = coefficients if scale == 1 else scale * coefficients
        for block, grid, x in self._forward(scaled, count, values):
            y, entries = self._solved(grid, _QUANTITY, count - block * LANES), grid.matrix[2]
            values[block, 0] += 0 * y[0]  # NaN if the adjoint failed
            _kernels.pair_up(*self._matrix.pattern, x, y, entries)
            _kernels.map_back(*self._entries, entries, own := slopes[block])
            for first, second in (pairs, pairs[::-1]):
                np.add.at(own, first, own[len(own) - len(first) :] * coefficients[block, second])
        return values, slopes

    @np.errstate(all="ignore")
    def both(self, coefficients: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
        """By block: the solution and the adjoint, on the free degrees of freedom."""
        u, adjoint = (vectors(len(coefficients), self._count) for _ in range(2))
        for block, grid, x in self._forward(coefficients, count, vectors(len(u), 2)):
            u[block, self._matrix.order] = -x[: self._count]
            y = self._solved(grid, _QUANTITY, count - block * LANES)
            adjoint[block, self._matrix.order] = y[: self._count]
        return u, adjoint

    @np.errstate(all="ignore")
    def solution(self, grid: Grid, added: np.ndarray | None, with_loads: bool) -> np.ndarray:
        """In the matrix's order, for a system without a quantity: its last row is then no load."""
        row = _LOAD if with_loads else _QUANTITY
        return -self._solved(grid, row, LANES, added)[: self._count]

    def _forward(self, coefficients: np.ndarray, count: int, values: np.ndarray) -> Iterator[Any]:
        for block, own in enumerate(coefficients):
            grid = self.grid(own)
            x = self._solved(grid, _LOAD, count - block * LANES)
            quantity = self._weighed(grid, x)[0] + 0 * own[len(own) - self._last]
            values[block] = quantity + 0 * x[0], self.contrast(grid)
            yield block, grid, x

    @property
    def _last(self) -> int:
        """The constant 1 is this far from the end. It is NaN for a sample that is refused."""
        return self._matrix.products.shape[1] + 1

    def grid(self, coefficients: np.ndarray) -> Grid:
        values = scratch("entries", len(self._matrix.pattern[1]))
        _kernels.add_mapped(*self._entries, coefficients, values, False)
        return Grid(self._matrix.pattern, values, self._count, self._steps)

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

    def _solved(self, grid: Grid, row: int, samples: int, less: Any = None) -> np.ndarray:
        """For minus a row of the border, `less` more loads; that row's unit vector follows."""
        count = self._count
        whole, b = (scratch(f"{name} {row}", count + BORDER) for name in ("solution", "side"))
        columns, values = self._border(grid, row)
        whole[:], b[:] = 0, 0
        whole[count + row], b[columns] = 1, -values
        x, b, work = whole[:count], b[:count], scratch("product", count)
        if less is not None:
            b -= less
        if (start := self._starts[row]) is not None:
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
