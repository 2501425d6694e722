"""Which solver a level of a symmetric linear problem gets, and what a sample then costs."""

from ..equations._problem import LinearProblem
from ..mesh._components import count_components
from ..mesh._hierarchy import MeshHierarchy
from ._lane_level import LaneLevel
from ._level import Level
from ._sparse_levels import MultigridLevel
from ._times import MOST_FACTORISED, lane_time, multigrid_time


def fast_level(problem: LinearProblem, meshes: MeshHierarchy, level: int) -> Level:
    kind = MultigridLevel if _needs_multigrid(problem, meshes, level) else LaneLevel
    return kind(problem, meshes.mesh(level))


def fast_time(problem: LinearProblem, meshes: MeshHierarchy, level: int) -> float:
    unknowns = meshes.sizes[level].unknowns(problem.element)
    components = count_components(problem.element)
    if _needs_multigrid(problem, meshes, level):
        return multigrid_time(unknowns, components)
    in_python = 2000 + 3 * unknowns if problem.quantity.needs_solution else 0
    return lane_time(unknowns, components, meshes.coarsest.dim()) + in_python


def is_compiled(problem: LinearProblem, meshes: MeshHierarchy) -> bool:
    """Whether compiled code does the work on all levels."""
    return not (problem.quantity.needs_solution or _needs_multigrid(problem, meshes, -1))


def _needs_multigrid(problem: LinearProblem, meshes: MeshHierarchy, level: int) -> bool:
    unknowns = meshes.sizes[level].unknowns(problem.element)
    return meshes.coarsest.dim() == 3 and unknowns > MOST_FACTORISED
