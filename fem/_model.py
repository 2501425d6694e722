"""A linear PDE on a hierarchy of nested meshes, as a model for the estimators."""

import threading
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from skfem import Mesh

from ._level import Level
from ._problem import LinearProblem
from ._sizes import MAX_UNKNOWNS, Entities, solve_time
from ._solution import Solution


class LinearModel:
    """G = threshold - quantity, on a mesh that each level refines once more.

    Levels are built when first needed and left out of a pickle. Threads may share a model.
    """

    def __init__(self, problem: LinearProblem, mesh: Mesh, levels: int, threshold: float) -> None:
        if not _is_whole(levels) or levels < 1:
            raise ValueError(f"levels must be a whole number of at least 1, not {levels!r}")
        self.dim, self.levels = problem.dim, int(levels)
        self._problem, self._coarsest, self._threshold = problem, mesh, threshold
        self._unknowns = _count_unknowns(problem, mesh, self.levels)
        self._built: dict[int, Level] = {}
        self._building = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._problem, self._coarsest, self.levels, self._threshold)

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.dim} inputs, unknowns by level {self._unknowns}>"

    def evaluate(self, z: ArrayLike, level: int) -> np.ndarray:
        """G for standard normal inputs of shape (n, dim); no value depends on the other rows."""
        level, z = self._checked_level(level), _real(z)
        if z.ndim != 2 or z.shape[1] != self.dim:
            raise ValueError(f"z must have shape (n, {self.dim}), not {z.shape}")
        return self._threshold - self._level(level).quantities(z) if len(z) else np.empty(0)

    def solve(self, z: ArrayLike, level: int) -> Solution:
        """The mesh, coefficients and solution of one sample, of shape (dim,)."""
        level, z = self._checked_level(level), _real(z)
        if z.shape not in ((self.dim,), (1, self.dim)):
            raise ValueError(f"z must be one sample, of shape ({self.dim},), not {z.shape}")
        return self._level(level).solve(z.ravel())

    def unknowns(self, level: int) -> int:
        """The number of degrees of freedom, those with Dirichlet data included."""
        return self._unknowns[self._checked_level(level)]

    def cost(self, level: int) -> float:
        """The time of a sample in a large batch, as a multiple of level 0's, by a formula."""
        dimension = self._coarsest.dim()
        own, base = (solve_time(self.unknowns(k), self.dim, dimension) for k in (level, 0))
        return own / base

    def _level(self, level: int) -> Level:
        if level not in self._built:
            with self._building:
                if level not in self._built:
                    self._built[level] = Level(self._problem, self._coarsest.refined(level))
        return self._built[level]

    def _checked_level(self, level: int) -> int:
        if not _is_whole(level) or not 0 <= level < self.levels:
            last = self.levels - 1
            raise ValueError(f"level must be a whole number from 0 to {last}, not {level!r}")
        return int(level)


def _is_whole(number: object) -> bool:
    return isinstance(number, Integral) and not isinstance(number, bool)


def _real(z: ArrayLike) -> np.ndarray:
    try:
        array = np.asarray(z)
    except ValueError as error:
        raise ValueError("z must be an array whose rows all have one length") from error
    if array.dtype.kind not in "fiu":
        raise ValueError(f"z must hold real numbers, not {array.dtype}")
    return array


def _count_unknowns(problem: LinearProblem, mesh: Mesh, levels: int) -> list[int]:
    entities, limit, counts = Entities.of(mesh), MAX_UNKNOWNS[mesh.dim()], []
    for level in range(levels):
        counts.append(entities.unknowns(problem.element))
        if counts[-1] > limit:
            remedy = f"use levels={level} or fewer" if level else "use a coarser mesh"
            raise ValueError(
                f"levels={levels} is too many: level {level} would have {counts[-1]:,} unknowns, "
                f"and the limit is {limit:,}; {remedy}"
            )
        entities = entities.refined()
    return counts
