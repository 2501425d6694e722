"""Levels of a linear problem that solve one sample at a time."""

import numpy as np
from skfem import Mesh

from ..equations._problem import LinearProblem
from ..equations._slopes import tangent_system
from ..equations._space import Space
from ..equations._system import frozen_system, linear_system
from ..mesh._components import count_components
from ._level import Level
from ._sparse_solver import SparseSolver


class MultigridLevel(Level):
    """For a large mesh in 3-D on which fixed grids fail: pyamg makes them for each sample."""

    def __init__(self, problem: LinearProblem, mesh: Mesh) -> None:
        system = linear_system(Space(problem, mesh))
        self._solver = SparseSolver(system, count_components(problem.element), "multigrid")
        self._proven = False
        super().__init__(problem, mesh)

    def _solve(self, sources: np.ndarray) -> tuple[float, np.ndarray]:
        # Conjugate gradients may converge on a singular matrix. One sample shows that for all.
        answer = self._solver.solve(sources, test=not self._proven)
        self._proven = True
        return answer

    def _slopes(self, sources: np.ndarray) -> tuple[float, np.ndarray]:
        answer = self._solver.slopes(sources, test=not self._proven)
        self._proven = True
        return answer

    def with_adjoints(self, sources: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        return [self._solver.with_adjoint(row) for row in sources]


class ReassembledLevel(Level):
    """For forms that are not symmetric, or not linear in the coefficients."""

    def __init__(self, problem: LinearProblem, mesh: Mesh) -> None:
        super().__init__(problem, mesh)
        self._space = Space(problem, mesh)
        self.basis = self._space.basis

    def _solve(self, sources: np.ndarray) -> tuple[float, np.ndarray]:
        return self._solver(sources).solve(sources)

    def _slopes(self, sources: np.ndarray) -> tuple[float, np.ndarray]:
        tangent = tangent_system(self._space, self._by_field(sources))
        return self._solver(sources).slopes(sources, tangent=tangent)

    def with_adjoints(self, sources: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        return [self._solver(row).with_adjoint(row) for row in sources]

    def _solver(self, sources: np.ndarray) -> SparseSolver:
        system = frozen_system(self._space, self._by_field(sources))
        return SparseSolver(system, count_components(self.problem.element), "lu")
