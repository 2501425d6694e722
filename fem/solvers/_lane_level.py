"""The fast solver of one problem on one mesh, and its guard against rounding.

A sample of mild contrast is trusted. Any other is solved twice more with its equations scaled,
which changes nothing but the rounding. If the answers differ, the sparse solver takes over.
"""

import math
from functools import cached_property
from typing import Any

import numpy as np
from skfem import Mesh

from ..equations._problem import LinearProblem
from ..equations._space import Space
from ..equations._system import System, linear_system
from ..mesh._components import count_components
from ..simd._blocks import by_sample, some_samples
from ..simd._lanes import LANES
from ._level import Level
from ._sparse_solver import SparseSolver
from .frontal import _multifrontal
from .frontal._adjoint import Adjoint
from .frontal._assembly import BORDER, assembly_map
from .frontal._symbolic import analyse

# A batch goes through in chunks of about this many vectors, which stay in the cache.
_CHUNK_VECTORS = 8192
# Rounding errors are about 1e-16 * contrast * sqrt(unknowns).
_TRUSTED = 1e9  # contrast * sqrt(unknowns), so errors of 1e-7
# A contrast at which wrong answers might agree; a free choice, four digits short of losing all.
_HOPELESS = 1e12
# Relative. A free choice: far below the error of a mesh, and above that of a trusted solve.
_AGREEMENT = 1e-6
# The same for gradients, as a share of their length: they only give directions.
_SLOPE_AGREEMENT = 1e-4
# Any factors will do that are no powers of two, so that the rounding changes.
_SCALES = (math.sqrt(2), math.e / 2)


class LaneLevel(Level):
    problem: LinearProblem
    _hopeless = _HOPELESS

    def __init__(self, problem: LinearProblem, mesh: Mesh) -> None:
        self._products = self._analyse(problem, mesh)
        super().__init__(problem, mesh)
        self._rows += self._products.shape[1]
        self._chunk = LANES * max(1, _CHUNK_VECTORS // self._rows)
        self._tune()

    def _analyse(self, problem: LinearProblem, mesh: Mesh) -> np.ndarray:
        """Prepare what depends on the pattern alone; return the `products` of its assembly."""
        terms = assembly_map(self._system(problem, mesh))
        self.plan = analyse(terms)
        return terms.products

    def _system(self, problem: LinearProblem, mesh: Mesh) -> System:
        system = linear_system(Space(problem, mesh))
        self._free, self._lift, self._lift_source = system.free, system.lift, system.lift_source
        return system

    def _tune(self) -> None:
        """Prepare what depends on typical samples."""
        self._trusted = self._trusted_contrast()

    def coefficients(self, x: np.ndarray) -> np.ndarray:
        out = super().coefficients(x)
        if self._products.size:
            with np.errstate(all="ignore"):
                out[:, self._one + 1 :] = out[:, self._products[0]] * out[:, self._products[1]]
        return out

    def quantities(self, x: np.ndarray) -> np.ndarray:
        result = np.empty(len(x))
        for start in range(0, len(x), self._chunk):
            chunk = x[start : start + self._chunk]
            if self.problem.quantity.needs_solution:
                result[start : start + len(chunk)] = self._function_values(chunk, start)
            else:
                answers = self._sure_answers(self.coefficients(chunk), len(chunk), whole=False)
                result[start : start + len(chunk)] = answers[:, 0]
        if not self.problem.quantity.needs_solution and not np.isfinite(result).all():
            for row in np.flatnonzero(~np.isfinite(result)).tolist():
                result[row] = self._solve_or_refuse(x[row], self._sources(x[row]), row)[0]
        return result

    def gradients(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values, gradients, sure = np.empty(len(x)), np.empty(x.shape), np.empty(len(x), bool)
        # The slopes and the gradients need room in the cache too.
        chunk = LANES * max(1, 2 * _CHUNK_VECTORS // (2 * self._rows + x.shape[1]))
        for start in range(0, len(x), chunk):
            own = slice(start, start + chunk)
            values[own], contrast, gradients[own] = self._lane_gradients(x[own])
            sure[own] = (contrast <= self._trusted) & np.isfinite(values[own])
            if not sure[own].all():
                values[own] = self._sure_answers(self.coefficients(x[own]), len(contrast), False)[
                    :, 0
                ]
                sure[own] |= np.isfinite(values[own]) & self._agree(x[own], gradients[own])
        for row in np.flatnonzero(~sure).tolist():
            careful, gradients[row] = self._gradient(x[row], row)
            values[row] = values[row] if np.isfinite(values[row]) else careful
        return values, gradients

    def _lane_gradients(self, x: np.ndarray, scale: float = 1.0) -> tuple[np.ndarray, ...]:
        """Quantities, contrasts and gradients, with no guard."""
        coefficients = self.coefficients(x)
        with np.errstate(all="ignore"):
            blocks, slopes = self._lane_slopes(coefficients, len(x), scale)
            return *by_sample(blocks, len(x)).T, self._to_inputs(coefficients, slopes, len(x))

    def _lane_slopes(self, coefficients: np.ndarray, count: int, scale: float) -> tuple[Any, Any]:
        return self._adjoint.slopes(coefficients, scale)

    def with_adjoints(self, sources: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        """With no guard against rounding: they only say where to refine."""
        sources = np.c_[sources, sources[:, self._products[0]] * sources[:, self._products[1]]]
        blocks = np.pad(sources, ((0, -len(sources) % LANES), (0, 0)), "edge")
        blocks = np.ascontiguousarray(blocks.reshape(-1, LANES, self._rows).swapaxes(1, 2))
        lanes = (by_sample(own, len(sources)) for own in self._lane_pairs(blocks, len(sources)))
        return [
            (self._dofs(row, u), self._dofs(0 * row, adjoint))
            if np.isfinite(u + adjoint).all()
            else self._careful.with_adjoint(row)
            for row, u, adjoint in zip(sources, *lanes, strict=True)
        ]

    def _lane_pairs(self, coefficients: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
        _, factors = _multifrontal.factorise(self.plan, coefficients, keep=True)
        both, rows = _multifrontal.substitute_back(self.plan, factors), self.plan.position[:-BORDER]
        return -both[:, 2 * rows], both[:, 2 * rows + 1]

    def _agree(self, x: np.ndarray, gradients: np.ndarray) -> np.ndarray:
        """Whether each gradient stays as it is when only the rounding changes."""
        with np.errstate(all="ignore"):
            changes = [self._lane_gradients(x, scale)[2] - gradients for scale in _SCALES]
            largest = np.linalg.norm(changes, axis=2).max(axis=0)
            return largest <= _SLOPE_AGREEMENT * np.linalg.norm(gradients, axis=1)

    @cached_property
    def _adjoint(self) -> Adjoint:
        random = [field.dim > 0 for field in self.problem.coefficients.fields.values()]
        wanted = np.r_[
            np.repeat(random, self._cells), False, np.ones(self._products.shape[1], bool)
        ]
        return Adjoint(self.plan, self._products, wanted.astype(bool))

    def _slopes(self, sources: np.ndarray) -> tuple[float, np.ndarray]:
        return self._careful.slopes(sources)

    def _function_values(self, x: np.ndarray, first_row: int) -> list[float]:
        coefficients = self.coefficients(x)
        sources, values = by_sample(coefficients, len(x)).copy(), []
        for k, answer in enumerate(self._sure_answers(coefficients, len(x), whole=True)):
            if np.isfinite(answer).all():
                dofs = self._dofs(sources[k], answer)
            else:
                dofs = self._solve_or_refuse(x[k], sources[k], first_row + k)[1]
            values.append(self._solution(sources[k], math.nan, dofs).quantity)
        return values

    def _solve(self, sources: np.ndarray) -> tuple[float, np.ndarray]:
        block = np.repeat(sources[None, :, None], LANES, axis=2)
        quantity = self._sure_answers(block, 1, whole=False)[0, 0]
        (answer,) = self._sure_answers(block, 1, whole=True)
        if np.isfinite(quantity) and np.isfinite(answer).all():
            return float(quantity), self._dofs(sources, answer)
        careful, dofs = self._careful.solve(sources)
        return float(quantity) if np.isfinite(quantity) else careful, dofs

    @cached_property
    def _careful(self) -> SparseSolver:
        system = linear_system(Space(self.problem, self.mesh))
        return SparseSolver(system, count_components(self.problem.element), "cholesky")

    def _dofs(self, sources: np.ndarray, answer: np.ndarray) -> np.ndarray:
        dofs = self._lift * sources[self._lift_source]
        dofs[self._free] = answer
        return dofs

    def _answers(
        self, coefficients: np.ndarray, count: int, whole: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """A row for each sample, of its unknowns if `whole` or else its quantity; its contrast."""
        if not whole:
            values = by_sample(_multifrontal.functional(self.plan, coefficients), count)
            return values[:, :1], values[:, 1]
        blocks, u = _multifrontal.solution(self.plan, coefficients)
        values = by_sample(blocks, count)
        return np.where(np.isfinite(values[:, :1]), by_sample(u, count), np.nan), values[:, 1]

    def _sure_answers(self, coefficients: np.ndarray, count: int, whole: bool) -> np.ndarray:
        """The answers, with NaN for those that rounding may have spoilt."""
        answers, contrast = self._answers(coefficients, count, whole)
        if not contrast.max() <= self._trusted:
            sure = contrast <= self._trusted
            rows = np.flatnonzero(~sure & (contrast < self._hopeless))
            if len(rows):
                doubtful = some_samples(coefficients, rows)
                sure[rows] = self._rounding(doubtful, answers[rows], whole) <= _AGREEMENT
            answers[~sure] = np.nan
        return answers

    def _rounding(self, coefficients: np.ndarray, answers: np.ndarray, whole: bool) -> np.ndarray:
        """Each sample's relative change when only the rounding changes."""
        change = np.zeros(len(answers))
        with np.errstate(all="ignore"):
            for scale in _SCALES:
                again, _ = self._answers(scale * coefficients, len(answers), whole)
                difference = abs(again / (1 if whole else scale) - answers)
                change = np.maximum(change, difference.max(axis=1, initial=0))
            return np.where(change == 0, 0, change / abs(answers).max(axis=1, initial=0))

    def _trusted_contrast(self) -> float:
        """Less if typical samples lose more digits, as a flux does under a high base pressure."""
        z = np.random.default_rng(0).standard_normal((LANES, self.problem.dim))
        coefficients = self.coefficients(self.problem.coefficients.to_physical(z))
        whole = self.problem.quantity.needs_solution
        answers, contrast = self._answers(coefficients, LANES, whole)
        trusted = _TRUSTED / math.sqrt(len(self._lift))
        at_the_limit = self._rounding(coefficients, answers, whole) * trusted / contrast.clip(1)
        excess = float(np.sort(np.nan_to_num(at_the_limit))[LANES // 2]) / _AGREEMENT
        return trusted / max(1.0, excess)
