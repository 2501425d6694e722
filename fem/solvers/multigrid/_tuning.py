"""Choosing a level's grids by trial, on the median and one other fixed sample."""

import math
from typing import NamedTuple

import numpy as np
from skfem import Mesh

from ...equations._problem import Problem
from ...mesh._hierarchy import MeshHierarchy
from ...mesh.elements._kinds import is_plain
from .._times import USUAL_ITERATIONS
from ._matrix import BorderedMatrix
from ._solver import Multigrid
from ._transfers import interpolations, transfers


class NoMultigridError(ArithmeticError):
    """The cycle does not solve typical samples, or too slowly."""


class Place(NamedTuple):
    """A level among its model's meshes, and the iterations beyond which a factor is faster."""

    meshes: MeshHierarchy
    level: int
    most_iterations: float


def tuned(
    matrix: BorderedMatrix, problem: Problem, mesh: Mesh, place: Place, block: np.ndarray
) -> Multigrid:
    """The meshes make the best grids, unless their cells are stretched; aggregates then may.

    `block` holds the coefficients of `Sources.trial`.
    """
    median, element = block[:, 0].copy(), problem.element
    plain = np.where(np.arange(len(block)) > matrix.one, median, 1.0)
    by_field = median[: len(problem.coefficients.fields) * mesh.nelements].reshape(
        -1, mesh.nelements
    )
    plain[: by_field.size] = np.repeat(abs(by_field).max(axis=1), mesh.nelements)
    if not np.isfinite(median).all() or not matrix.count:
        raise NoMultigridError
    typical, best, least = matrix.at(median), None, math.inf
    if not typical.diagonal().min() > 0:
        raise NoMultigridError
    for depth in dict.fromkeys([place.level if is_plain(element) and element.nodal_dofs else 0, 0]):
        steps = interpolations(
            place.meshes, depth, mesh, element.maxdeg if is_plain(element) else 1
        )
        solver = Multigrid(matrix, transfers(typical, matrix.unknowns, steps), plain)
        work = solver.trial(block)
        if work < least and solver.iterations <= place.most_iterations:
            best, least = solver, work
            if solver.iterations <= 1.5 * USUAL_ITERATIONS:
                break
    if best is None:
        raise NoMultigridError
    return best
