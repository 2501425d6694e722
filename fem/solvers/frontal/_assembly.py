"""The assembly map: every entry of a level's bordered matrix as a weighted sum of sources."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ...equations._system import System

BORDER = 2  # rows after the unknowns: the load, then the quantity


@dataclass(frozen=True)
class AssemblyMap:
    """Terms `M[row, column] += weight * coefficients[source]` of the bordered lower triangle.

    The coefficients are the system's sources, and then the `products` of pairs of them that
    random Dirichlet data bring.
    """

    rows: np.ndarray
    columns: np.ndarray
    sources: np.ndarray
    weights: np.ndarray
    products: np.ndarray  # of shape (2, count)
    points: np.ndarray  # of the unknowns
    border: int = BORDER

    @property
    def unknowns(self) -> int:
        return self.points.shape[1]


def assembly_map(system: System, only_border: bool = False) -> AssemblyMap:
    parts, products = [], np.empty((2, 0), int)
    for factor, *term in _terms(system, only_border):
        rows, columns, sources, weights = np.broadcast_arrays(*term)
        keep = (columns >= 0) & (rows >= columns) & (weights != 0)
        sources = sources[keep]
        if factor != system.one:
            distinct, sources = np.unique(sources, return_inverse=True)
            sources += system.one + 1 + products.shape[1]
            products = np.hstack([products, [distinct, np.full(len(distinct), factor)]])
        parts.append((rows[keep], columns[keep], sources, weights[keep]))
    rows, columns, sources, weights = map(np.concatenate, zip(*parts, strict=True))
    return AssemblyMap(rows, columns, sources, weights, products, system.points[:, system.free])


def joint_map(systems: Sequence[System]) -> AssemblyMap:
    """For systems that differ only in their quantity; the border has a row for each of those."""
    maps = [assembly_map(system, only_border=k > 0) for k, system in enumerate(systems)]
    row, one = maps[0].unknowns + 1, systems[0].one
    products, places = np.unique(np.hstack([m.products for m in maps]), axis=1, return_inverse=True)
    places, parts = places.ravel(), []
    for k, own in enumerate(maps):
        renumbered = np.r_[np.arange(one + 1), one + 1 + places[: own.products.shape[1]]]
        places, kept = places[own.products.shape[1] :], own.rows >= (row if k else 0)
        terms = own.rows + k, own.columns, renumbered[own.sources], own.weights
        parts.append([column[kept] for column in terms])
    rows, columns, sources, weights = map(np.concatenate, zip(*parts, strict=True))
    return AssemblyMap(rows, columns, sources, weights, products, maps[0].points, 1 + len(maps))


def _terms(system: System, only_border: bool) -> Iterator[tuple]:
    """A further factor, then rows, columns, sources and weights as arrays to broadcast."""
    one, load_row = system.one, len(system.free)
    number = np.full(len(system.lift), -1)  # and -1 stays with the fixed degrees of freedom
    number[system.free] = np.arange(load_row)
    for source, dofs, matrices in () if only_border else system.stiffness:
        yield one, number[dofs][:, None], number[dofs][None, :], source, matrices
    for source, dofs, values in system.loads:
        yield one, load_row, number[dofs], source, values
    for source, dofs, values in system.functional:
        yield one, load_row + 1, number[dofs], source, -values
    for source, _, values in system.offsets:
        yield one, load_row + 1, load_row, source, values.sum(axis=0)
    for factor in np.unique(system.lift_source):
        lift = np.where(system.lift_source == factor, system.lift, 0.0)
        for source, dofs, matrices in system.stiffness:
            yield (
                factor,
                load_row,
                number[dofs],
                source,
                -np.einsum("ijc,jc->ic", matrices, lift[dofs]),
            )
        for source, dofs, values in system.functional:
            yield factor, load_row + 1, load_row, source, (values * lift[dofs]).sum(axis=0)
