"""The compiled loops that turn a field's inputs into cell values, LANES samples at a time."""

from typing import Any

from ..simd._blocks import four_from
from ..simd._exponential import exp
from ..simd._jit import inlined, kernel
from ..simd._lanes import LANES, add_product, load, splat, store


@inlined
def four_sums(work: Any, starts: Any, table: Any, rows: Any) -> Any:
    """Dot products of four runs of vectors with four rows of a table; they hide their latency."""
    a = b = c = d = splat(0.0)
    for wave in range(table.shape[1]):
        a = add_product(a, load(work, starts[0] + wave), splat(table[rows[0], wave]))
        b = add_product(b, load(work, starts[1] + wave), splat(table[rows[1], wave]))
        c = add_product(c, load(work, starts[2] + wave), splat(table[rows[2], wave]))
        d = add_product(d, load(work, starts[3] + wave), splat(table[rows[3], wave]))
    return a, b, c, d


@kernel
def combine(z: Any, table: Any, work: Any, out: Any, first: int) -> None:
    """Rows of `out` from `first` on become `table @ z`."""
    for block in range(len(out)):
        origin = block * out.shape[1] + first
        for lane in range(LANES):
            sample = min(block * LANES + lane, len(z) - 1)
            for term in range(table.shape[1]):
                work[term, lane] = z[sample, term]
        for row in range(0, len(table), 4):
            rows = four_from(row, len(table))
            sums = four_sums(work, (0, 0, 0, 0), table, rows)
            for k in range(4):
                store(out, origin + rows[k], sums[k])


@kernel
def interpolate(
    grid: Any, corners: Any, offsets: Any, across: Any, along: Any, out: Any, first: int
) -> None:
    """A tensor cubic spline: runs of four coefficients `along` the last axis, summed `across`."""
    for block in range(len(out)):
        for cell in range(len(corners)):
            a, b = splat(along[cell, 0]), splat(along[cell, 1])
            c, d = splat(along[cell, 2]), splat(along[cell, 3])
            total = splat(0.0)
            for run in range(len(offsets)):
                at = block * grid.shape[1] + corners[cell] + offsets[run]
                line = add_product(a * load(grid, at), b, load(grid, at + 1))
                line = add_product(add_product(line, c, load(grid, at + 2)), d, load(grid, at + 3))
                weight = across[cell, 0, run >> 2] * across[cell, 1, run & 3]
                total = add_product(total, splat(weight), line)
            store(out, block * out.shape[1] + first + cell, total)


@kernel
def rescale(shift: Any, scale: Any, exponentiate: bool, out: Any, first: int) -> None:
    for block in range(len(out)):
        origin = block * out.shape[1] + first
        for cell in range(len(shift)):
            value = add_product(splat(shift[cell]), splat(scale[cell]), load(out, origin + cell))
            store(out, origin + cell, exp(value) if exponentiate else value)
