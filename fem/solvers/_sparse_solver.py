"""One sample at a time, by sparse LU or multigrid, with corrections until the digits are sure.

Rounding in a matrix acts as a leak from each node, which ruins a permeable zone among tight
ones. The residuals here are summed from differences within each cell, and have no such leak.
"""

import itertools
import math
from collections.abc import Callable
from contextlib import suppress
from copy import copy
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import bicgstab, cg, splu

from ..equations._system import Piece, System
from .multigrid._transfers import Unknowns, smoothed_aggregation

# The last correction, over the solution. A free choice: half the digits, far below a mesh's error.
_SETTLED = 1e-8
# Free choices: higher limits rescue a slow solve, and spend more on a hopeless one.
_MOST_CORRECTIONS, _MOST_ITERATIONS = 12, 1000
_TIGHT = 1e-10  # of the residual, in conjugate gradients: a hundredth of what counts as settled
# Free choices: above the first a multigrid solve is checked too, and above the second none is
# tried.
_MILD_CONTRAST, _MOST_CONTRAST = 1e7, 1e24
_IN_ORDER: dict[str, Any] = {"diag_pivot_thresh": 0.0, "options": {"SymmetricMode": True}}

Solve = Callable[[np.ndarray, float, bool], np.ndarray]
"""From a right-hand side, a tolerance and whether the matrix is transposed."""
# The digits that a solution cannot hold go in a second array, since a flux may rest on them.
Parts = tuple[np.ndarray, np.ndarray]


class Inverse(NamedTuple):
    solve: Solve  # approximately
    contrast: float  # the range of the diagonal

    def recover(self, times: Callable[[np.ndarray], np.ndarray], size: int) -> None:
        """Small corrections prove nothing unless corrections do remove an error."""
        error = np.random.default_rng(0).uniform(1, 2, size)
        for _ in range(5):
            error -= self.solve(times(error), _TIGHT, False)
            if abs(error).max(initial=0) < 1e-5:
                return
        raise Unsolvable


class Unsolvable(ArithmeticError):
    """The matrix is singular, or so near it that rounding decides the answer."""


class SparseSolver:
    def __init__(self, system: System, components: int) -> None:
        self.system, self._unknowns = system, Unknowns(system.free, system.points, components)
        self._sums, self._proven = [row_sums(piece) for piece in system.stiffness], False
        self._groups: dict[int, list[Piece]] = {}  # of pieces with the same degrees of freedom
        for piece in system.stiffness:
            self._groups.setdefault(id(piece.dofs), []).append(piece)
        size, number = len(system.free), np.full(len(system.lift), -1)
        number[system.free] = np.arange(size)
        places = (number[own[0].dofs] for own in self._groups.values())
        keys = np.concatenate(
            [
                np.where((k[:, None] < 0) | (k < 0), size**2, k[:, None] * size + k).ravel()
                for k in places
            ]
        )
        pattern = np.sort(np.append(keys, size**2))  # the last takes the fixed entries
        pattern = pattern[np.diff(pattern, prepend=-1) > 0]  # np.unique hashes, which is slower
        self._slots = np.searchsorted(pattern, keys).astype(np.int32)
        self._columns = (pattern[:-1] % max(size, 1)).astype(np.int32)
        self._starts = np.searchsorted(pattern, size * np.arange(size + 1)).astype(np.int32)

    def measuring(self, system: System) -> "SparseSolver":
        """For a system that differs only in its quantity."""
        own = copy(self)
        own.system = system
        return own

    def inverse(self, sources: np.ndarray, methods: tuple[str, ...]) -> Inverse:
        """By the first of the `methods` of `inverse_of` that is proven to work."""
        free, groups = self.system.free, self._groups.values()
        local = [
            np.sum([p.values * sources[p.source] for p in own], axis=0).ravel() for own in groups
        ]
        data = np.bincount(self._slots, np.concatenate(local))[: len(self._columns)]
        matrix = sparse.csr_array((data, self._columns, self._starts), (len(free),) * 2)

        def times(x: np.ndarray) -> np.ndarray:
            (whole := np.zeros(len(self.system.lift)))[free] = x
            return self._apply(sources, whole)[free]

        for method in methods:
            with suppress(Unsolvable):
                inverse = inverse_of(matrix, method, self._unknowns)
                # Conjugate gradients may converge on a singular matrix. One sample shows that.
                if method != "multigrid" or not self._proven or inverse.contrast > _MILD_CONTRAST:
                    inverse.recover(times, len(free))
                self._proven = True
                return inverse
        raise Unsolvable

    def forward(self, inverse: Inverse, sources: np.ndarray) -> tuple[float, Parts]:
        """The quantity, and every degree of freedom."""
        system = self.system
        load = sum((self._weighted(p, sources) for p in system.loads), np.zeros(len(system.lift)))
        offset = sum(np.sum(p.values * sources[p.source]) for p in system.offsets)
        start = system.lift * sources[system.lift_source]
        return self.settle(inverse, sources, load, start, offset=offset)

    def slopes(
        self, inverse: Inverse, sources: np.ndarray, u: Parts, tangent: System | None
    ) -> np.ndarray:
        """The quantity's derivative with respect to each of the system's sources.

        `tangent` has the derivatives of the cell matrices, if they are not the matrices themselves.
        """
        system, zero = self.system, np.zeros(len(self.system.lift))
        load = sum((self._weighted(piece, sources) for piece in system.functional), zero)
        adjoint = self.settle(inverse, sources, load, zero, transposed=True)[1]
        slopes = _cell_slopes(tangent or system, u, adjoint[0])
        fixed = np.flatnonzero(system.lift_source != system.one)
        if len(fixed) and inverse.contrast <= _MILD_CONTRAST:
            reactions = load - sum(self._apply(sources, part, transposed=True) for part in adjoint)
            np.add.at(slopes, system.lift_source[fixed], (reactions * system.lift)[fixed])
        else:  # reactions would be lost in rounding, so each boundary value gets its own solve
            for source in np.unique(system.lift_source[fixed]):
                unit = np.where(system.lift_source == source, system.lift, 0.0)
                slopes[source] += self.settle(inverse, sources, zero, unit, offset=0.0)[0]
        return slopes

    def settle(
        self,
        inverse: Inverse,
        sources: np.ndarray,
        load: np.ndarray,
        u: np.ndarray,
        offset: float | None = None,
        transposed: bool = False,
    ) -> tuple[float, Parts]:
        """Correct the free part of `u`. Given its `offset`, the quantity has to settle too."""
        free, tail = self.system.free, np.zeros(len(u))

        def measured() -> float:
            return 0.0 if offset is None else self._quantity(offset, sources, u, tail)

        if len(free) == 0:
            return measured(), (u, tail)
        residual = load - self._apply(sources, u, transposed)
        tolerance, quantity = _TIGHT, math.nan
        for _ in range(_MOST_CORRECTIONS):
            correction = inverse.solve(residual[free], tolerance, transposed)
            tail[free] += correction
            u, tail = u + tail, tail - ((u + tail) - u)
            before, quantity = quantity, measured()
            settled = abs(correction).max() <= _SETTLED * abs(u).max()
            if settled and abs(quantity - before) <= _SETTLED * abs(quantity):
                break
            residual = (
                load - self._apply(sources, u, transposed) - self._apply(sources, tail, transposed)
            )
            tolerance = float(np.clip(1e4 / inverse.contrast, _TIGHT, 1e-2))
        if not settled:  # a quantity that is zero never settles, so only u has to
            raise Unsolvable
        return quantity, (u, tail)

    def _quantity(
        self, total: float, sources: np.ndarray, u: np.ndarray, tail: np.ndarray
    ) -> float:
        for piece, part in itertools.product(self.system.functional, (u, tail)):
            total += np.sum(_product(piece, row_sums(piece), sources, part))
        return float(total)

    def _apply(self, sources: np.ndarray, u: np.ndarray, transposed: bool = False) -> np.ndarray:
        pieces, sums = self.system.stiffness, self._sums
        if transposed:
            pieces = [piece._replace(values=piece.values.swapaxes(0, 1)) for piece in pieces]
            sums = [row_sums(piece) for piece in pieces]
        pairs = zip(pieces, sums, strict=True)
        return np.sum([self._scatter(p.dofs, _product(p, s, sources, u)) for p, s in pairs], 0)

    def _weighted(self, piece: Piece, sources: np.ndarray) -> np.ndarray:
        return self._scatter(piece.dofs, piece.values * sources[piece.source])

    def _scatter(self, dofs: np.ndarray, values: np.ndarray) -> np.ndarray:
        return np.bincount(dofs.ravel(), values.ravel(), len(self.system.lift))


def inverse_of(stated: sparse.csr_array, method: str, unknowns: Unknowns) -> Inverse:
    """By "cholesky" or "multigrid" if it is positive definite, and else by "lu" or "krylov"."""
    if not len(unknowns.dofs):
        return Inverse(lambda b, *_: b, 1.0)
    matrix, is_definite = _with_small_indices(stated), method in ("cholesky", "multigrid")
    diagonal = matrix.diagonal()
    if (
        not np.isfinite(matrix.data).all()
        or not matrix.nnz
        or (is_definite and diagonal.min() <= 0)
    ):
        raise Unsolvable
    # A unit diagonal takes the units out of every tolerance below.
    root = np.sqrt(abs(np.where(diagonal == 0, abs(matrix.data).max(), diagonal)))
    if not (contrast := (root.max() / root.min()) ** 2) < _MOST_CONTRAST:
        raise Unsolvable
    matrix.data /= np.repeat(root, np.diff(matrix.indptr)) * root[matrix.indices]
    if method in ("multigrid", "krylov"):
        inner = _iterated(matrix, root[:, None] * unknowns.rigid_motions(), is_definite)
    else:
        inner = _factorised(matrix, is_definite)
    return Inverse(lambda b, *how: inner(b / root, *how) / root, contrast)


def count_negatives(matrix: sparse.csr_array) -> int:
    """Of a symmetric matrix's eigenvalues, by Sylvester's law of inertia; -1 if that fails."""
    try:
        factor = splu(_with_small_indices(matrix).tocsc(), "MMD_AT_PLUS_A", **_IN_ORDER)
    except RuntimeError:
        return -1
    return int((factor.U.diagonal() < 0).sum()) if (factor.perm_r == factor.perm_c).all() else -1


def _with_small_indices(matrix: sparse.csr_array) -> sparse.csr_matrix:
    """A copy, as SuperLU and pyamg take it."""
    own = matrix.data.copy(), matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)
    copied = sparse.csr_matrix(own, matrix.shape)
    copied.eliminate_zeros()
    return copied


def row_sums(piece: Piece) -> np.ndarray:
    """What a cell makes of a constant: exactly zero, where it is zero but for rounding."""
    sums = piece.values.sum(axis=-2)
    largest = abs(piece.values).max(axis=tuple(range(piece.values.ndim - 1)), initial=0)
    return np.where(abs(sums) > 1e-13 * largest, sums, 0.0)


def _product(piece: Piece, sums: np.ndarray, sources: np.ndarray, u: np.ndarray) -> np.ndarray:
    local = u[piece.dofs]
    varying = np.einsum("...jc,jc->...c", piece.values, local - local[0])
    return (varying + sums * local[0]) * sources[piece.source]


def _cell_slopes(system: System, u: Parts, adjoint: np.ndarray) -> np.ndarray:
    """By source, the derivative of the quantity plus the adjoint times the residual."""
    slopes, ones = np.zeros(system.size), np.ones(system.size)

    def add(piece: Piece, values: np.ndarray) -> None:
        slopes[:] += np.bincount(piece.source, values, len(slopes))

    def applied(piece: Piece) -> np.ndarray:
        sums = row_sums(piece)
        return _product(piece, sums, ones, u[0]) + _product(piece, sums, ones, u[1])

    for piece in system.stiffness:
        add(piece, -(adjoint[piece.dofs] * applied(piece)).sum(axis=0))
    for piece in system.loads:
        add(piece, (adjoint[piece.dofs] * piece.values).sum(axis=0))
    for piece in system.functional:
        add(piece, applied(piece))
    for piece in system.offsets:
        add(piece, piece.values.sum(axis=0))
    return slopes


def _factorised(matrix: sparse.csr_matrix, definite: bool) -> Solve:
    symmetric = _IN_ORDER if definite else {}
    try:
        factor = splu(matrix.tocsc(), "MMD_AT_PLUS_A" if definite else "COLAMD", **symmetric)
    except RuntimeError as error:
        raise Unsolvable from error
    if definite and not factor.U.diagonal().min() > 0:
        raise Unsolvable
    return lambda b, tolerance, transposed: factor.solve(b, "T" if transposed else "N")


def _iterated(matrix: sparse.csr_matrix, motions: np.ndarray, definite: bool) -> Solve:
    """Conjugate gradients or BiCGSTAB, on smoothed aggregation."""

    @cache
    def prepared(transposed: bool) -> tuple[Any, Any]:
        own = sparse.csr_matrix(matrix.T) if transposed else matrix
        return own, smoothed_aggregation(own, motions, 100).aspreconditioner()

    def inverse(b: np.ndarray, tolerance: float, transposed: bool) -> np.ndarray:
        own, cycle = prepared(transposed and not definite)
        size = np.linalg.norm(b) or 1.0  # BiCGSTAB's test for a breakdown is absolute
        iterate = cg if definite else bicgstab
        x, failed = iterate(own, b / size, rtol=tolerance, maxiter=_MOST_ITERATIONS, M=cycle)
        if failed or not np.isfinite(x).all():
            raise Unsolvable
        return np.asarray(size * x)

    return inverse
