"""The transposes of the loops in `_series`, which carry derivatives from cells to inputs."""

from typing import Any

from ..simd._blocks import four_from
from ..simd._jit import kernel
from ..simd._lanes import LANES, add_product, load, splat, store
from ._series import four_sums


@kernel
def combine_back(slopes: Any, first: int, by_term: Any, work: Any, out: Any) -> None:
    """Each sample's row of `out` becomes `by_term @` its slopes from `first` on."""
    for block in range(len(slopes)):
        origin = block * slopes.shape[1] + first
        for term in range(0, len(by_term), 4):
            terms = four_from(term, len(by_term))
            sums = four_sums(slopes, (origin, origin, origin, origin), by_term, terms)
            for k in range(4):
                store(work, terms[k], sums[k])
        for lane in range(min(LANES, len(out) - block * LANES)):
            for term in range(len(by_term)):
                out[block * LANES + lane, term] = work[term, lane]


@kernel
def interpolate_back(
    slopes: Any, first: int, corners: Any, offsets: Any, across: Any, along: Any, grid: Any
) -> None:
    """Spread each cell's slope over the spline coefficients that made its value."""
    for at in range(len(grid) * grid.shape[1]):
        store(grid, at, splat(0.0))
    for block in range(len(slopes)):
        for cell in range(len(corners)):
            slope = load(slopes, block * slopes.shape[1] + first + cell)
            a, b = slope * splat(along[cell, 0]), slope * splat(along[cell, 1])
            c, d = slope * splat(along[cell, 2]), slope * splat(along[cell, 3])
            for run in range(len(offsets)):
                at = block * grid.shape[1] + corners[cell] + offsets[run]
                weight = splat(across[cell, 0, run >> 2] * across[cell, 1, run & 3])
                store(grid, at, add_product(load(grid, at), weight, a))
                store(grid, at + 1, add_product(load(grid, at + 1), weight, b))
                store(grid, at + 2, add_product(load(grid, at + 2), weight, c))
                store(grid, at + 3, add_product(load(grid, at + 3), weight, d))


@kernel
def rescale_back(scale: Any, exponentiated: bool, values: Any, slopes: Any, first: int) -> None:
    for block in range(len(slopes)):
        origin = block * slopes.shape[1] + first
        for cell in range(len(scale)):
            slope = splat(scale[cell]) * load(slopes, origin + cell)
            store(
                slopes,
                origin + cell,
                slope * load(values, origin + cell) if exponentiated else slope,
            )
