"""A log-normal field on the unit square, summed as a separable cosine series."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from skfem import Mesh

from ..mesh._regions import centroids
from ..simd._blocks import four_from, scratch
from ..simd._exponential import exp
from ..simd._jit import kernel
from ..simd._lanes import LANES, add_product, load, splat, store
from ._field import Reference, Sampler
from ._series import four_sums


@dataclass(frozen=True)
class CosineField:
    """exp of a Gaussian field on the unit square with covariance (-Laplacian + tau^2)^-alpha.

    With Neumann conditions its Karhunen-Loeve modes are cos(i pi x) cos(j pi y). Those with
    i, j < `waves` are kept, but for the constant, in the order of i^2 + j^2 and then of i.
    """

    tau: float
    alpha: float
    waves: int

    @property
    def dim(self) -> int:
        return self.waves**2 - 1

    def sampler(self, mesh: Mesh, cells: np.ndarray) -> Sampler:
        i, j, amplitudes = self._modes()
        x, y = centroids(mesh, cells)
        distinct_x, line = np.unique(x, return_inverse=True)
        distinct_y, y_index = np.unique(y, return_inverse=True)
        order = np.argsort(line, kind="stable")
        line_start = np.searchsorted(line[order], np.arange(len(distinct_x) + 1))
        modes = (j * self.waves + i, amplitudes)
        tables = (self._cosines(distinct_x), self._cosines(distinct_y))
        lines = (line_start, order, y_index[order])

        def sample(z: np.ndarray, out: np.ndarray, first: int) -> None:
            work = scratch("field", self.waves * (self.waves + 1))
            _sum_series(z, *modes, *tables, *lines, work, out, first)

        by_wave = (np.array(tables[0].T, order="C"), tables[1])

        def transpose(values: np.ndarray, slopes: np.ndarray, first: int, count: int) -> np.ndarray:
            work = scratch("field", self.waves * (self.waves + len(distinct_x)))
            out = np.empty((count, self.dim))
            _sum_series_back(values, slopes, first, *modes, *by_wave, *lines, work, out)
            return out

        return Sampler(sample, transpose)

    def reference(self, mesh: Mesh, cells: np.ndarray) -> Reference:
        i, j, amplitudes = self._modes()
        x, y = centroids(mesh, cells)
        matrix = amplitudes * self._cosines(x)[:, i] * self._cosines(y)[:, j]
        return lambda z: np.exp(matrix @ z)

    def _modes(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        i, j = np.divmod(np.arange(1, self.waves**2), self.waves)
        order = np.lexsort((i, i**2 + j**2))
        i, j = i[order], j[order]
        return i, j, (np.pi**2 * (i**2 + j**2) + self.tau**2) ** (-self.alpha / 2)

    def _cosines(self, x: np.ndarray) -> np.ndarray:
        wave = np.arange(self.waves)
        return np.where(wave, np.sqrt(2), 1.0) * np.cos(np.pi * np.outer(x, wave))


@kernel
def _sum_series(
    z: Any,
    slots: Any,
    amplitudes: Any,
    cos_x: Any,
    cos_y: Any,
    line_start: Any,
    cells: Any,
    y_index: Any,
    work: Any,
    out: Any,
    first: int,
) -> None:
    """Sum over i once for each line of cells with equal x, and then over j for each cell."""
    waves = cos_x.shape[1]
    partial = waves * waves
    for block in range(len(out)):
        origin = block * out.shape[1] + first
        store(work, 0, splat(0.0))
        for lane in range(LANES):
            sample = min(block * LANES + lane, len(z) - 1)
            for mode in range(len(slots)):
                work[np.uintp(slots[mode]), lane] = amplitudes[mode] * z[sample, mode]
        for line in range(len(cos_x)):
            for wave in range(0, waves, 4):
                j = four_from(wave, waves)
                starts = (j[0] * waves, j[1] * waves, j[2] * waves, j[3] * waves)
                sums = four_sums(work, starts, cos_x, (line, line, line, line))
                for k in range(4):
                    store(work, partial + j[k], sums[k])
            for cell in range(line_start[line], line_start[line + 1], 4):
                c = four_from(cell, line_start[line + 1])
                rows = (y_index[c[0]], y_index[c[1]], y_index[c[2]], y_index[c[3]])
                sums = four_sums(work, (partial, partial, partial, partial), cos_y, rows)
                for k in range(4):
                    store(out, origin + cells[c[k]], sums[k])
        for cell in range(origin, origin + len(cells)):
            store(out, cell, exp(load(out, cell)))


@kernel
def _sum_series_back(
    values: Any,
    slopes: Any,
    first: int,
    slots: Any,
    amplitudes: Any,
    cos_x: Any,
    cos_y: Any,
    line_start: Any,
    cells: Any,
    y_index: Any,
    work: Any,
    out: Any,
) -> None:
    """The transpose of `_sum_series`; `cos_x` has a row for each wave."""
    waves, lines = cos_x.shape
    partial = waves * waves  # then a run over the lines for each j
    for block in range(len(slopes)):
        origin = block * slopes.shape[1] + first
        for cell in range(origin, origin + len(cells)):
            store(slopes, cell, load(slopes, cell) * load(values, cell))
        for line in range(lines):
            for wave in range(0, waves, 8):  # eight sums hide their latency
                j = four_from(wave, waves) + four_from(min(wave + 4, waves - 1), waves)
                a = b = c = d = e = f = g = h = splat(0.0)
                for cell in range(line_start[line], line_start[line + 1]):
                    slope = load(slopes, origin + cells[np.uintp(cell)])
                    y = np.uintp(y_index[np.uintp(cell)])
                    a = add_product(a, slope, splat(cos_y[y, j[0]]))
                    b = add_product(b, slope, splat(cos_y[y, j[1]]))
                    c = add_product(c, slope, splat(cos_y[y, j[2]]))
                    d = add_product(d, slope, splat(cos_y[y, j[3]]))
                    e = add_product(e, slope, splat(cos_y[y, j[4]]))
                    f = add_product(f, slope, splat(cos_y[y, j[5]]))
                    g = add_product(g, slope, splat(cos_y[y, j[6]]))
                    h = add_product(h, slope, splat(cos_y[y, j[7]]))
                sums = (a, b, c, d, e, f, g, h)
                for k in range(8):
                    store(work, partial + j[k] * lines + line, sums[k])
        for along in range(waves):
            run = partial + along * lines
            for wave in range(0, waves, 4):
                i = four_from(wave, waves)
                four = four_sums(work, (run, run, run, run), cos_x, i)
                for k in range(4):
                    store(work, along * waves + i[k], four[k])
        for lane in range(min(LANES, len(out) - block * LANES)):
            for mode in range(len(slots)):
                out[block * LANES + lane, mode] = (
                    amplitudes[mode] * work[np.uintp(slots[mode]), lane]
                )
