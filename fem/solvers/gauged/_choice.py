"""Which method a gauged level gets, and what a sample then costs."""

import math
from contextlib import suppress

from ...equations._problem import LinearProblem
from ...mesh._components import count_components
from ...mesh._hierarchy import MeshHierarchy
from ...quantities._quantity import Several
from .._choice import solve_times
from .._times import USUAL_ITERATIONS, lane_time, plain_time
from ..multigrid._tuning import NoMultigridError, Place
from ._level import GaugedLevel

# Fitted to timings, in the units of `_times`: the whole solution and its gauges over a sum alone,
# and the factors of a substitution in 2-D and in 3-D.
_WHOLE, _IN_PLANE, _IN_SPACE = 1.3, 0.017, 0.03


def gauged_level(
    problem: LinearProblem, meshes: MeshHierarchy, level: int, fast: bool
) -> GaugedLevel:
    mesh, (direct, iterative) = meshes.mesh(level), _times(problem, meshes, level)
    if fast and iterative < direct:
        with suppress(NoMultigridError):
            place = Place(meshes, level, USUAL_ITERATIONS * direct / iterative)
            return GaugedLevel(problem, mesh, level, "lanes", place)
    method = "lanes" if direct < math.inf else "multigrid"
    return GaugedLevel(problem, mesh, level, method if fast else "lu")


def _times(problem: LinearProblem, meshes: MeshHierarchy, level: int) -> tuple[float, float]:
    return solve_times(
        problem, meshes, level, 2 * problem.time.steps_on(level) if problem.time else 1
    )


def gauged_time(problem: LinearProblem, meshes: MeshHierarchy, level: int, fast: bool) -> float:
    unknowns, dimension = meshes.sizes[level].unknowns(problem.element), meshes.coarsest.dim()
    stages = 2 * problem.time.steps_on(level) if problem.time else 0
    components = count_components(problem.element)
    if not fast:
        return plain_time(unknowns, dimension) * (1 + stages / 4)
    direct, iterative = _times(problem, meshes, level)
    if iterative < direct:
        return _WHOLE * iterative
    each = _IN_PLANE * math.log2(unknowns) if dimension == 2 else _IN_SPACE * unknowns ** (1 / 3)
    in_python = 2000 + 3 * unknowns if problem.quantity.needs_solution else 0
    quantity = problem.quantity
    parts = quantity.parts if isinstance(quantity, Several) else [quantity]
    whole = _WHOLE if stages or any(part.needs_gauge for part in parts) else 1.0
    return whole * lane_time(unknowns, components, dimension) + stages * each * unknowns + in_python
