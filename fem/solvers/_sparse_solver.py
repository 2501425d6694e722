"""One sample at a time, by sparse LU or multigrid, with corrections until the digits are sure.

Rounding in a matrix acts as a leak from each node, which ruins a permeable zone among tight
ones. The residuals here are summed from differences within each cell, and have no such leak.
"""

import itertools
import math
from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import cg, splu

from ..equations._system import Piece, System

# The last correction, over the solution. A free choice: half the digits, far below a mesh's error.
_SETTLED = 1e-8
# Free choices: higher limits rescue a slow solve, and spend more on a hopeless one.
_MOST_CORRECTIONS, _MOST_ITERATIONS = 12, 1000
_TIGHT = 1e-10  # of the residual, in conjugate gradients: a hundredth of what counts as settled
# Free choices: above the first a multigrid solve is checked too, and above the second none is
# tried.
_MILD_CONTRAST, _MOST_CONTRAST = 1e7, 1e24

Inverse = Callable[[np.ndarray, float], np.ndarray]  # of a right-hand side, to a tolerance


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
        system = self._system
        # The digits that u cannot hold go in a second array, since a flux may rest on them.
        u, tail = system.lift * sources[system.lift_source], np.zeros(len(system.lift))
        if len(system.free) == 0:
            return self._quantity(sources, u, tail), u
        inverse, contrast = self._inverse(sources)
        if test or contrast > _MILD_CONTRAST or self._method != "multigrid":
            self._recover_known_vector(inverse, sources)
        load = sum((self._scatter(p.dofs, p.values * sources[p.source]) for p in system.loads), 0)
        residual, tolerance, quantity = load - self._apply(sources, u), _TIGHT, math.nan
        for _ in range(_MOST_CORRECTIONS):
            correction = inverse(residual, tolerance)
            tail[system.free] += correction
            u, tail = u + tail, tail - ((u + tail) - u)
            before, quantity = quantity, self._quantity(sources, u, tail)
            settled = abs(correction).max() <= _SETTLED * abs(u).max()
            if settled and abs(quantity - before) <= _SETTLED * abs(quantity):
                break
            residual = load - self._apply(sources, u) - self._apply(sources, tail)
            tolerance = float(np.clip(1e4 / contrast, _TIGHT, 1e-2))
        if not settled:  # a quantity that is zero never settles, so only u has to
            raise Unsolvable
        return quantity, u

    def _quantity(self, sources: np.ndarray, u: np.ndarray, tail: np.ndarray) -> float:
        total = sum(np.sum(p.values * sources[p.source]) for p in self._system.offsets)
        for piece, part in itertools.product(self._system.functional, (u, tail)):
            total += np.sum(_product(piece, _row_sums(piece), sources, part))
        return float(total)

    def _apply(self, sources: np.ndarray, u: np.ndarray) -> np.ndarray:
        pieces = zip(self._system.stiffness, self._sums, strict=True)
        return np.sum([self._scatter(p.dofs, _product(p, s, sources, u)) for p, s in pieces], 0)

    def _scatter(self, dofs: np.ndarray, values: np.ndarray) -> np.ndarray:
        return np.bincount(dofs.ravel(), values.ravel(), len(self._system.lift))[self._system.free]

    def _recover_known_vector(self, inverse: Inverse, sources: np.ndarray) -> None:
        """Small corrections prove nothing unless corrections do remove an error."""
        free, error = self._system.free, np.zeros(len(self._system.lift))
        error[free] = np.random.default_rng(0).uniform(1, 2, len(free))
        for _ in range(5):
            error[free] -= inverse(self._apply(sources, error), _TIGHT)
            if abs(error).max() < 1e-5:
                return
        raise Unsolvable

    def _inverse(self, sources: np.ndarray) -> tuple[Inverse, float]:
        """An approximate inverse, and the range of the diagonal."""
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
            inner = _multigrid(matrix, root[:, None] * self._rigid_motions())
        else:
            inner = _factorised(matrix, definite=self._method == "cholesky")
        return lambda b, tolerance: inner(b / root, tolerance) / root, contrast

    def _rigid_motions(self) -> np.ndarray:
        free, x = self._system.free, self._system.points[:, self._system.free]
        x = (x - x.mean(axis=1, keepdims=True)) / np.ptp(x, axis=1).max()
        shifts = [1.0 * (free % self._components == k) for k in range(self._components)]
        planes = itertools.combinations(range(min(self._components, len(x))), 2)
        return np.transpose(shifts + [shifts[i] * x[j] - shifts[j] * x[i] for i, j in planes])


def _row_sums(piece: Piece) -> np.ndarray:
    """What a cell makes of a constant: exactly zero, where it is zero but for rounding."""
    sums = piece.values.sum(axis=-2)
    largest = abs(piece.values).max(axis=tuple(range(piece.values.ndim - 1)), initial=0)
    return np.where(abs(sums) > 1e-13 * largest, sums, 0.0)


def _product(piece: Piece, sums: np.ndarray, sources: np.ndarray, u: np.ndarray) -> np.ndarray:
    local = u[piece.dofs]
    varying = np.einsum("...jc,jc->...c", piece.values, local - local[0])
    return (varying + sums * local[0]) * sources[piece.source]


def _factorised(matrix: sparse.csr_matrix, definite: bool) -> Inverse:
    symmetric = {"diag_pivot_thresh": 0.0, "options": {"SymmetricMode": True}} if definite else {}
    try:
        factor = splu(matrix.tocsc(), "MMD_AT_PLUS_A" if definite else "COLAMD", **symmetric)
    except RuntimeError as error:
        raise Unsolvable from error
    if definite and not factor.U.diagonal().min() > 0:
        raise Unsolvable
    return lambda b, tolerance: factor.solve(b)


def _multigrid(matrix: sparse.csr_matrix, motions: np.ndarray) -> Inverse:
    """Conjugate gradients on smoothed aggregation."""
    import pyamg  # slow to load

    cycle = pyamg.smoothed_aggregation_solver(
        matrix,
        motions,
        strength=("symmetric", {"theta": 0.02 if motions.shape[1] == 1 else 0.0}),
        smooth=("jacobi", {"weighting": "local"}),  # the default draws unseeded random numbers
        improve_candidates=None,
        presmoother=("gauss_seidel", {"sweep": "forward"}),
        postsmoother=("gauss_seidel", {"sweep": "backward"}),
        max_coarse=100,
    ).aspreconditioner()

    def inverse(b: np.ndarray, tolerance: float) -> np.ndarray:
        x, failed = cg(matrix, b, rtol=tolerance, maxiter=_MOST_ITERATIONS, M=cycle)
        if failed:
            raise Unsolvable
        return x

    return inverse
