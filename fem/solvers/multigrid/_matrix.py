"""A level's bordered matrix, as a fixed pattern and a map from the coefficients to its entries."""

from collections.abc import Iterator
from itertools import combinations_with_replacement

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
        self.order = _banded_order(system)
        self.unknowns = Unknowns(system.free[self.order], system.points, components)
        position = np.r_[np.argsort(self.order), count + np.arange(BORDER)].astype(np.int32)
        number = np.full(len(system.lift), -1, np.int32)
        number[system.free] = position[:count]
        last = position[border.rows], position[border.columns], border.sources, border.weights
        parts = [*_stiffness_terms(system, number), last]
        rows, columns, sources, weights = (
            np.concatenate(arrays, dtype=kind, casting="unsafe")
            for arrays, kind in zip(zip(*parts, strict=True), [*"iii", "d"], strict=True)
        )
        del parts
        shape = (count + BORDER,) * 2
        lower = sparse.csr_array((np.ones(len(rows), bool), (rows, columns)), shape)
        lower = lower + sparse.eye_array(count + BORDER, dtype=bool, format="csr")
        lower.sort_indices()
        lower.data = np.arange(lower.nnz, dtype=np.int32)
        self.pattern = pattern_of(lower)
        slots = lower[rows, columns]
        del rows, columns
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


def _banded_order(system: System) -> np.ndarray:
    dofs = system.stiffness[0].dofs
    starts = np.arange(0, dofs.size + 1, len(dofs), dtype=np.int32)
    shape = dofs.shape[1], len(system.lift)
    cells = sparse.csr_array((np.ones(dofs.size, bool), dofs.T.ravel(), starts), shape)
    cells = cells[:, system.free]
    return np.asarray(reverse_cuthill_mckee(sparse.csr_matrix(cells.T @ cells), True))


def _stiffness_terms(system: System, number: np.ndarray) -> Iterator[tuple[np.ndarray, ...]]:
    for source, dofs, matrices, _ in system.stiffness:
        own, sources = number[dofs], source.astype(np.int32)
        for i, j in combinations_with_replacement(range(len(dofs)), 2):
            rows, columns = np.maximum(own[i], own[j]), np.minimum(own[i], own[j])
            keep = (columns >= 0) & (matrices[i, j] != 0)
            yield rows[keep], columns[keep], sources[keep], matrices[i, j][keep]
