"""Equations that are not linear in the solution, by Newton's method; each lane stops by itself.

A step is cut until the correction after it, by the same factor, is shorter than the step. That is
Deuflhard's (2004) natural monotonicity test, which no scaling of the equations changes.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ...equations._residual import Residual
from ...equations._setting import balance
from ...equations._system import System
from ...quantities._terms import Slopes, Terms, zeros
from .._inverses import lift_of
from .._matrices import Factor, Matrices, couplings_of
from ._stepper import Effort

# The last correction, over the solution. It is applied too, so differences of G give its gradient.
_SETTLED = 1e-10
_ROUNDING = 1e-7  # two whole steps in a row that are as short as this are as good as it gets
_NEAR = 0.1  # a correction this much shorter than its step is safe to take as well
# Free choices. From a million times too high, u**4 takes 48 steps; a cut is by 2 to 10.
_MOST_STEPS, _MOST_CUTS = 80, 16
_SINGULAR = 1e13  # a contrast at which rounding sets a step's sign, and so which root is found
_LEAST_MOVE = 1e-5  # of the solution; a cut step that is shorter has stalled, as at a fold

Starts = Callable[[np.ndarray], Iterator[np.ndarray]]
"""From the sources to the degrees of freedom to start from, the most promising first."""


class NonlinearEquations:
    """The residual plus the system's stiffness times u is the system's loads."""

    def __init__(
        self, system: System, residual: Residual, starts: Starts, methods: tuple[str, ...]
    ) -> None:
        self.residual, self.starts, self._methods = residual, starts, methods
        self.free, self.dofs, self.lift = system.free, len(system.lift), lift_of(system)
        couplings = [*couplings_of(system.stiffness), *residual.couplings()]
        self._matrices = Matrices(system, couplings, system.free)
        self._assembly = self._matrices.assembly(system.stiffness)
        self.balance = Terms(self.dofs + 1, balance(system.stiffness, system.loads, self.dofs))
        residual.place_in(self._matrices)
        self.size = 0

    def analyse(self, sources: np.ndarray, u: np.ndarray) -> None:
        """For the lanes, on a typical sample and any state."""
        with np.errstate(all="ignore"):
            self.defect(sources, u, None, entries := self._assembly.times(sources))
        self._matrices.analyse(entries, symmetric=False)
        self.size = self._matrices.factor_size + self._matrices.rows

    def solves(self, sources: np.ndarray, effort: Effort) -> "_NewtonSolves":
        return _NewtonSolves(self, sources, effort)

    def defect(
        self,
        sources: np.ndarray,
        u: np.ndarray,
        added: np.ndarray | None,
        entries: np.ndarray | None = None,
    ) -> np.ndarray:
        out = self.balance.apply(sources, u, zeros(*u.shape[:2]) if added is None else added.copy())
        self.residual.add(sources, u, np.negative(out, out=out), entries)
        return out

    def linearised(
        self, sources: np.ndarray, u: np.ndarray, added: np.ndarray | None, effort: Effort
    ) -> tuple[np.ndarray, "_Jacobian"]:
        defect = self.defect(sources, u, added, entries := self._assembly.times(sources))
        if effort.scale != 1:
            entries *= effort.scale
        factor = self._matrices.factor(entries, self._methods * effort.careful)
        return defect, _Jacobian(factor, effort.scale)


class _Jacobian(NamedTuple):
    factor: Factor
    scale: float

    def solve(self, b: np.ndarray, transposed: bool = False) -> np.ndarray:
        self.factor.solve(b, out := zeros(*b.shape[:2]), transposed)
        return out if self.scale == 1 else self.scale * out


class _Step(NamedTuple):
    u: np.ndarray
    contrast: np.ndarray
    settled: np.ndarray
    short: np.ndarray
    stalled: np.ndarray


class _NewtonSolves:
    def __init__(self, equations: NonlinearEquations, sources: np.ndarray, effort: Effort) -> None:
        self._equations, self._sources, self._effort = equations, sources, effort
        self.contrast = np.ones(sources[:, 0].shape)
        self._alive = np.ones(self.contrast.shape, bool)

    def solve(self, u: np.ndarray, added: np.ndarray | None, start: np.ndarray | None) -> None:
        """A lane that finds no solution, though its factors were sound, gets no more care."""
        free, wanted = self._equations.free, self._alive.copy()
        contrast = np.ones(wanted.shape)
        for own in self._equations.starts(self._sources) if start is None else [start]:
            u[:, free] = np.where(wanted[:, None], own[:, free], u[:, free])
            wanted &= ~self._iterate(u, added, wanted & np.isfinite(_length(u)), contrast)
            if not wanted.any():
                break
        self._alive &= ~wanted
        self.contrast = np.where(wanted, 0 * contrast, np.maximum(self.contrast, contrast))
        if not self._alive.all():
            u[:, free] = np.where(self._alive[:, None], u[:, free], np.nan)

    def back(self, u: np.ndarray, slopes: Slopes) -> np.ndarray:
        equations, sources = self._equations, self._sources
        jacobian = equations.linearised(sources, u, None, self._effort)[1]
        adjoint = jacobian.solve(slopes.by_dof, transposed=True)
        self.contrast[self._alive & ~np.isfinite(_length(adjoint))] = np.nan
        equations.balance.back(sources, u, adjoint, slopes)
        equations.residual.back(sources, u, -adjoint, slopes)
        return adjoint

    def _iterate(
        self, u: np.ndarray, added: np.ndarray | None, active: np.ndarray, contrast: np.ndarray
    ) -> np.ndarray:
        """Changes the `active` lanes of `u` and `contrast`; returns those that converged."""
        converged, was_short = np.zeros((2, *active.shape), bool)
        for _ in range(_MOST_STEPS):
            if not len(blocks := np.flatnonzero(active.any(axis=1))):
                break
            at = blocks if len(blocks) < len(active) else slice(None)
            step = self._step(
                self._sources[at], u[at], None if added is None else added[at], active[at]
            )
            u[at], contrast[at] = step.u, np.where(active[at], step.contrast, contrast[at])
            converged[at] |= active[at] & (step.settled | (step.short & was_short[at]))
            active[at] &= ~converged[at] & ~step.stalled
            was_short[at] = step.short
        return converged

    def _step(
        self, sources: np.ndarray, u: np.ndarray, added: np.ndarray | None, active: np.ndarray
    ) -> _Step:
        equations = self._equations
        defect, jacobian = equations.linearised(sources, u, added, self._effort)
        step = jacobian.solve(defect)
        if (is_noise := jacobian.factor.contrast > _SINGULAR).any():
            step = np.where(is_noise[:, None], np.nan, step)
        length, size = _length(step), _length(u[:, : equations.dofs])
        short, share = length <= _ROUNDING * size, np.ones(active.shape)
        trying, stalled = active & np.isfinite(length), ~np.isfinite(length)
        for _ in range(_MOST_CUTS):  # a lane that is content repeats its last trial
            trial = u - share[:, None] * step
            correction = jacobian.solve(equations.defect(sources, trial, added))
            left = _length(correction)
            trying &= ~(left <= (1 - share / 4) * length) & ~(short & np.isfinite(left))
            if not trying.any():
                break
            bend = _length(correction - (1 - share[:, None]) * step)
            best = np.nan_to_num(length * share**2 / (2 * bend))
            share = np.where(trying, best.clip(share / 10, share / 2), share)
            stalled |= trying & (share * length < _LEAST_MOVE * size)
            trying &= ~stalled
        near = (share == 1) & (left <= _NEAR * length)
        trial -= np.where(near[:, None], correction, 0.0)
        settled = near & (left <= _SETTLED * _length(trial[:, : equations.dofs]))
        moved = trial if active.all() else np.where(active[:, None], trial, u)
        contrast = jacobian.factor.contrast + 0 * np.where(np.isfinite(_length(defect)), length, 0)
        return _Step(moved, contrast, settled, short & ~stalled, stalled | trying)


def _length(x: np.ndarray) -> np.ndarray:
    return np.asarray(np.sqrt(np.einsum("bil,bil->bl", x, x)))
