"""A level that solves each sample whole, and reads all its quantities from that one solve."""

import math
import threading
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from skfem import Mesh

from ...equations._problem import LinearProblem
from ...equations._setting import LevelSetting
from ...equations._space import Space
from ...equations._system import System, frozen_system, linear_system
from ...mesh._components import count_components
from ...quantities._flux import Flux
from ...quantities._gauge import Gauge
from ...quantities._quantity import Several
from ...quantities._solution import Solution
from ...quantities._terms import Slopes, zeros
from ...simd._blocks import by_sample, count_blocks
from ...simd._lanes import LANES
from .._level import Level
from .._times import MOST_FACTORISED
from ..frontal._assembly import joint_map
from ..frontal._multifrontal import functional
from ..frontal._symbolic import analyse
from ..multigrid._matrix import BorderedMatrix
from ..multigrid._solver import Multigrid
from ..multigrid._tuning import Place, trial_inputs, tuned
from ._inverses import CarefulSolver, GridInverse, Inverse, LaneInverse
from ._stepping import Steady, Transient

_CHUNK_VECTORS = 24_000  # of sources and factors, which then stay in the cache; a free choice
# Contrast times the root of the unknowns. Beyond it a sample is solved again with its equations
# scaled, and the answers must agree. It is stricter than for a sum, as stresses are differences.
_TRUSTED, _HOPELESS, _AGREEMENT, _SLOPE_AGREEMENT = 3e7, 1e12, 1e-6, 1e-4
_WORTH_KEEPING = 0.5  # inputs a cell, below which a copy of them costs under a tenth of a solve
_SCALE = math.sqrt(2)  # any factor will do that is no power of two


class Equations(NamedTuple):
    stepping: Steady
    gauges: list[Gauge]


class Answers(NamedTuple):
    """In blocks of lanes."""

    values: np.ndarray  # a row for each quantity
    u: np.ndarray
    slopes: np.ndarray | None  # of one quantity, by source


class GaugedLevel(Level):
    """`method` is "lanes", or as for `SparseSolver`; with "lu" each sample is assembled anew.

    Given its `place`, the lanes use multigrid and not a factor.

    The methods of a `Level` speak of the first quantity, unless told `which`.
    """

    problem: LinearProblem

    def __init__(
        self,
        problem: LinearProblem,
        mesh: Mesh,
        level: int,
        method: str,
        place: Place | None = None,
    ) -> None:
        space, self._level, self._method = Space(problem, mesh), level, method
        super().__init__(problem, mesh)
        quantity = problem.quantity
        self._quantities = quantity.parts if isinstance(quantity, Several) else (quantity,)
        self.basis, self._space, self._last = space.basis, space, threading.local()
        if method != "lu":
            self.equations = self._equations(linear_system(space))
        self._grids: Multigrid | None = None
        if place is not None:
            system = self.equations.stepping.system
            matrix = BorderedMatrix(system, count_components(problem.element))
            self._products, self._free, self._chunk = matrix.products, matrix.unknowns.dofs, LANES
            self._rows += self._products.shape[1]
            block = self._lane_sources(trial_inputs(problem))[0]
            self._grids = tuned(matrix, problem, mesh, place, block)
        elif method == "lanes":
            system = self.equations.stepping.system
            terms = joint_map(self._bordered(system))
            self._plan, self._products = analyse(terms), terms.products
            self._free = system.free[np.argsort(self._plan.position[: len(system.free)])]
            self._rows += self._products.shape[1]
            self._chunk = LANES * max(1, _CHUNK_VECTORS // (self._rows + self._plan.factor_size))
        self._trusted = _TRUSTED / math.sqrt(self.basis.N)

    def every_quantity(self, x: np.ndarray) -> np.ndarray:
        """A column for each. Criteria may ask in turn, so an answer that was dear is kept."""
        last = getattr(self._last, "answer", None)
        if last is None or not np.array_equal(last[0], x):
            last = x, self._sums(x) if self._are_sums else self._batch(x, None)[0]
            if len(self._quantities) > 1 and _WORTH_KEEPING * self._cells > self.problem.dim:
                self._last.answer = np.array(x), last[1]
        return np.array(last[1])

    def quantities(self, x: np.ndarray, which: int = 0) -> np.ndarray:
        return self.every_quantity(x)[:, which]

    def gradients(self, x: np.ndarray, which: int = 0) -> tuple[np.ndarray, np.ndarray]:
        values, gradients = self._batch(x, which)
        return self.quantities(x, which) if self._are_sums else values[:, which], gradients

    def cell_slopes(self, x: np.ndarray, which: int = 0) -> np.ndarray:
        sources, answers = self.one_sample(x, 0, which)
        assert answers.slopes is not None
        return np.array([self._by_field(own[0, :, 0]) for own in (sources, answers.slopes)])

    def solve(self, x: np.ndarray, row: int = 0, which: int = 0) -> Solution:
        sources, answers = self.one_sample(x, row, None)
        setting = LevelSetting(self.problem, self.basis)
        solution = setting.solution(sources[0, :, 0].copy(), answers.u[0, :-1, 0].copy())
        return replace(solution, quantity=float(answers.values[0, which, 0]))

    def with_adjoints(self, sources: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        """To guide a mesh. Each quantity counts by its relative change; a function's not at all."""
        parts, pairs = self._quantities, []
        # The adjoint of a flux has boundary values, which only a lone one's tests supply.
        is_lone_sum = len(parts) == 1 and not parts[0].needs_gauge
        has_flux = [any(isinstance(q, Flux) for q in part.simplest()) for part in parts]
        for own in sources:
            lanes = self._with_products(
                np.pad(own, (0, self._rows - len(own)))[None, :, None].repeat(LANES, 2)
            )
            equations, inverse = self._guiding_inverse(lanes, own)
            values, u, _ = _answers(equations, lanes, inverse, None)
            slopes, adjoint = (
                Slopes(zeros(*lanes.shape[:2]), zeros(*u.shape[:2])),
                zeros(*u.shape[:2]),
            )
            for k, gauge in enumerate(equations.gauges):
                if not parts[k].needs_solution and (is_lone_sum or not has_flux[k]):
                    size = 1.0 if is_lone_sum else abs(values[0, k, 0]) or 1.0
                    gauge.back(lanes, u, np.full((1, LANES), 1 / size), slopes)
            inverse.solve(slopes.by_dof, False, adjoint)
            pairs.append((u[0, :-1, 0].copy(), adjoint[0, :-1, 0].copy()))
        return pairs

    def _guiding_inverse(self, lanes: np.ndarray, own: np.ndarray) -> tuple[Equations, Inverse]:
        """A guide needs few digits."""
        if self._method == "lanes" and (inverse := self._inverse(lanes)).contrast[0, 0] < _HOPELESS:
            return self.equations, inverse
        return self._careful_inverse(own)

    def one_sample(self, x: np.ndarray, row: int, which: int | None) -> tuple[np.ndarray, Answers]:
        sources = self._lane_sources(x[None])
        if self._method == "lanes":
            answers, sure = self._guarded(sources, which)
            if sure[0, 0]:
                return sources, answers
        return sources, self._with_care(x, sources, row, which)

    def _solve(self, sources: np.ndarray) -> tuple[float, np.ndarray]:
        raise NotImplementedError("`solve` reads the gauges itself")

    def _equations(self, system: System) -> Equations:
        space, problem = self._space, self.problem
        setting = LevelSetting(problem, self.basis, (space, system))
        gauges = [part.gauge(setting) for part in self._quantities]
        if problem.time is None:
            return Equations(Steady(space, system), gauges)
        steps = problem.time.steps_on(self._level)
        return Equations(Transient(space, system, setting, steps), gauges)

    @cached_property
    def _are_sums(self) -> bool:
        """Then elimination alone gives them all, and no factor is stored."""
        plain = not any(own.needs_gauge or own.needs_solution for own in self._quantities)
        return plain and self._method == "lanes" and not (self.problem.time or self._grids)

    def _bordered(self, system: System) -> list[System]:
        if not self._are_sums:
            return [system]
        setting = LevelSetting(self.problem, self.basis, (self._space, system))
        pieces = map(setting.pieces_of, self._quantities)
        return [replace(system, functional=own, offsets=offsets) for own, offsets in pieces]

    def _sums(self, x: np.ndarray) -> np.ndarray:
        values = np.empty((len(x), len(self._quantities) + 1))
        chunk = LANES * max(1, _CHUNK_VECTORS // 3 // self._rows)
        for start in range(0, len(x), chunk):
            own = x[start : start + chunk]
            blocks = functional(self._plan, self._with_products(self.coefficients(own)))
            values[start : start + chunk] = by_sample(blocks, len(own))
        doubtful = np.flatnonzero(~(values[:, -1] + 0 * values[:, 0] <= self._trusted))
        if len(doubtful):
            values[doubtful, :-1] = self._batch(x[doubtful], None)[0]
        return values[:, :-1]

    def _lane_sources(self, x: np.ndarray) -> np.ndarray:
        """The last sample repeats in the lanes left over."""
        spare = -len(x) % LANES
        return self._with_products(
            self.coefficients(np.vstack([x, *[x[-1:]] * spare]) if spare else x)
        )

    def _with_products(self, out: np.ndarray) -> np.ndarray:
        if self._rows > self._one + 1:
            with np.errstate(all="ignore"):
                out[:, self._one + 1 :] = out[:, self._products[0]] * out[:, self._products[1]]
        return out

    def _batch(self, x: np.ndarray, which: int | None) -> tuple[np.ndarray, np.ndarray]:
        """All the quantities, and the gradients of one of them if it is named."""
        count = len(self._quantities)
        values, gradients = np.empty((len(x), count)), np.empty(x.shape if which is not None else 0)

        def keep(own: slice, sources: np.ndarray, answers: Answers) -> None:
            size = len(values[own])
            values[own] = answers.values.transpose(0, 2, 1).reshape(-1, count)[:size]
            if answers.slopes is not None:
                with np.errstate(all="ignore"):
                    gradients[own] = self._to_inputs(sources, answers.slopes, size)

        sure = np.zeros(count_blocks(len(x)) * LANES, bool)
        for start in range(0, len(x), self._chunk) if self._method == "lanes" else ():
            own = slice(start, start + self._chunk)
            answers, trusted = self._guarded(sources := self._lane_sources(x[own]), which)
            sure[own] = trusted.ravel()
            keep(own, sources, answers)
        for row in np.flatnonzero(~sure[: len(x)]).tolist():
            sources = self._lane_sources(x[[row]])
            keep(slice(row, row + 1), sources, self._with_care(x[row], sources, row, which))
        return values, gradients

    def _inverse(self, sources: np.ndarray) -> LaneInverse | GridInverse:
        if self._grids is None:
            return LaneInverse(self._plan, self._free, sources)
        return GridInverse(self._grids, self._free, sources)

    def _guarded(self, sources: np.ndarray, which: int | None) -> tuple[Answers, np.ndarray]:
        """The answers on lanes, and which of them rounding cannot have spoilt."""
        inverse = self._inverse(sources)
        answers = _answers(self.equations, sources, inverse, which)
        sure = inverse.contrast <= self._trusted
        if (doubtful := ~sure & (inverse.contrast < _HOPELESS)).any():
            rescaled = _Rescaled(self._inverse(_SCALE * sources))
            again = _answers(self.equations, sources, rescaled, which)
            with np.errstate(all="ignore"):
                doubtful &= np.isclose(again.values, answers.values, _AGREEMENT, 0).all(axis=1)
                if answers.slopes is not None and again.slopes is not None:
                    change = abs((again.slopes - answers.slopes) * sources)[:, : self._one]
                    size = abs(answers.slopes * sources)[:, : self._one]
                    doubtful &= change.sum(axis=1) <= _SLOPE_AGREEMENT * size.sum(axis=1)
        return answers, sure | doubtful

    def _with_care(
        self, x: np.ndarray, sources: np.ndarray, row: int, which: int | None
    ) -> Answers:
        found: list[Answers] = []

        def solve(own: np.ndarray) -> tuple[float, np.ndarray]:
            equations, inverse = self._careful_inverse(own)
            found.append(_answers(equations, sources, inverse, which))
            return math.nan, own

        self._solve_or_refuse(x, sources[0, :, 0].copy(), row, solve)
        return found[0]

    def _careful_inverse(self, sources: np.ndarray) -> tuple[Equations, Inverse]:
        if self._method != "lu":
            return self.equations, self._careful.inverse(sources)
        equations = self._equations(frozen_system(self._space, self._by_field(sources)))
        return equations, self._careful_solver(equations, "lu").inverse(sources)

    @cached_property
    def _careful(self) -> CarefulSolver:
        method = "cholesky" if self._method == "lanes" else self._method
        if self._grids and self.basis.N > MOST_FACTORISED:
            method = "multigrid"
        return self._careful_solver(self.equations, method)

    def _careful_solver(self, equations: Equations, method: str) -> CarefulSolver:
        components = count_components(self.problem.element)
        return CarefulSolver(equations.stepping.system, components, method)


def _answers(
    equations: Equations, sources: np.ndarray, inverse: Inverse, which: int | None
) -> Answers:
    stepping, gauges = equations
    with np.errstate(all="ignore"):
        u = stepping.solution(sources, inverse)
        values = np.stack([gauge.read(sources, u) for gauge in gauges], axis=1)
        if which is None:
            return Answers(values, u, None)
        slopes = Slopes(zeros(*sources.shape[:2]), zeros(*u.shape[:2]))
        gauges[which].back(sources, u, np.ones(u[:, 0].shape), slopes)
        stepping.back(sources, inverse, u, slopes)
    return Answers(values, u, slopes.by_source)


class _Rescaled(NamedTuple):
    """From the matrix times `_SCALE`, so that only the rounding differs."""

    inverse: Inverse

    def solve(self, added: np.ndarray | None, with_loads: bool, out: np.ndarray) -> None:
        self.inverse.solve(None if added is None else _SCALE * added, with_loads, out)


class OneOfSeveral(Level):
    """A level as one of its quantities sees it."""

    def __init__(self, whole: GaugedLevel, which: int) -> None:
        self._whole, self._which = whole, which
        self.problem, self.mesh, self.basis = whole.problem, whole.mesh, whole.basis

    def quantities(self, x: np.ndarray) -> np.ndarray:
        return self._whole.quantities(x, self._which)

    def gradients(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self._whole.gradients(x, self._which)

    def cell_slopes(self, x: np.ndarray) -> np.ndarray:
        return self._whole.cell_slopes(x, self._which)

    def solve(self, x: np.ndarray, row: int = 0) -> Solution:
        return self._whole.solve(x, row, self._which)

    def _solve(self, sources: np.ndarray) -> tuple[float, np.ndarray]:
        return self._whole._solve(sources)
