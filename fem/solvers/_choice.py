"""Which equations, inverse and stepper a level gets. Formulas and fixed samples decide."""

from collections.abc import Callable
from contextlib import suppress
from copy import copy
from dataclasses import replace

import numpy as np

from ..equations._problem import EigenProblem, FormProblem, NonlinearProblem
from ..equations._residual import Residual
from ..equations._setting import LevelSetting
from ..equations._space import Space
from ..equations._system import System, UnsuitableFormError, linear_system
from ..mesh._components import count_components
from ..mesh._hierarchy import MeshHierarchy
from ..mesh.elements._prolongation import prolongation
from ..simd._sparse import SharedMatrix
from . import _times
from ._guard import HOPELESS, Guard
from ._inverses import Cholesky, General, Grids, Inverter
from ._level import Level
from ._solver import Reassembling, Solver, Solving, Sums, with_quantity
from ._sources import Products, Sources
from ._upstream import Upstream
from .multigrid._matrix import BorderedMatrix
from .multigrid._tuning import NoMultigridError, Place, tuned
from .steppers._eigen import Eigen
from .steppers._linear import LinearEquations
from .steppers._newton import NonlinearEquations
from .steppers._starts import Starts
from .steppers._steady import Steady
from .steppers._stepper import Equations, Stepper
from .steppers._transient import Transient, stage_mass

_HOPELESS_ON_GRIDS = 1e10  # a contrast; a free choice, at which the tolerance nears the rounding
_CELLS_TRIED = 500  # for whether the cell matrices are definite; the pivots decide for each sample
REASSEMBLED = "Since {}, each sample is assembled and solved alone, which is much slower."
_TOO_LARGE = (
    "A level of {:,} unknowns in 3-D is too large to factorise, and fixed multigrid serves only "
    "linear, symmetric problems on which it converges; each sample is solved alone there, which is "
    "much slower."
)


def build_level(
    problem: FormProblem,
    meshes: MeshHierarchy,
    level: int,
    say: Callable[[str], None] = lambda _: None,
    below: Callable[[], Level] | None = None,
) -> Level:
    """`say` is told why the level is slow, if it is. A nonlinear one starts from that `below`."""
    space = Space(problem, meshes.mesh(level))
    sources = Sources(problem, space.basis.mesh)
    return Level(space, sources, _Builder(space, sources, meshes, level, say, below).guard())


class _Builder:
    def __init__(
        self,
        space: Space,
        sources: Sources,
        meshes: MeshHierarchy,
        level: int,
        say: Callable[[str], None],
        below: Callable[[], Level] | None = None,
    ) -> None:
        self._space, self._sources, self._problem = space, sources, space.problem
        self._meshes, self._level, self._say, self._below = meshes, level, say, below
        self._direct, self._iterative = _times.solve_times(space.problem, meshes, level)
        self._fits = self._direct < np.inf
        self._general = ("lu",) if self._fits else ("krylov", "lu")
        self._hopeless = HOPELESS

    def guard(self) -> Guard:
        space, sources = self._space, self._sources
        solver: Solving
        if self._problem.upstream is not None:
            first, own = Space(self._problem.upstream, space.basis.mesh), copy(sources)
            before = _Builder(first, own, self._meshes, self._level, self._say).guard()
            sources.add(Upstream(before, own, first.basis.N))
        try:
            system = linear_system(space)
        except UnsuitableFormError as reason:
            if isinstance(self._problem, NonlinearProblem) or self._problem.upstream:
                raise
            self._say(REASSEMBLED.format(reason))
            solver = Reassembling(space, lambda own: self._solver(own, None))
        else:
            for stage in system.derived:
                sources.add(stage)
            solver = self._solver(system, sources.trial())
            if not solver.has_lanes:
                self._say(_TOO_LARGE.format(space.basis.N))
        guard = Guard(solver, sources, space.basis.N, self._hopeless)
        _ = guard.trusted  # now, since its trial needs the scratch space that a batch is in
        return guard

    def _solver(self, system: System, trial: np.ndarray | None) -> Solver:
        """Without a `trial` of the sources, the system is of one sample and gets no lanes."""
        space, problem = self._space, self._problem
        residual = Residual(space) if isinstance(problem, NonlinearProblem) else None
        setting = LevelSetting(problem, space.basis, (space, system), residual)
        quantities, has_lanes = problem.quantity.criteria, trial is not None and self._fits
        if isinstance(problem, EigenProblem):
            eigen = Eigen(system, setting.state, ("lu",))
            if trial is not None and has_lanes:
                eigen.analyse(trial)
            return Solver(eigen, setting, quantities, has_lanes)
        steps = problem.time.steps_on(self._level) if problem.time else 0
        mass = stage_mass(space, system, steps) if steps else []
        stage = with_quantity(replace(system, stiffness=system.stiffness + mass), setting, None)
        equations: Equations
        if residual is not None:
            equations, sums = self._nonlinear(stage, residual, setting, trial), None
        else:
            are_sums = not steps and not any(q.needs_gauge or q.needs_solution for q in quantities)
            measured = [with_quantity(system, setting, own) for own in quantities * are_sums]
            equations, sums = self._linear(stage, measured, trial)
            has_lanes = equations.inverter is not None
        stepper: Stepper = Steady(equations, setting.state)
        if steps:
            stepper = Transient(space, equations, mass, setting, steps)
        return Solver(stepper, setting, quantities, has_lanes, sums)

    def _linear(
        self, system: System, measured: list[System], trial: np.ndarray | None
    ) -> tuple[LinearEquations, Sums | None]:
        """`measured` has the system with each of its quantities, if they are all sums."""
        inverter: Inverter | None = None
        border: Inverter | None = None
        methods = self._general
        typical = None if trial is None else trial[0, : system.size, 0].copy()
        if trial is not None and typical is not None:
            is_symmetric = system.is_symmetric
            if is_symmetric and self._iterative < self._direct:
                inverter = self._grids(measured[0] if len(measured) == 1 else system, trial)
                border = inverter if len(measured) == 1 else None
            if is_symmetric and (inverter or _is_definite(system, typical)):
                methods = ("cholesky", "lu") if self._fits else ("multigrid",)
                if inverter is None and self._fits:
                    inverter = border = self._cholesky(measured or [system])
            elif self._fits:
                inverter = General(system, trial)
        equations = LinearEquations(self._space, system, inverter, methods, typical)
        return equations, Sums(equations, measured, border) if measured else None

    def _cholesky(self, systems: list[System]) -> Cholesky:
        inverter, sources = Cholesky(systems), self._sources
        sources.add(Products(systems[0].size, inverter.products))
        random = [field.dim > 0 for field in sources.coefficients.fields.values()]
        inverter.wanted[: sources.one + 1] = np.r_[np.repeat(random, sources.cells), False]
        return inverter

    def _grids(self, system: System, trial: np.ndarray) -> Grids | None:
        problem, sources = self._problem, copy(self._sources)
        matrix = BorderedMatrix(system, count_components(problem.element))
        sources.add(products := Products(system.size, matrix.products))
        most = _times.USUAL_ITERATIONS * self._direct / self._iterative
        block = (sources.completed(trial) if matrix.products.size else trial)[0]
        with suppress(NoMultigridError):
            place = Place(self._meshes, self._level, most)
            solver = tuned(matrix, problem, self._space.basis.mesh, place, block)
            self._sources.add(products)
            self._hopeless = _HOPELESS_ON_GRIDS
            return Grids(solver, matrix.unknowns.dofs)
        return None

    def _nonlinear(
        self, system: System, residual: Residual, setting: LevelSetting, trial: np.ndarray | None
    ) -> NonlinearEquations:
        space = self._space
        for reason in residual.slow_reasons:
            self._say(
                f"The residual is differentiated by differences, which is slower, since {reason}."
            )
        trial = None if trial is None else trial.copy()  # the level below may need its space
        below = self._below() if self._below and not self._problem.time else None
        equations = NonlinearEquations(system, residual, Starts(space, bool(below)), self._general)
        if trial is not None and self._fits:
            u = setting.state.empty(1)
            u[:, : space.basis.N] = np.random.default_rng(0).uniform(0, 1e-3, (space.basis.N, 1))
            equations.analyse(trial, u)
        if below is not None:
            cells = self._meshes.ancestors(
                np.arange(space.basis.nelems), self._level, self._level - 1
            )
            up = SharedMatrix(prolongation(below.basis, space.basis, cells))
            self._sources.end_with(
                space.basis.N, lambda x: up.times(below.rough_states(x), "start")
            )
        return equations


def _is_definite(system: System, typical: np.ndarray) -> bool:
    """Whether a typical sample's matrix is a sum of cell matrices that are semidefinite."""
    totals: dict[int, np.ndarray] = {}
    for source, dofs, values, _ in system.stiffness:
        some = slice(None, None, 1 + len(source) // _CELLS_TRIED)
        totals[id(dofs)] = totals.get(id(dofs), 0) + values[..., some] * typical[source[some]]
    spectra = (np.linalg.eigvalsh(np.nan_to_num(own.T)) for own in totals.values())
    return all((own[:, 0] >= -1e-12 * own[:, -1]).all() for own in spectra)
