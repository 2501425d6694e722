"""What all solvers of one problem on one mesh share: coefficients, solutions and refusals."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np
from skfem import Basis, Mesh

from ..equations._problem import Problem
from ..quantities._solution import Solution
from ..simd._blocks import as_kernel_input, count_blocks, scratch
from ..simd._lanes import LANES
from ._sparse_solver import Unsolvable

Solve = Callable[[np.ndarray], tuple[float, np.ndarray]]


class Level(ABC):
    """Unchanged once built, and scratch space is by thread, so threads may share it.

    `x` is `z` with the random scalars in their own units.
    """

    def __init__(self, problem: Problem, mesh: Mesh) -> None:
        self.problem, self.mesh, self._cells = problem, mesh, mesh.nelements
        fields, cells = problem.coefficients.fields, np.arange(mesh.nelements)
        inputs = problem.coefficients.inputs()
        self._samplers = [(fields[name].sampler(mesh, cells), inputs[name]) for name in fields]
        self._positive = [list(fields).index(k) for k in problem.coefficients.must_be_positive]
        self._one = len(fields) * self._cells
        self._rows = self._one + 1

    @abstractmethod
    def _solve(self, sources: np.ndarray) -> tuple[float, np.ndarray]:
        """One sample's quantity, unless that is a user's function, and degrees of freedom."""

    def _slopes(self, sources: np.ndarray) -> tuple[float, np.ndarray]:
        """One sample's quantity, and its derivative with respect to each cell of each field."""
        raise NotImplementedError("this level has no forms to take an adjoint of")

    @cached_property
    def basis(self) -> Basis:
        return self.problem.basis(self.mesh)

    def quantities(self, x: np.ndarray) -> np.ndarray:
        return np.array([self.solve(sample, row).quantity for row, sample in enumerate(x)])

    def gradients(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The quantities, and their derivatives with respect to `x`."""
        pairs = [self._gradient(sample, row) for row, sample in enumerate(x)]
        return np.array([value for value, _ in pairs]), np.array([slope for _, slope in pairs])

    def cell_slopes(self, x: np.ndarray) -> np.ndarray:
        """One sample's coefficients by field and cell, and the quantity's derivatives by them."""
        sources = self._sources(x)
        _, slopes = self._solve_or_refuse(x, sources, 0, self._slopes)
        return np.array([self._by_field(sources), self._by_field(slopes)])

    def with_adjoints(self, sources: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each row of sources, all degrees of freedom of the solution and of its adjoint."""
        raise NotImplementedError("this level has no forms to take an adjoint of")

    def solve(self, x: np.ndarray, row: int = 0) -> Solution:
        sources = self._sources(x)
        return self._solution(sources, *self._solve_or_refuse(x, sources, row))

    def coefficients(self, x: np.ndarray) -> np.ndarray:
        """Shape (blocks, sources, LANES), in scratch space that the next call overwrites.

        A sample with a coefficient of the wrong sign has NaN in place of its constant 1.
        """
        blocks = count_blocks(len(x))
        out = scratch("coefficients", blocks * self._rows).reshape(blocks, self._rows, LANES)
        out[:, self._one] = 1.0
        for index, (sampler, own) in enumerate(self._samplers):
            sampler.sample(as_kernel_input(x[:, own]), out, index * self._cells)
        for index in self._positive:
            least = out[:, index * self._cells : (index + 1) * self._cells].min(axis=1)
            out[:, self._one][least <= 0] = np.nan
        return out

    def _gradient(self, x: np.ndarray, row: int) -> tuple[float, np.ndarray]:
        quantity, slopes = self._solve_or_refuse(x, self._sources(x), row, self._slopes)
        lanes = np.repeat(np.pad(slopes, (0, self._rows - len(slopes)))[None, :, None], LANES, 2)
        return quantity, self._to_inputs(self.coefficients(x[None]), lanes, 1)[0]

    def _to_inputs(self, coefficients: np.ndarray, slopes: np.ndarray, count: int) -> np.ndarray:
        """Derivatives by cell become those by input; `slopes` is used up."""
        shares = [
            sampler.transpose(coefficients, slopes, index * self._cells, count)
            for index, (sampler, _) in enumerate(self._samplers)
        ]
        if len(shares) == 1:
            return shares[0]
        gradients = np.zeros((count, self.problem.dim))
        for share, (_, own) in zip(shares, self._samplers, strict=True):
            gradients[:, own] += share  # correlated fields have inputs in common
        return gradients

    def _sources(self, x: np.ndarray) -> np.ndarray:
        return self.coefficients(x[None])[0, :, 0].copy()

    def _by_field(self, sources: np.ndarray) -> np.ndarray:
        return sources[: self._one].reshape(-1, self._cells)

    def _solve_or_refuse(
        self, x: np.ndarray, sources: np.ndarray, row: int, solve: Solve | None = None
    ) -> tuple[float, np.ndarray]:
        try:
            if np.isfinite(sources).all():
                return (solve or self._solve)(sources)
        except Unsolvable:
            pass
        inputs = np.array2string(x, threshold=8, precision=4)
        raise FloatingPointError(
            f"sample {row} (inputs {inputs}) cannot be solved on the mesh of {self._cells} cells: "
            + self._cause(sources)
        )

    def _solution(self, sources: np.ndarray, quantity: float, dofs: np.ndarray) -> Solution:
        problem = self.problem
        fields = dict(zip(problem.coefficients.fields, self._by_field(sources), strict=True))
        solution = Solution(self.basis, dofs, fields, problem.unknown, quantity)
        return replace(solution, quantity=problem.quantity.measure(solution))

    def _cause(self, sources: np.ndarray) -> str:
        fields = dict(zip(self.problem.coefficients.fields, self._by_field(sources), strict=True))
        for name, values in fields.items():
            if not np.isfinite(values).all():
                return f"its {name} is not finite; check z and the spread of the field"
            if name in self.problem.coefficients.must_be_positive and values.min() <= 0:
                return (
                    f"its {name} falls to {values.min():.3g}; keep it positive, as a log-normal is"
                )
        spans = (f"{name} from {v.min():.3g} to {v.max():.3g}" for name, v in fields.items())
        return (
            f"a pivot is not positive or is lost in rounding ({', '.join(spans)}); coefficients "
            "must be positive and of less contrast, and the Dirichlet data must hold every part"
        )
