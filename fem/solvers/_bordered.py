"""The assembly map: every entry of a level's bordered matrix as a weighted sum of sources."""

from collections.abc import Iterator, Sequence

import numpy as np

from ..equations._system import System
from .frontal._symbolic import AssemblyMap

Bordered = tuple[AssemblyMap, np.ndarray]
"""With the pairs of sources whose products follow the system's own; random Dirichlet data bring
those."""


def assembly_map(system: System, only_border: bool = False) -> Bordered:
    parts, products = [], np.empty((2, 0), int)
    for factor, *term in _terms(system, only_border):
        rows, columns, sources, weights = np.broadcast_arrays(*term)
        keep = (columns >= 0) & (rows >= columns) & (weights != 0)
        sources = sources[keep]
        if factor != system.one:
            distinct, sources = np.unique(sources, return_inverse=True)
            sources += system.size + products.shape[1]
            products = np.hstack([products, [distinct, np.full(len(distinct), factor)]])
        parts.append((rows[keep], columns[keep], sources, weights[keep]))
    rows, columns, sources, weights = map(np.concatenate, zip(*parts, strict=True))
    return AssemblyMap(rows, columns, sources, weights, system.points[:, system.free]), products


def joint_map(systems: Sequence[System]) -> Bordered:
    """For systems that differ only in their quantity; the border has a row for each of those."""
    found = [assembly_map(system, only_border=k > 0) for k, system in enumerate(systems)]
    if len(found) == 1:
        return found[0]
    row, size = len(systems[0].free) + 1, systems[0].size
    products, places = np.unique(np.hstack([own for _, own in found]), axis=1, return_inverse=True)
    places, parts = places.ravel(), []
    for k, (own, pairs) in enumerate(found):
        renumbered = np.r_[np.arange(size), size + places[: pairs.shape[1]]]
        places, kept = places[pairs.shape[1] :], own.rows >= (row if k else 0)
        terms = own.rows + k, own.columns, renumbered[own.sources], own.weights
        parts.append([column[kept] for column in terms])
    rows, columns, sources, weights = map(np.concatenate, zip(*parts, strict=True))
    return AssemblyMap(rows, columns, sources, weights, own.points, 1 + len(found)), products


def _terms(system: System, only_border: bool) -> Iterator[tuple]:
    """A further factor, then rows, columns, sources and weights as arrays to broadcast."""
    one, load_row = system.one, len(system.free)
    number = np.full(len(system.lift), -1)  # and -1 stays with the fixed degrees of freedom
    number[system.free] = np.arange(load_row)
    for source, dofs, matrices, _ in () if only_border else system.stiffness:
        yield one, number[dofs][:, None], number[dofs][None, :], source, matrices
    for source, dofs, values, _ in system.loads:
        yield one, load_row, number[dofs], source, values
    for source, dofs, values, _ in system.functional:
        yield one, load_row + 1, number[dofs], source, -values
    for source, _, values, _ in system.offsets:
        yield one, load_row + 1, load_row, source, values.sum(axis=0)
    for factor in np.unique(system.lift_source):
        lift = np.where(system.lift_source == factor, system.lift, 0.0)
        for source, dofs, matrices, _ in system.stiffness:
            near = np.flatnonzero((lift != 0)[dofs].any(axis=0))
            loads = -np.einsum("ijc,jc->ic", matrices[..., near], lift[dofs[:, near]])
            yield factor, load_row, number[dofs[:, near]], source[near], loads
        for source, dofs, values, _ in system.functional:
            yield factor, load_row + 1, load_row, source, (values * lift[dofs]).sum(axis=0)
