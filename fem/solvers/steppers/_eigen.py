"""The lowest eigenvalues of K x = e M x, by Lanczos' method with one factor.

It finds the largest 1 / (e - shift), in the inner product of K - shift M, so M may be singular or
indefinite, as in buckling. The modes are found one by one, each at right angles to those before,
so that a repeated eigenvalue is found each time. The inertia then proves that none was missed.
"""

from typing import Any, NamedTuple

import numpy as np

from ...equations._setting import State, products
from ...equations._system import System
from ...quantities._kept import Eigenvalue
from ...quantities._terms import Slopes, Terms, zeros
from ...simd._blocks import scratch_like, vectors
from .._matrices import Factor, Matrices, couplings_of
from ._stepper import Effort, Run

_RESIDUAL = 1e-5  # relative; about the error of a mode and a gradient, and the root of a value's
_CYCLES = (8, 4, 12, *[36] * 12)  # steps between restarts; the first suffices where e2 > 2 e1
_MISSED = 1e-4  # a mode that is missed is at most this much lower; far below the error of a mesh
# These are multiples of K's diagonal over M's, which is near the largest eigenvalue.
_ROUNDING, _ABSENT = 1e-14, 1e6
_SHIFTS = np.r_[0.0, -np.logspace(-12, 3, 16)]
_SINGULAR, _MILD = 1e12, 1e7  # contrasts: one that calls for a shift, and one that is aimed at


class _Mode(NamedTuple):
    value: np.ndarray  # NaN if it was not found, and infinite if there is none
    x: np.ndarray  # of unit length in the inner product
    kx: np.ndarray  # if further modes are sought


class Eigen:
    """The state's solution is the mode of the first eigenvalue that is asked for, of unit mass."""

    def __init__(self, system: System, state: State, methods: tuple[str, ...]) -> None:
        self._state, self._methods, self._free = state, methods, system.free
        self._asked = [own for own in state.kept if isinstance(own, Eigenvalue)]
        self._count = max((own.number for own in self._asked), default=1)
        if self._count > len(system.free):
            raise ValueError(
                f"eigenvalue {self._count} needs more than the {len(system.free)} free unknowns "
                "of the coarsest mesh; refine it"
            )
        pieces = system.stiffness, system.mass
        couplings = couplings_of([*system.stiffness, *system.mass])
        self._matrices = Matrices(system, couplings, np.arange(len(system.free)))
        self._assemblies = [self._matrices.assembly(own) for own in pieces]
        self._forms = [Terms(state.size, products(own)) for own in pieces]
        random = np.random.default_rng(0).standard_normal((2, self._count, len(system.free), 1))
        self._starts, self._first_shift, self.size = list(random), 0, 0

    @np.errstate(all="ignore")
    def analyse(self, typical: np.ndarray) -> None:
        """For the lanes. Each sample then starts from the shift and the modes of this one."""
        self._matrices.analyse(self._assemblies[0].times(typical), symmetric=True)
        self.size = self._matrices.factor_size + 3 * self._matrices.rows
        pencil = self._pencil(typical, Effort())
        modes = self._modes(pencil)
        if np.isfinite([own.value[0, 0] for own in modes]).all():
            self._starts[0] = np.array([own.x[0, :, :1] for own in modes])
            # If there must be a shift, a tenth of what is sought loses no digits and little speed.
            tenth = np.searchsorted(-_SHIFTS, modes[-1].value[0, 0] / pencil.scale[0, 0] / 10) - 1
            self._first_shift = int(pencil.number[0, 0] and max(pencil.number[0, 0], tenth))

    def run(self, sources: np.ndarray, effort: Effort) -> Run:
        pencil, state = self._pencil(sources, effort), self._state
        modes = self._modes(pencil)
        found = np.all([~np.isnan(own.value) for own in modes], axis=0)
        shapes = [self._shape(pencil, own, k, effort) for k, own in enumerate(modes)]
        u = shapes[self._asked[0].number - 1 if self._asked else 0].copy()
        for own in self._asked:
            u[:, state.row_of(own)] = modes[own.number - 1].value
        u[:, state.ones] = np.where(found, 1.0, np.nan)

        def back(slopes: Slopes) -> np.ndarray:
            """The derivative of e is x . (dK - e dM) x."""
            unused = Slopes(slopes.by_source, zeros(*u.shape[:2]))
            for own in self._asked:
                x, seed = shapes[own.number - 1], slopes.by_dof[:, None, state.row_of(own)]
                value = np.nan_to_num(modes[own.number - 1].value[:, None], posinf=0)
                for form, factor in zip(self._forms, (seed, -seed * value), strict=True):
                    form.back(sources, x, factor * x, unused)
            return u

        return Run(u, lambda: np.where(found, pencil.contrast, np.nan), back)

    def _pencil(self, sources: np.ndarray, effort: Effort) -> "_Pencil":
        scaled = sources if effort.scale == 1 else effort.scale * sources
        k, m = self._assemblies[0].times(scaled), self._assemblies[1].times(scaled, "mass")
        return _Pencil(self._matrices, k, m, self._first_shift, self._methods * effort.careful)

    def _modes(self, pencil: "_Pencil") -> list[_Mode]:
        """A start may lack a mode altogether, as in a symmetric body; the second is random."""
        modes = pencil.lowest(self._starts[0])
        if (missed := np.isnan(modes[-1].value) & np.isfinite(pencil.contrast)).any():
            pencil.factorise()
            for old, new in zip(modes, pencil.lowest(self._starts[1]), strict=True):
                old.value[missed] = new.value[missed]
                np.copyto(old.x, new.x, where=missed[:, None])
        return modes

    def _shape(self, pencil: "_Pencil", mode: _Mode, number: int, effort: Effort) -> np.ndarray:
        """Of unit mass, and with the sign of the typical sample's."""
        side = np.where(np.einsum("bil,i->bl", mode.x, self._starts[0][number, :, 0]) < 0, -1, 1)
        size = np.sqrt(effort.scale * (mode.value - pencil.shift))
        shape = self._state.empty(len(side))
        shape[:, self._free] = mode.x * np.nan_to_num(side * size, posinf=0, neginf=0)[:, None]
        return shape


class _Pencil:
    """The matrices of some blocks, with the least shift that makes each K positive definite."""

    def __init__(
        self, matrices: Matrices, k: np.ndarray, m: np.ndarray, first: int, careful: tuple[str, ...]
    ) -> None:
        self._matrices, self._unshifted, self._m, self._careful = matrices, k, m, careful
        self.scale = matrices.diagonal_size(k) / matrices.diagonal_size(m)
        self.number, before = np.full(self.scale.shape, first), np.full(self.scale.shape, np.inf)
        while True:
            self.shift = np.where(self.number > 0, _SHIFTS[self.number] * self.scale, 0.0)
            self._k = k - self.shift[:, None] * m if self.number.any() else k
            factor = self.factorise()
            contrast = np.where(factor.negatives() == 0, factor.contrast, np.nan)
            will_do = contrast < np.where(self.number > 0, _MILD, _SINGULAR)
            will_do |= (contrast < _SINGULAR) & (contrast > before / 2)
            self.contrast = np.where(will_do, contrast, np.nan)
            if not (again := ~will_do & (self.number < len(_SHIFTS) - 1) & (self.scale > 0)).any():
                return
            self.number, before = self.number + again, np.where(again, contrast, before)

    def factorise(self) -> Factor:
        self._factor = self._matrices.factor(self._k, self._careful)
        return self._factor

    def lowest(self, starts: np.ndarray) -> list[_Mode]:
        """The last one's value is NaN unless all are proven. The factor is used up."""
        modes: list[_Mode] = []
        for start in starts:
            modes.append(self._next_mode(start, modes, len(modes) + 1 < len(starts)))
        values = np.array([own.value for own in modes])
        top = np.minimum(values[-1], _ABSENT * self.scale)
        below = top - np.maximum(_MISSED * (top - self.shift), _ROUNDING * self.scale)
        shifted = np.multiply(
            self._m, -below[:, None], out=scratch_like("shifted", *self._m.shape[:2])
        )
        factor = self._matrices.factor(np.add(shifted, self._unshifted, out=shifted), self._careful)
        proven = (factor.negatives() == (values < below).sum(axis=0)) & ~np.isnan(values).any(
            axis=0
        )
        proven &= (values[:-1] <= values[1:] + (top - below)).all(axis=0)
        modes[-1].value[~proven | np.isnan(factor.contrast)] = np.nan
        return modes

    def _next_mode(self, start: np.ndarray, before: list[_Mode], is_needed: bool) -> _Mode:
        x = vectors(len(self._k), len(start))
        x[:] = start
        active, exists = np.isfinite(self.contrast), np.ones(self.contrast.shape, bool)
        for steps in _CYCLES:
            better, settled, positive = self._cycle(x, steps, before)
            np.copyto(x, better, where=active[:, None])
            exists = np.where(active, positive, exists)
            if not (active := active & ~settled).any():
                break
        self._normalised(x, before, 0.0)
        kx = self._matrices.times(self._k, x) if is_needed else x
        value = self.shift + 1 / _dot(x, self._matrices.times(self._m, x))
        value = np.where(exists, value, np.inf)
        return _Mode(np.where(active | np.isnan(self.contrast), np.nan, value), x, kx)

    def _cycle(self, x: np.ndarray, steps: int, before: list[_Mode]) -> tuple[np.ndarray, ...]:
        """The best vector after some steps, whether it has settled, and whether it is a mode."""
        basis, beta = scratch_like("basis", steps + 1, *x.shape[:2]), np.zeros(self.shift.shape)
        basis[0] = x
        self._normalised(basis[0], before, 0.0)
        matrix = np.zeros((*beta.shape, steps, steps))
        for j in range(steps):
            mv = self._matrices.times(self._m, v := basis[j])
            self._factor.solve_definite(mv, w := basis[j + 1])
            matrix[..., j, j] = alpha = _dot(mv, v)
            w -= alpha[:, None] * v
            if j:
                matrix[..., j, j - 1] = beta
                w -= beta[:, None] * basis[j - 1]
            beta = self._normalised(w, before, _RESIDUAL / 100 * abs(alpha))
        values, shares = np.linalg.eigh(np.nan_to_num(matrix, posinf=0, neginf=0))
        best = np.einsum("jbil,blj->bil", basis[:-1], shares[..., -1])
        positive = values[..., -1] > _ROUNDING * abs(values[..., 0])
        settled = beta * abs(shares[..., -1, -1]) <= _RESIDUAL * values[..., -1]
        return np.where(positive[:, None], best, x), settled | ~positive, positive

    def _normalised(self, x: np.ndarray, before: list[_Mode], least: Any) -> np.ndarray:
        """In place; returns its former length. If that was too small, both become zero."""
        for mode in before * 2:  # twice, since a rigid motion may be far larger than the rest
            x -= _dot(mode.kx, x)[:, None] * mode.x
        length = np.sqrt(_dot(x, self._matrices.times(self._k, x)))
        length = np.where(length > least, length, 0.0)
        x *= np.where(length > 0, 1 / length, 0.0)[:, None]
        return length


def _dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.asarray(np.einsum("bil,bil->bl", a, b))
