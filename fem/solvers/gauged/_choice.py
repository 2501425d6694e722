"""Which method a gauged level gets, and what a sample then costs."""

import math

from ...equations._problem import LinearProblem
from ...mesh._components import count_components
from ...mesh._hierarchy import MeshHierarchy
from ...quantities._quantity import Several
from .._times import MOST_FACTORISED, lane_time, plain_time

# Fitted to timings, in the units of `_times`: the whole solution and its gauges over a sum alone,
# and the factors of a substitution in 2-D and in 3-D.
_WHOLE, _IN_PLANE, _IN_SPACE = 1.3, 0.017, 0.03
_BY_MULTIGRID = 1500.0  # for each unknown and component


def gauged_method(problem: LinearProblem, meshes: MeshHierarchy, level: int) -> str:
    unknowns = meshes.sizes[level].unknowns(problem.element)
    return "multigrid" if meshes.coarsest.dim() == 3 and unknowns > MOST_FACTORISED else "lanes"


def gauged_time(problem: LinearProblem, meshes: MeshHierarchy, level: int, fast: bool) -> float:
    unknowns, dimension = meshes.sizes[level].unknowns(problem.element), meshes.coarsest.dim()
    stages = 2 * problem.time.steps_on(level) if problem.time else 0
    components = count_components(problem.element)
    if not fast:
        return plain_time(unknowns, dimension) * (1 + stages / 4)
    if gauged_method(problem, meshes, level) != "lanes":
        return _BY_MULTIGRID * components * unknowns * (1 + stages)
    each = _IN_PLANE * math.log2(unknowns) if dimension == 2 else _IN_SPACE * unknowns ** (1 / 3)
    in_python = 2000 + 3 * unknowns if problem.quantity.needs_solution else 0
    quantity = problem.quantity
    parts = quantity.parts if isinstance(quantity, Several) else [quantity]
    whole = _WHOLE if stages or any(part.needs_gauge for part in parts) else 1.0
    return whole * lane_time(unknowns, components, dimension) + stages * each * unknowns + in_python
