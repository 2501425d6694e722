"""Matrices on the free degrees of freedom that share one pattern, and their factors."""

from collections.abc import Iterable, Iterator
from typing import Protocol

import numpy as np
from scipy import sparse

from ..equations._system import Piece, System
from ..simd._blocks import vectors
from ..simd._lanes import LANES
from ..simd._sparse import SharedMatrix, multiply
from ._sparse_solver import Unsolvable, count_negatives, inverse_of
from .frontal._checked import Analysis, CheckedFactor
from .multigrid._transfers import Unknowns

_CORRECTIONS = 2  # of a solve with pivots, which leave only the rounding of the residual

Coupling = tuple[np.ndarray, np.ndarray]
"""The degrees of freedom of some entries' rows and columns, to broadcast."""


class Factor(Protocol):
    contrast: np.ndarray  # NaN for a matrix that is singular

    def solve(self, b: np.ndarray, out: np.ndarray, transposed: bool = False) -> None:
        """Set the unknowns' rows of `out`; to NaN where that fails."""

    def solve_definite(self, b: np.ndarray, out: np.ndarray) -> None:
        """For a matrix that has no `negatives`, and so needs no check."""

    def negatives(self) -> np.ndarray: ...


def couplings_of(pieces: Iterable[Piece]) -> Iterator[Coupling]:
    for _, dofs, values, _ in pieces:
        i, j, cells = np.nonzero(values)
        yield dofs[i, cells], dofs[j, cells]


class Matrices:
    """Entries are in blocks of lanes, with a last row that takes those of fixed dofs."""

    def __init__(self, system: System, couplings: Iterable[Coupling], places: np.ndarray) -> None:
        """`places` has the row in a vector of each free degree of freedom."""
        self._system, self._places, count = system, places, len(system.free)
        self._number = np.full(len(system.lift), -1)
        self._number[system.free] = np.arange(count)
        pattern = sparse.eye_array(count, dtype=bool, format="csr")
        for coupling in couplings:
            rows, columns = np.broadcast_arrays(*(self._number[own] for own in coupling))
            where = rows[kept := (rows >= 0) & (columns >= 0)], columns[kept]
            pattern += sparse.csr_array((np.ones(len(where[0]), bool), where), (count, count))
        self._pattern = sparse.csr_array(pattern + pattern.T)
        self._pattern.sort_indices()
        self._starts = self._pattern.indptr.astype(np.int64)
        self._columns = self._pattern.indices.astype(np.int32)
        self._keys = np.repeat(np.arange(count), np.diff(self._starts)) * count + self._columns
        self.rows = len(self._keys) + 1
        self._diagonal = self.slots(system.free, system.free)
        self.analysis: Analysis | None = None

    def slots(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        i, j = self._number[rows], self._number[columns]
        found = np.searchsorted(self._keys, i * len(self._places) + j)
        return np.array(np.where((i < 0) | (j < 0), self.rows - 1, found), np.int32, order="C")

    def assembly(self, pieces: list[Piece]) -> SharedMatrix:
        """From the sources to the entries."""
        total = sparse.csr_array((self.rows, self._system.size))
        for source, dofs, values, _ in pieces:
            i, j, cells = np.nonzero(values)
            slots = self.slots(dofs[i, cells], dofs[j, cells])
            own = slots < self.rows - 1
            where = slots[own], source[cells[own]]
            total += sparse.csr_array((values[i, j, cells][own], where), total.shape)
        return SharedMatrix(total)

    def analyse(self, typical: np.ndarray, symmetric: bool) -> None:
        """Without this, only the careful factor is at hand."""
        points = self._system.points[:, self._system.free]
        self.analysis = Analysis(self.one_of(typical), points, self._places, symmetric)

    @property
    def factor_size(self) -> int:
        plan = self.analysis and self.analysis.plan
        return plan.sides * plan.factor_size if plan else 0

    def factor(self, entries: np.ndarray, careful: tuple[str, ...] = ()) -> Factor:
        """With the methods of a `careful` one, `entries` is one block with one sample in it."""
        if not careful:
            assert self.analysis
            return CheckedFactor(self.analysis, entries)
        unknowns = Unknowns(self._system.free, self._system.points, 1)
        return _PivotedFactor(self.one_of(entries), self._places, careful, unknowns)

    def one_of(self, entries: np.ndarray) -> sparse.csr_array:
        """The first."""
        shape = self._pattern.shape
        return sparse.csr_array((entries[0, :-1, 0].copy(), self._columns, self._starts), shape)

    def times(self, entries: np.ndarray, x: np.ndarray) -> np.ndarray:
        """For vectors of the free degrees of freedom alone."""
        multiply(self._starts, self._columns, entries, x, out := vectors(*x.shape[:2]))
        return out

    def diagonal_size(self, entries: np.ndarray) -> np.ndarray:
        return np.asarray(np.einsum("bil->bl", abs(entries.take(self._diagonal, axis=1))))


class _PivotedFactor:
    """Of one sample, which fills all lanes of one block."""

    def __init__(
        self, matrix: sparse.csr_array, places: np.ndarray, methods: tuple[str, ...], own: Unknowns
    ) -> None:
        self._matrix, self._places = matrix, places
        self.contrast = np.full((1, LANES), np.nan)
        for method in methods:
            try:
                self._inverse = inverse_of(matrix, method, own)
                self._inverse.recover(matrix.dot, len(places))
            except Unsolvable:
                continue
            self.contrast[:] = 1.0
            break

    def solve(self, b: np.ndarray, out: np.ndarray, transposed: bool = False) -> None:
        matrix, loads = self._matrix.T if transposed else self._matrix, b[0, self._places, 0]
        x = np.zeros(len(loads))
        try:
            if not np.isfinite(self.contrast[0, 0] * loads).all():
                raise Unsolvable
            for _ in range(_CORRECTIONS):
                x += self._inverse.solve(loads - matrix @ x, 1e-8, transposed)
        except Unsolvable:
            x[:] = np.nan
        out[0, self._places] = x[:, None]

    solve_definite = solve

    def negatives(self) -> np.ndarray:
        return np.full((1, LANES), count_negatives(self._matrix))
