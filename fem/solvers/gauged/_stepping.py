"""From one inverse to a level's solution, steady or at the end of its time, and back again.

Time is stepped by Alexander's (1977) two-stage scheme. It is of second order, it damps the jump
between initial and boundary data, and every stage solves with the same matrix:

    (K + W) stage = loads + W start,    W = storage / (GAMMA step)
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np
from skfem import BilinearForm

from ...equations._setting import LevelSetting, balance
from ...equations._space import Space
from ...equations._system import Piece, System
from ...mesh._bases import in_parts
from ...quantities._terms import Slopes, Term, Terms, zeros
from ...simd._lanes import LANES
from ._inverses import Inverse

_GAMMA = 1 - np.sqrt(0.5)
_ONWARD = (
    1 - _GAMMA
) / _GAMMA  # the second stage starts this many first ones from the step's start
# The adjoint keeps so many solutions, and steps again from those. A free choice.
_KEPT = 8


class Steady:
    """Solutions have a row for each degree of freedom, and one of ones."""

    def __init__(self, space: Space, system: System) -> None:
        self.system, self._size = replace(system, functional=[], offsets=[]), space.basis.N + 1
        fixed = np.flatnonzero(system.lift)
        self._lift = self._values_at(fixed, system.lift[fixed], system.lift_source[fixed])

    def solution(self, sources: np.ndarray, inverse: Inverse) -> np.ndarray:
        inverse.solve(None, True, u := self._filled(sources, self._lift))
        return u

    def back(self, sources: np.ndarray, inverse: Inverse, u: np.ndarray, slopes: Slopes) -> None:
        """Add what the derivatives by the solution `u` mean for those by the sources."""
        self._back_through_solve(sources, inverse, u, slopes)

    def _values_at(self, dofs: np.ndarray, values: np.ndarray, source: np.ndarray | int) -> Terms:
        return Terms(self._size, [Term(source, dofs, self._size - 1, values[None, None])])

    def _filled(self, sources: np.ndarray, values: Terms) -> np.ndarray:
        u = zeros(len(sources), self._size)
        u[:, -1] = 1.0
        return values.apply(sources, u, u)

    def _back_through_solve(
        self, sources: np.ndarray, inverse: Inverse, u: np.ndarray, slopes: Slopes
    ) -> np.ndarray:
        """Returns the adjoint. The slopes by degree of freedom are used up."""
        inverse.solve(slopes.by_dof, False, adjoint := zeros(len(u), self._size))
        self._balance.back(sources, u, adjoint, slopes)
        self._lift.back(sources, u, slopes.by_dof, slopes)
        return adjoint

    @cached_property
    def _balance(self) -> Terms:
        return Terms(self._size, balance(self.system.stiffness, self.system.loads, self._size - 1))


class Transient(Steady):
    def __init__(self, space: Space, system: System, setting: LevelSetting, steps: int) -> None:
        problem, basis = space.problem, space.basis
        assert problem.time and problem.initial
        mass = _mass(space, setting.first_source("storage"), _GAMMA * problem.time.end / steps)
        super().__init__(space, replace(system, stiffness=[*system.stiffness, mass]))
        self._steps, self._diagonal = steps, _diagonal(space, mass)
        self._stored = Terms(self._size, [Term(mass.source, mass.dofs, mass.dofs, mass.values)])
        value, dofs = problem.initial.value, np.arange(basis.N)
        if isinstance(value, str):
            self._initial = self._values_at(dofs, np.ones(basis.N), setting.first_source(value))
        else:
            values = np.broadcast_to(problem.initial.known(basis.doflocs), basis.N)
            self._initial = self._values_at(dofs, values, space.one)

    def solution(self, sources: np.ndarray, inverse: Inverse) -> np.ndarray:
        return self._advanced(sources, inverse, self._filled(sources, self._initial), self._steps)[
            0
        ]

    def back(self, sources: np.ndarray, inverse: Inverse, u: np.ndarray, slopes: Slopes) -> None:
        def through(stage: np.ndarray, start: np.ndarray, by_stage: np.ndarray) -> np.ndarray:
            own = Slopes(slopes.by_source, by_stage)
            adjoint = self._back_through_solve(sources, inverse, stage, own)
            by_stage[:] = 0.0
            self._stored.back(sources, start, adjoint, own)
            return by_stage

        initial, by_u = self._filled(sources, self._initial), slopes.by_dof
        for start in self._starts_in_reverse(sources, inverse, initial, self._steps):
            end, first, second = self._advanced(sources, inverse, start, 1)
            by_second = through(end, second, by_u)
            by_u = (1 - _ONWARD) * by_second + through(first, start, _ONWARD * by_second)
        self._initial.back(sources, initial, by_u, slopes)

    def _advanced(
        self, sources: np.ndarray, inverse: Inverse, u: np.ndarray, steps: int
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The solution after so many steps; and the last one's first stage and second start."""
        first, end = (self._filled(sources, self._lift) for _ in range(2))
        second, stored = (zeros(len(u), self._size) for _ in range(2))
        for _ in range(steps):
            inverse.solve(self._store(sources, u, stored), True, first)
            np.subtract(first, u, out=second)
            second *= _ONWARD
            second += u
            inverse.solve(self._store(sources, second, stored), True, u := end)
        return end, first, second

    def _store(self, sources: np.ndarray, u: np.ndarray, out: np.ndarray) -> np.ndarray:
        if self._diagonal is not None:
            return np.asarray(np.multiply(self._diagonal, u, out=out))
        out.fill(0.0)
        return self._stored.apply(sources, u, out)

    def _starts_in_reverse(
        self, sources: np.ndarray, inverse: Inverse, u: np.ndarray, steps: int
    ) -> Iterator[np.ndarray]:
        if steps == 1:
            yield u
            return
        counts = np.diff(np.unique(np.linspace(0, steps, _KEPT + 1).astype(int))).tolist()
        kept = [u]
        for count in counts[:-1]:
            kept.append(self._advanced(sources, inverse, kept[-1], count)[0])
        for count in reversed(counts):
            yield from self._starts_in_reverse(sources, inverse, kept.pop(), count)


def _mass(space: Space, first_source: int, duration: float) -> Piece:
    """Linear elements have it on the diagonal, so that short steps do not overshoot."""
    basis, form = space.basis, BilinearForm(lambda u, v, w: u * v)
    size = basis.Nbfun
    parts = (form.elemental(part).data.reshape(size, size, -1) for _, part in in_parts(basis))
    local = np.concatenate(list(parts), axis=2) / duration
    if basis.elem.maxdeg == 1:
        local = np.eye(size)[:, :, None] * local.sum(axis=1)
    return Piece(first_source + np.arange(basis.nelems), basis.element_dofs, local)


def _diagonal(space: Space, mass: Piece) -> np.ndarray | None:
    """In lanes, if the mass is a diagonal that all samples share."""
    basis, storage = space.basis, space.problem.coefficients.fields["storage"]
    if storage.dim or basis.elem.maxdeg > 1:
        return None
    known = storage.reference(basis.mesh, np.arange(basis.nelems))(np.empty(0))
    sums = np.bincount(mass.dofs.ravel(), (mass.values.sum(axis=1) * known).ravel(), basis.N + 1)
    return sums[:, None].repeat(LANES, axis=1)
