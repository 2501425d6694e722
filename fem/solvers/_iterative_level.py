"""A large level in 3-D: the fast solver, with multigrid in place of a factorisation."""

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
from ..simd._blocks import by_sample
from ._lane_level import LaneLevel
from ._sparse_solver import SparseSolver
from ._times import MOST_FACTORISED
from .multigrid._matrix import BorderedMatrix
from .multigrid._tuning import Place, trial_inputs, tuned


class IterativeLevel(LaneLevel):
    _hopeless = 1e10  # a free choice: the iteration's tolerance is then near the rounding

    def __init__(self, problem: LinearProblem, place: Place) -> None:
        self._place = place
        super().__init__(problem, place.meshes.mesh(place.level))

    def _analyse(self, problem: LinearProblem, mesh: Mesh) -> np.ndarray:
        system = self._system(problem, mesh)
        vars(mesh).pop("_cached_mapping", None)  # larger than the matrix
        self._matrix = BorderedMatrix(system, count_components(problem.element))
        return self._matrix.products

    def _tune(self) -> None:
        block = self.coefficients(trial_inputs(self.problem))[0]
        self._solver = tuned(self._matrix, self.problem, self.mesh, self._place, block)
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
