"""A large level in 3-D: the fast solver, with multigrid in place of a factorisation."""

import math
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from skfem import Mesh

from ..equations._problem import LinearProblem
from ..equations._space import Space
from ..equations._system import linear_system
from ..mesh._components import count_components
from ..mesh._entities import with_entities
from ..mesh._hierarchy import MeshHierarchy
from ..simd._blocks import by_sample
from ..simd._lanes import LANES
from ._lane_level import LaneLevel
from ._sparse_solver import SparseSolver
from ._times import MOST_FACTORISED, USUAL_ITERATIONS
from .multigrid._matrix import BorderedMatrix
from .multigrid._solver import Multigrid
from .multigrid._transfers import Unknowns, interpolations, transfers


class NoMultigridError(ArithmeticError):
    """The cycle does not solve typical samples, or too slowly."""


class IterativeLevel(LaneLevel):
    _hopeless = 1e10  # a free choice: the iteration's tolerance is then near the rounding

    def __init__(
        self, problem: LinearProblem, meshes: MeshHierarchy, level: int, most_iterations: float
    ) -> None:
        self._place, self._most_iterations = (meshes, level), most_iterations
        super().__init__(problem, meshes.mesh(level))

    def _analyse(self, problem: LinearProblem, mesh: Mesh) -> np.ndarray:
        system = self._system(problem, mesh)
        vars(mesh).pop("_cached_mapping", None)  # larger than the matrix
        self._matrix = BorderedMatrix(system)
        dofs = system.free[self._matrix.order]
        self._unknowns = Unknowns(dofs, system.points, count_components(problem.element))
        return self._matrix.products

    def _tune(self) -> None:
        """The meshes make the best grids, unless their cells are stretched; aggregates then do."""
        z = np.zeros((LANES, self.problem.dim))
        z[1:] = np.random.default_rng(0).standard_normal(self.problem.dim)
        block = self.coefficients(self.problem.coefficients.to_physical(z))[0]
        median, plain = block[:, 0].copy(), np.ones(self._rows)
        self._by_field(plain)[:] = abs(self._by_field(median)).max(axis=1, keepdims=True)
        if not np.isfinite(median).all() or not self._matrix.count:
            raise NoMultigridError
        typical, least = self._matrix.at(median), math.inf
        if not typical.diagonal().min() > 0:
            raise NoMultigridError
        meshes, level = self._place
        for depth in dict.fromkeys([level, 0]):
            steps = interpolations(meshes, depth, self.mesh, self.problem.element.maxdeg)
            solver = Multigrid(self._matrix, transfers(typical, self._unknowns, steps), plain)
            work, iterations = solver.trial(block)
            if work < least and iterations <= self._most_iterations:
                self._solver, least, self.iterations = solver, work, iterations
                if iterations <= 2 * USUAL_ITERATIONS:
                    break
        if least == math.inf:
            raise NoMultigridError
        self._solver.remember(block)
        self.mesh = replace(self.mesh)  # without its facets and edges
        super()._tune()

    def _answers(
        self, coefficients: np.ndarray, count: int, whole: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        blocks, u = self._solver.answers(coefficients, count, whole)
        values = by_sample(blocks, count)
        answers = np.where(np.isfinite(values[:, :1]), by_sample(u, count), np.nan)
        return answers if whole else values[:, :1], values[:, 1]

    def _lane_slopes(self, coefficients: np.ndarray, count: int, scale: float) -> tuple[Any, Any]:
        return self._solver.slopes(coefficients, count, scale)

    def _lane_pairs(self, coefficients: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
        return self._solver.both(coefficients, count)

    @cached_property
    def _careful(self) -> SparseSolver:
        system = linear_system(Space(self.problem, with_entities(replace(self.mesh))))
        method = "cholesky" if len(self._lift) <= MOST_FACTORISED else "multigrid"
        return SparseSolver(system, count_components(self.problem.element), method)
