"""A level's bordered matrix, as a fixed pattern and a map from the coefficients to its entries."""

from collections.abc import Iterator
from itertools import chain, combinations_with_replacement

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from ...equations._system import System
from .._bordered import assembly_map
from ..frontal._symbolic import BORDER
from ._transfers import Unknowns

Pattern = tuple[np.ndarray, np.ndarray]


class BorderedMatrix:
    """The lower triangle of `frontal._multifrontal`'s matrix, with neighbours near in memory.

    `entries @ coefficients` are its values. Unknown k is the free degree of freedom `order[k]`.
    """

    def __init__(self, system: System, components: int) -> None:
        self.count = count = len(system.free)
        self.one = system.one  # that source is NaN for a sample that is refused
        border, self.products = assembly_map(system, only_border=True)
        number = np.full(len(system.lift), -1, np.int32)
        number[system.free] = np.arange(count)
        last, shape = (
            (border.rows, border.columns, border.sources, border.weights),
            (count + BORDER,) * 2,
        )
        lower, total = sparse.eye_array(count + BORDER, dtype=bool, format="csr"), 0
        # Twice through the terms, since fresh memory for them all would take longer.
        for rows, columns, _, _ in chain(_stiffness_terms(system, number), [last]):
            lower += sparse.csr_array((np.ones(len(rows), bool), (rows, columns)), shape)
            total += len(rows)
        inner = lower[:count, :count]
        self.order = reverse_cuthill_mckee(sparse.csr_matrix(inner + inner.T), True)
        self.unknowns = Unknowns(system.free[self.order], system.points, components)
        position = np.r_[np.argsort(self.order), count + np.arange(BORDER)].astype(np.int32)
        i, j = (position[own] for own in lower.tocoo().coords)
        where = np.maximum(i, j), np.minimum(i, j)
        banded = sparse.csr_array((np.arange(lower.nnz, dtype=np.int32), where), shape)
        self.pattern, lower.data = pattern_of(banded), np.empty(lower.nnz, np.int32)
        lower.data[banded.data] = np.arange(lower.nnz)
        slots, sources, weights = (
            np.empty(total, np.int32),
            np.empty(total, np.int32),
            np.empty(total),
        )
        start = 0
        for rows, columns, *own in chain(_stiffness_terms(system, number), [last]):
            at = slice(start, start := start + len(rows))
            if len(rows):
                slots[at], (sources[at], weights[at]) = lower[rows, columns], own
        shape = lower.nnz, system.size + self.products.shape[1]
        self.entries = sparse.csr_array((weights, (slots, sources)), shape)

    def at(self, coefficients: np.ndarray) -> sparse.csr_array:
        """One sample's matrix, with both triangles and no border."""
        (starts, columns), size = self.pattern, self.count + BORDER
        lower = sparse.csr_array((self.entries @ coefficients, columns, starts), (size, size))
        lower = lower[: self.count, : self.count]
        return sparse.csr_array(lower + sparse.tril(lower, -1).T)


def pattern_of(matrix: sparse.csr_array) -> Pattern:
    """In the one layout that the kernels are compiled for."""
    return np.array(matrix.indptr, np.int32), np.array(matrix.indices, np.int32)


def _stiffness_terms(system: System, number: np.ndarray) -> Iterator[tuple[np.ndarray, ...]]:
    for source, dofs, matrices, _ in system.stiffness:
        own, sources = number[dofs], source.astype(np.int32)
        for i, j in combinations_with_replacement(range(len(dofs)), 2):
            keep = np.flatnonzero((own[i] >= 0) & (own[j] >= 0) & (matrices[i, j] != 0))
            ends = own[i].take(keep), own[j].take(keep)
            yield (
                np.maximum(*ends),
                np.minimum(*ends),
                sources.take(keep),
                matrices[i, j].take(keep),
            )
