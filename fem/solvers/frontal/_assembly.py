"""The assembly map: every entry of a level's bordered matrix as a weighted sum of sources."""

from collections.abc import Iterator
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
