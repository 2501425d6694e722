"""Time steps by Alexander's (1977) two-stage scheme, and their adjoint.

It is of second order, it damps the jump between initial and boundary data, and every stage solves
with the same matrix:

    (K + W) stage = loads + W start,    W = mass / (GAMMA step)
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from skfem import BilinearForm

from ...equations._setting import LevelSetting, products
from ...equations._space import Space
from ...equations._system import Piece, System
from ...equations._time import GAMMA
from ...equations._varying import varying_loads, varying_values
from ...mesh._bases import in_parts
from ...mesh.elements._kinds import is_lowest_order
from ...quantities._kept import Peak
from ...quantities._terms import Slopes, Terms, zeros
from ...simd._lanes import LANES
from ._stepper import Effort, Equations, Run, Solves, nodal_values

_ONWARD = (1 - GAMMA) / GAMMA  # the second stage starts so many first ones from the step's start
_KEPT = 8  # solutions that the adjoint keeps, and steps again from; a free choice


def stage_mass(space: Space, system: System, steps: int) -> list[Piece]:
    """W. Elements of degree 1 have a storage on the diagonal, so that no short step overshoots."""
    assert space.problem.time
    basis, duration = space.basis, GAMMA * space.problem.time.end / steps
    if space.problem.mass:
        return [piece._replace(values=piece.values / duration) for piece in system.mass]
    size, form = basis.Nbfun, BilinearForm(lambda u, v, w: u * v)
    parts = (form.elemental(part).data.reshape(size, size, -1) for _, part in in_parts(basis))
    local = np.concatenate(list(parts), axis=2) / duration
    if is_lowest_order(basis.elem):
        local = np.eye(size)[:, :, None] * local.sum(axis=1)
    return [Piece.on(basis, space.first_source("storage") + np.arange(basis.nelems), local)]


class Transient:
    """The `equations` are those of a stage, with the `mass` W in them."""

    def __init__(
        self,
        space: Space,
        equations: Equations,
        mass: list[Piece],
        setting: LevelSetting,
        steps: int,
    ) -> None:
        assert space.problem.time and space.problem.initial
        self.equations, self.state, self.steps = equations, setting.state, steps
        self.duration = space.problem.time.end / steps
        self.stored = Terms(self.state.size, products(mass))
        self.diagonal = _diagonal(space, mass, self.state.size)
        self.initial = nodal_values(space, [space.problem.initial])
        self.values, self.loads = list(varying_values(space)), list(varying_loads(space))
        # The initial values balance no equation, so they have no flux.
        self.peaks = [
            (peak, peak.parts[0].gauge(setting), int(peak.parts[0].needs_forms))
            for peak in self.state.kept
            if isinstance(peak, Peak)
        ]

    @property
    def size(self) -> int:
        return self.equations.size

    def run(self, sources: np.ndarray, effort: Effort) -> Run:
        solves = self.equations.solves(sources, effort)
        march = _March(self, sources, solves)
        return Run(march.to_the_end(), lambda: solves.contrast, march.back)


class _Step(NamedTuple):
    end: np.ndarray
    first: np.ndarray  # stage
    second: np.ndarray  # stage's start


class _March:
    def __init__(self, scheme: Transient, sources: np.ndarray, solves: Solves) -> None:
        self._scheme, self._sources, self._solves = scheme, sources, solves
        self._state = scheme.state
        self._start = self._filled(scheme.initial)
        self._unbalanced = np.s_[
            :, self._state.unbalanced : self._state.unbalanced + self._state.ones
        ]
        self._weights: list[np.ndarray] = []  # for each peak, of its reading at each time

    def to_the_end(self) -> np.ndarray:
        scheme, sources = self._scheme, self._sources
        readings = np.zeros((len(scheme.peaks), scheme.steps + 1, len(sources), LANES))
        u, steps = self._start, self._steps(self._start, 0, scheme.steps)
        for number in range(scheme.steps + 1):
            u = next(steps).end if number else u
            for own, (_, gauge, first) in zip(readings, scheme.peaks, strict=True):
                if number >= first:
                    own[number] = gauge.read(sources, u)
        for own, (peak, _, first) in zip(readings, scheme.peaks, strict=True):
            self._weights.append(weights := np.zeros(own.shape))
            weights[first:] = _at_the_top(-own[first:] if peak.least else own[first:])
            u[:, self._state.row_of(peak)] = np.einsum("nbl,nbl->bl", weights, own)
        return u

    def back(self, slopes: Slopes) -> np.ndarray:
        scheme, sources, by_u = self._scheme, self._sources, slopes.by_dof
        seeds = [by_u[:, self._state.row_of(peak)].copy() for peak, _, _ in scheme.peaks]

        def through_peaks(number: int, u: np.ndarray, by_u: np.ndarray) -> None:
            for seed, weights, (_, gauge, _) in zip(
                seeds, self._weights, scheme.peaks, strict=True
            ):
                if (own := seed * weights[number]).any():
                    gauge.back(sources, u, own, Slopes(slopes.by_source, by_u))

        last = by_u
        for number, start in self._starts_in_reverse(self._start, 0, scheme.steps):
            end, first, second = next(self._steps(start, number, 1))
            through_peaks(number + 1, end, by_u)
            by_second = self._through_unbalanced(end, second, Slopes(slopes.by_source, by_u))
            adjoint = self._through_stage(end, second, Slopes(slopes.by_source, by_u))
            by_second += by_u
            last = adjoint if number == scheme.steps - 1 else last
            self._through_stage(first, start, Slopes(slopes.by_source, by_u := _ONWARD * by_second))
            by_u += (1 - _ONWARD) * by_second
        through_peaks(0, self._start, by_u)
        scheme.initial.back(sources, self._start, by_u, slopes)
        return last

    def _filled(self, values: Terms) -> np.ndarray:
        u = self._state.empty(len(self._sources))
        return values.apply(self._sources, u, u)

    def _steps(self, u: np.ndarray, number: int, count: int) -> Iterator[_Step]:
        """From the state `u` after so many steps. Each overwrites the arrays of the one before."""
        first, end = (self._filled(self._scheme.equations.lift) for _ in range(2))
        second, loads = (zeros(*u.shape[:2]) for _ in range(2))
        for step in range(number, number + count):
            self._stage(first, u, step + GAMMA, loads)
            np.subtract(first, u, out=second)
            second *= _ONWARD
            second += u
            self._stage(u := end, second, step + 1, loads)
            if self._state.has_unbalanced:
                self._loads(second - end, end[0, self._state.clock, 0], loads)
                end[self._unbalanced] = loads[:, : self._state.ones]
            yield _Step(end, first, second)

    def _stage(self, u: np.ndarray, start: np.ndarray, steps: float, loads: np.ndarray) -> None:
        u[:, self._state.clock] = time = steps * self._scheme.duration
        for datum in self._scheme.values:
            u[:, datum.dofs] = datum.at(self._sources, time)
        self._solves.solve(u, self._loads(start, time, loads), start)

    def _loads(self, start: np.ndarray, time: float, out: np.ndarray) -> np.ndarray:
        if self._scheme.diagonal is not None:
            np.multiply(self._scheme.diagonal, start, out=out)
        else:
            out.fill(0.0)
            self._scheme.stored.apply(self._sources, start, out)
        for datum in self._scheme.loads:
            out[:, datum.dofs] += datum.at(self._sources, time)
        return out

    def _through_loads(
        self, start: np.ndarray, time: float, seeds: np.ndarray, slopes: Slopes
    ) -> None:
        self._scheme.stored.back(self._sources, start, seeds, slopes)
        for datum in self._scheme.loads:
            datum.back(self._sources, time, seeds, slopes.by_source)

    def _through_stage(self, u: np.ndarray, start: np.ndarray, slopes: Slopes) -> np.ndarray:
        """The slopes by the stage become those by its start. Returns the adjoint."""
        adjoint, time = self._solves.back(u, slopes), u[0, self._state.clock, 0]
        self._scheme.equations.lift.back(self._sources, u, slopes.by_dof, slopes)
        for datum in self._scheme.values:
            datum.back(self._sources, time, slopes.by_dof, slopes.by_source)
        slopes.by_dof[:] = 0.0
        self._through_loads(start, time, adjoint, slopes)
        return adjoint

    def _through_unbalanced(
        self, end: np.ndarray, second: np.ndarray, slopes: Slopes
    ) -> np.ndarray:
        """Adds to the slopes by the step's `end`, and returns those by `second`."""
        own = Slopes(slopes.by_source, zeros(*end.shape[:2]))
        if self._state.has_unbalanced:
            seeds = slopes.by_dof[self._unbalanced].copy()
            self._through_loads(second - end, end[0, self._state.clock, 0], seeds, own)
            slopes.by_dof[:] -= own.by_dof
        return own.by_dof

    def _starts_in_reverse(
        self, u: np.ndarray, number: int, steps: int
    ) -> Iterator[tuple[int, np.ndarray]]:
        if steps == 1:
            yield number, u
            return
        numbers = (number + np.unique(np.linspace(0, steps, _KEPT + 1).astype(int))).tolist()
        spans, kept = list(zip(numbers, np.diff(numbers).tolist(), strict=False)), [u]
        for span in spans[:-1]:
            *_, last = self._steps(kept[-1], *span)
            kept.append(last.end)
        for span in reversed(spans):
            yield from self._starts_in_reverse(kept.pop(), *span)


def _at_the_top(readings: np.ndarray) -> np.ndarray:
    """The weights that give the top of the parabola through the largest and its neighbours.

    The largest alone often stays the same from level to level, which would hide its error.
    """
    top, weights = readings.argmax(axis=0)[None], np.zeros(readings.shape)
    if len(readings) < 3:
        np.put_along_axis(weights, top, 1.0, 0)
        return weights
    three = top.clip(1, len(readings) - 2) + np.arange(-1, 2)[:, None, None]
    before, middle, after = np.take_along_axis(readings, three, 0)
    bend = 2 * middle - before - after
    at = np.where(bend > 0, ((after - before) / (2 * bend)).clip(-1, 1), top[0] - three[1])
    np.put_along_axis(
        weights, three, np.array([at * (at - 1) / 2, 1 - at**2, at * (at + 1) / 2]), 0
    )
    return weights


def _diagonal(space: Space, mass: list[Piece], rows: int) -> np.ndarray | None:
    """In lanes, if the mass is a diagonal that all samples share."""
    basis, storage = space.basis, space.problem.coefficients.fields["storage"]
    if space.problem.mass or storage.dim or not is_lowest_order(basis.elem):
        return None
    known = storage.reference(basis.mesh, np.arange(basis.nelems))(np.empty(0))
    sums = np.bincount(mass[0].dofs.ravel(), (mass[0].values.sum(axis=1) * known).ravel(), rows)
    return sums[:, None].repeat(LANES, axis=1)
