"""Which solver a level of a symmetric linear problem gets, and what a sample then costs.

Formulas decide, and counts of iterations on fixed samples; never a clock.
"""

from contextlib import suppress

from ..equations._problem import LinearProblem
from ..mesh._components import count_components
from ..mesh._hierarchy import MeshHierarchy
from ._iterative_level import IterativeLevel
from ._lane_level import LaneLevel
from ._level import Level
from ._sparse_levels import MultigridLevel
from ._times import MOST_FACTORISED, USUAL_ITERATIONS, lane_time, multigrid_time
from .multigrid._tuning import NoMultigridError, Place

_NEVER = float("inf")
_WORTH_ITERATING = 1.5  # a free choice: for less gain, a factor's sure time and digits are better


def fast_level(problem: LinearProblem, meshes: MeshHierarchy, level: int) -> Level:
    direct, iterative = solve_times(problem, meshes, level)
    if iterative < direct:
        with suppress(NoMultigridError):
            return IterativeLevel(
                problem, Place(meshes, level, USUAL_ITERATIONS * direct / iterative)
            )
    return (MultigridLevel if direct == _NEVER else LaneLevel)(problem, meshes.mesh(level))


def fast_time(problem: LinearProblem, meshes: MeshHierarchy, level: int) -> float:
    unknowns = meshes.sizes[level].unknowns(problem.element)
    in_python = 2000 + 3 * unknowns if problem.quantity.needs_solution else 0
    return min(solve_times(problem, meshes, level)) + in_python


def is_compiled(problem: LinearProblem, meshes: MeshHierarchy) -> bool:
    """Whether compiled code does the work on all levels."""
    return not problem.quantity.needs_solution


def solve_times(
    problem: LinearProblem, meshes: MeshHierarchy, level: int, solves: int = 1
) -> tuple[float, float]:
    """Of a sample by factorisation, and by multigrid, which gains nothing for later `solves`."""
    element, dimension = problem.element, meshes.coarsest.dim()
    unknowns, components = meshes.sizes[level].unknowns(element), count_components(element)
    direct = lane_time(unknowns, components, dimension)
    if dimension == 2:
        return direct, _NEVER
    halved = not 0 < level <= len(meshes.finer)
    iterative = solves * multigrid_time(unknowns, components, element.maxdeg, halved)
    if unknowns > MOST_FACTORISED:
        return _NEVER, iterative
    return direct, iterative if _WORTH_ITERATING * iterative < direct else _NEVER
