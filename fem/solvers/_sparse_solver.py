"""One sample at a time, by sparse LU or multigrid, with corrections until the digits are sure.

Rounding in a matrix acts as a leak from each node, which ruins a permeable zone among tight
ones. The residuals here are summed from differences within each cell, and have no such leak.
"""

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import cg, splu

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

Solve = Callable[[np.ndarray, float, bool], np.ndarray]
"""From a right-hand side, a tolerance and whether the matrix is transposed."""
# The digits that a solution cannot hold go in a second array, since a flux may rest on them.
Parts = tuple[np.ndarray, np.ndarray]


class Inverse(NamedTuple):
    solve: Solve  # approximately
    contrast: float  # the range of the diagonal


class Unsolvable(ArithmeticError):
    """The matrix is singular or indefinite, or so near it that rounding decides the answer."""


class SparseSolver:
    def __init__(self, system: System, components: int, method: str) -> None:
        """`method` is "cholesky" or "multigrid" for a positive definite matrix, or else "lu"."""
        self._system, self._components, self._method = system, components, method
        self._sums = [_row_sums(piece) for piece in system.stiffness]
        size, dofs = len(system.free), system.stiffness[0].dofs
        number = np.full(len(system.lift), -1)
        number[system.free] = np.arange(size)
        rows, columns = number[dofs][:, None], number[dofs][None, :]
        keys = np.where((rows < 0) | (columns < 0), size**2, rows * size + columns).ravel()
        pattern = np.sort(np.append(keys, size**2))  # the last takes the fixed entries
        pattern = pattern[np.diff(pattern, prepend=-1) > 0]  # np.unique hashes, which is slower
        self._slots = np.searchsorted(pattern, keys).astype(np.int32)
        self._columns = (pattern[:-1] % max(size, 1)).astype(np.int32)
        self._starts = np.searchsorted(pattern, size * np.arange(size + 1)).astype(np.int32)

    def solve(self, sources: np.ndarray, test: bool = False) -> tuple[float, np.ndarray]:
        """The quantity and every degree of freedom; `test` insists on proof that it is unique."""
        quantity, (u, _) = self._forward(self._checked_inverse(sources, test), sources)
        return quantity, u

    def slopes(
        self, sources: np.ndarray, test: bool = False, tangent: System | None = None
    ) -> tuple[float, np.ndarray]:
        """The quantity, and its derivative with respect to each source but the last, 1.

        `tangent` has the derivatives of the cell matrices, if they are not the matrices themselves.
        """
        system, inverse = self._system, self._checked_inverse(sources, test)
        quantity, u = self._forward(inverse, sources)
        zero, (load, adjoint) = np.zeros(len(system.lift)), self._backward(inverse, sources)
        slopes = _cell_slopes(tangent or system, u, adjoint[0])
        fixed = np.flatnonzero(system.lift_source != system.one)
        if len(fixed) and inverse.contrast <= _MILD_CONTRAST:
            reactions = load - sum(self._apply(sources, part, transposed=True) for part in adjoint)
            np.add.at(slopes, system.lift_source[fixed], (reactions * system.lift)[fixed])
        else:  # reactions would be lost in rounding, so each boundary value gets its own solve
            for source in np.unique(system.lift_source[fixed]):
                unit = np.where(system.lift_source == source, system.lift, 0.0)
                slopes[source] += self._settle(inverse, sources, zero, unit, offset=0.0)[0]
        return quantity, slopes[: system.one]

    def with_adjoint(self, sources: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        inverse = self._checked_inverse(sources, False)
        return self._forward(inverse, sources)[1][0], self._backward(inverse, sources)[1][0]

    def _backward(self, inverse: Inverse, sources: np.ndarray) -> tuple[np.ndarray, Parts]:
        """The adjoint's load, and the adjoint."""
        zero = np.zeros(len(self._system.lift))
        load = sum((self._weighted(piece, sources) for piece in self._system.functional), zero)
        return load, self._settle(inverse, sources, load, zero, transposed=True)[1]

    def _forward(self, inverse: Inverse, sources: np.ndarray) -> tuple[float, Parts]:
        system = self._system
        load = sum((self._weighted(p, sources) for p in system.loads), np.zeros(len(system.lift)))
        offset = sum(np.sum(p.values * sources[p.source]) for p in system.offsets)
        start = system.lift * sources[system.lift_source]
        return self._settle(inverse, sources, load, start, offset=offset)

    def _settle(
        self,
        inverse: Inverse,
        sources: np.ndarray,
        load: np.ndarray,
        u: np.ndarray,
        offset: float | None = None,
        transposed: bool = False,
    ) -> tuple[float, Parts]:
        """Correct the free part of `u`. Given its `offset`, the quantity has to settle too."""
        free, tail = self._system.free, np.zeros(len(u))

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

    def _checked_inverse(self, sources: np.ndarray, test: bool) -> Inverse:
        if len(self._system.free) == 0:
            return Inverse(lambda b, *_: b, 1.0)
        inverse = self._inverse(sources)
        if test or inverse.contrast > _MILD_CONTRAST or self._method != "multigrid":
            self._recover_known_vector(inverse, sources)
        return inverse

    def _quantity(
        self, total: float, sources: np.ndarray, u: np.ndarray, tail: np.ndarray
    ) -> float:
        for piece, part in itertools.product(self._system.functional, (u, tail)):
            total += np.sum(_product(piece, _row_sums(piece), sources, part))
        return float(total)

    def _apply(self, sources: np.ndarray, u: np.ndarray, transposed: bool = False) -> np.ndarray:
        pieces, sums = self._system.stiffness, self._sums
        if transposed and self._method == "lu":
            pieces = [piece._replace(values=piece.values.swapaxes(0, 1)) for piece in pieces]
            sums = [_row_sums(piece) for piece in pieces]
        pairs = zip(pieces, sums, strict=True)
        return np.sum([self._scatter(p.dofs, _product(p, s, sources, u)) for p, s in pairs], 0)

    def _weighted(self, piece: Piece, sources: np.ndarray) -> np.ndarray:
        return self._scatter(piece.dofs, piece.values * sources[piece.source])

    def _scatter(self, dofs: np.ndarray, values: np.ndarray) -> np.ndarray:
        return np.bincount(dofs.ravel(), values.ravel(), len(self._system.lift))

    def _recover_known_vector(self, inverse: Inverse, sources: np.ndarray) -> None:
        """Small corrections prove nothing unless corrections do remove an error."""
        free, error = self._system.free, np.zeros(len(self._system.lift))
        error[free] = np.random.default_rng(0).uniform(1, 2, len(free))
        for _ in range(5):
            error[free] -= inverse.solve(self._apply(sources, error)[free], _TIGHT, False)
            if abs(error).max() < 1e-5:
                return
        raise Unsolvable

    def _inverse(self, sources: np.ndarray) -> Inverse:
        size = len(self._system.free)
        local = np.sum([p.values * sources[p.source] for p in self._system.stiffness], axis=0)
        data = np.bincount(self._slots, local.ravel())[: len(self._columns)]
        matrix = sparse.csr_matrix((data, self._columns, self._starts), (size, size), copy=True)
        matrix.eliminate_zeros()
        diagonal = matrix.diagonal()
        if not np.isfinite(data).all() or (self._method != "lu" and diagonal.min() <= 0):
            raise Unsolvable
        # A unit diagonal takes the units out of every tolerance below.
        root = np.sqrt(abs(np.where(diagonal == 0, abs(data).max(), diagonal)))
        if not (contrast := (root.max() / root.min()) ** 2) < _MOST_CONTRAST:
            raise Unsolvable
        matrix.data /= np.repeat(root, np.diff(matrix.indptr)) * root[matrix.indices]
        if self._method == "multigrid":
            unknowns = Unknowns(self._system.free, self._system.points, self._components)
            inner = _multigrid(matrix, root[:, None] * unknowns.rigid_motions())
        else:
            inner = _factorised(matrix, definite=self._method == "cholesky")
        return Inverse(lambda b, *how: inner(b / root, *how) / root, contrast)


def _row_sums(piece: Piece) -> np.ndarray:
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
    slopes, ones = np.zeros(system.one + 1), np.ones(system.one + 1)

    def add(piece: Piece, values: np.ndarray) -> None:
        slopes[:] += np.bincount(piece.source, values, len(slopes))

    def applied(piece: Piece) -> np.ndarray:
        sums = _row_sums(piece)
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
    symmetric = {"diag_pivot_thresh": 0.0, "options": {"SymmetricMode": True}} if definite else {}
    try:
        factor = splu(matrix.tocsc(), "MMD_AT_PLUS_A" if definite else "COLAMD", **symmetric)
    except RuntimeError as error:
        raise Unsolvable from error
    if definite and not factor.U.diagonal().min() > 0:
        raise Unsolvable
    return lambda b, tolerance, transposed: factor.solve(b, "T" if transposed else "N")


def _multigrid(matrix: sparse.csr_matrix, motions: np.ndarray) -> Solve:
    """Conjugate gradients on smoothed aggregation."""
    cycle = smoothed_aggregation(matrix, motions, 100).aspreconditioner()

    def inverse(b: np.ndarray, tolerance: float, transposed: bool) -> np.ndarray:
        x, failed = cg(matrix, b, rtol=tolerance, maxiter=_MOST_ITERATIONS, M=cycle)
        if failed:
            raise Unsolvable
        return x

    return inverse
