"""The time of a sample by formula, since a clock would make runs differ.

The unit is what each unknown costs the fast solver in field, assembly and small fronts. The
constants are fitted to timings.
"""

import math

from ..equations._problem import EigenProblem, FormProblem, NonlinearProblem
from ..mesh._components import count_components
from ..mesh._hierarchy import MeshHierarchy
from ..mesh.elements._kinds import degree_of
from ..quantities._kept import Eigenvalue

MOST_FACTORISED = 50_000  # unknowns in 3-D; beyond them the fronts outgrow the memory
USUAL_ITERATIONS = 20  # of multigrid from nothing, on cells of good shape
GRADIENT_SOLVES = 8  # a lone sample with its adjoint, in samples of a batch that fills four lanes
_WORTH_ITERATING = 1.5  # a free choice: for less gain, a factor's sure time and digits are better
# The whole solution and its gauges over a sum alone; and a substitution's factors, by dimension.
_WHOLE, _SUBSTITUTION = 1.3, {1: 0.017, 2: 0.017, 3: 0.03}
# Over a Cholesky factor: LU with its check; all of Newton's steps; and Lanczos' steps for a mode.
_UNSYMMETRIC, _NEWTON, _LANCZOS = 2.5, 15.0, 8.0


def solve_times(problem: FormProblem, meshes: MeshHierarchy, level: int) -> tuple[float, float]:
    """Of a definite problem by factorisation and by multigrid; infinite if that is not on offer."""
    element, dimension = problem.element, meshes.coarsest.dim()
    unknowns, components = meshes.sizes[level].unknowns(element), count_components(element)
    direct = lane_time(unknowns, components, dimension)
    if dimension < 3:
        return direct, math.inf
    halved = not 0 < level <= len(meshes.finer)
    solves = _stages(problem, level) or 1  # multigrid gains nothing for the later ones
    iterative = solves * multigrid_time(unknowns, components, degree_of(element), halved)
    if unknowns > MOST_FACTORISED:
        return math.inf, iterative
    return direct, iterative if _WORTH_ITERATING * iterative < direct else math.inf


def sample_time(problem: FormProblem, meshes: MeshHierarchy, level: int, forms: str) -> float:
    """The `forms` are "symmetric", "unsymmetric" or "reassembled"."""
    unknowns, dimension = meshes.sizes[level].unknowns(problem.element), meshes.coarsest.dim()
    (direct, iterative), stages = solve_times(problem, meshes, level), _stages(problem, level)
    iterates = isinstance(problem, NonlinearProblem | EigenProblem)
    in_python = 2000 + 3 * unknowns if problem.quantity.needs_solution else 0
    if forms == "symmetric" and not iterates and iterative < direct:
        return (_WHOLE if problem.is_gauged else 1.0) * iterative + in_python
    if forms == "reassembled" or direct == math.inf:
        return plain_time(unknowns, dimension) * (1 + stages / 4)
    if isinstance(problem, NonlinearProblem):
        return _NEWTON * direct * (stages or 1) + in_python
    if isinstance(problem, EigenProblem):
        modes = (own.number for own in problem.quantity.every_part() if isinstance(own, Eigenvalue))
        return _LANCZOS * direct * max(modes, default=1) + in_python
    growth = unknowns ** (1 / 3) if dimension == 3 else math.log2(unknowns)
    whole = _WHOLE if stages or any(own.needs_gauge for own in problem.quantity.criteria) else 1.0
    own = whole * direct + stages * (_SUBSTITUTION[dimension] * growth) * unknowns
    first = 0 if problem.upstream is None else _WHOLE * direct
    return (1 if forms == "symmetric" else _UNSYMMETRIC) * own + first + in_python


def _stages(problem: FormProblem, level: int) -> int:
    return 2 * problem.time.steps_on(level) if problem.time else 0


def lane_time(unknowns: int, components: int, dimension: int) -> float:
    """The last term is the arithmetic of the large fronts."""
    if dimension == 1:
        return unknowns
    if dimension == 2:
        return unknowns + 0.042 * (components * unknowns) ** 1.5
    return unknowns + 0.02 * components * unknowns**2


def multigrid_time(unknowns: int, components: int, degree: int, halved: bool) -> float:
    """Levels that are not `halved` from the one before have more grids, and worse cells."""
    each = 45.0 if components == 1 else 95.0 * degree
    return 10_000 + each * (1 if halved else 1.8) * unknowns


def plain_time(unknowns: int, dimension: int) -> float:
    """Of assembly by scikit-fem and a sparse LU, with their overhead in Python."""
    return 60_000 + 300 * unknowns + 15 * lane_time(unknowns, 1, dimension)


def field_time(inputs: int, multiply_adds: int) -> float:
    """Drawing the inputs counts too: on coarse levels it takes longer than the solve."""
    return 1.0 * inputs + 0.004 * multiply_adds
