"""Solve, estimate, mark and halve, with a level kept whenever the mesh has grown enough."""

import sys

import numpy as np
from skfem import Element, Mesh

from ...equations._problem import LinearProblem
from ...equations._space import Space
from ...mesh._bisection import bisected
from ...mesh._hierarchy import MeshHierarchy
from ...mesh._sizes import Entities, too_large
from ...solvers._choice import build_level
from ...solvers._sparse_solver import Unsolvable
from ._indicators import Indicators, Shares
from ._samples import Samples

# In unknowns from level to level, by dimension. The error of P1 falls as unknowns^(-2 / dimension)
# at best: fourfold a level in 2-D, as on uniform levels, and more than twofold in 3-D.
GROWTH = {2: 4.0, 3: 3.0}
# Unless `levels` is given: the most unknowns, by dimension, and the least and most levels. Free
# choices, for a set-up of seconds in 2-D and about a minute in 3-D.
_DEFAULT_UNKNOWNS, _FEWEST_LEVELS, MOST_LEVELS = {2: 100_000, 3: 300_000}, 3, 7
# Solves a level, and bisections after each. A singularity takes many small steps, which only small
# meshes can afford. Free choices.
_SOLVES, _SOLVES_IF_LARGE, _BISECTIONS, _LARGE = 5, 2, 2, 30_000
# Of the error, spread evenly over the coarsest cells, so that none stays whole because the samples
# happen to show nothing there; more if transient, since only the end is seen. Free choices.
_EVEN_SHARE, _EVEN_SHARE_IN_TIME = 0.1, 1.0
_INNER = {2: Entities(1, 3, 2, 0), 3: Entities(1, 7, 12, 6)}  # for each vertex of a fine mesh


def planned_sizes(element: Element, mesh: Mesh, levels: int | None) -> list[Entities]:
    """About those that the levels will have; refuses too many before any is made."""
    first, growth = Entities.of(mesh), GROWTH[mesh.dim()]
    sizes, inner = [first], _INNER[mesh.dim()]
    vertices = first.unknowns(element) / inner.unknowns(element)
    for level in range(1, levels or MOST_LEVELS):
        v, e, f, t = (round(vertices * growth**level) * count for count in inner[:4])
        sizes.append(Entities(v, e, f, t))
        excess = too_large(sizes, element)
        if excess and levels:
            raise ValueError(
                f"levels={levels} is too many: level {level} {excess}; use levels={level} or fewer"
            )
        enough = sizes[-1].unknowns(element) > _DEFAULT_UNKNOWNS[mesh.dim()]
        if excess or (not levels and enough and level >= _FEWEST_LEVELS):
            return sizes[:level]
    return sizes


def adapted(problem: LinearProblem, mesh: Mesh, levels: int, z: np.ndarray) -> MeshHierarchy:
    """`z` are the samples, as inputs of the problem on `mesh` alone."""
    samples, element, dimension = Samples(problem, mesh, z), problem.element, mesh.dim()
    meshes, parents = [mesh], list[np.ndarray]()
    first, coarsest = Entities.of(mesh).unknowns(element), np.arange(mesh.nelements)
    volumes = np.ones(mesh.nelements)  # as shares of the coarsest cells'
    order = 1 + 2 * element.maxdeg / dimension  # a cell's error, as a power of its volume
    even_share = _EVEN_SHARE_IN_TIME if problem.time else _EVEN_SHARE
    for level in range(1, levels):
        above = np.arange(mesh.nelements)
        if mesh.nelements >= _LARGE and sys.stderr is not None and sys.stderr.isatty():
            print(f"Adapting the mesh: level {level} of {levels - 1}.", file=sys.stderr, flush=True)
        solves = _SOLVES if mesh.nelements < _LARGE else _SOLVES_IF_LARGE
        for step in range(solves * _BISECTIONS):
            if step % _BISECTIONS == 0:
                own_levels, own_parents = (
                    ([*meshes, mesh], [*parents, above]) if step else (meshes, parents)
                )
                so_far = MeshHierarchy.of(own_levels, element, len(own_levels), own_parents)
                residual, detail = _shares(samples, so_far, mesh, coarsest)
                even = volumes**order
                residual += (even_share * (residual + detail).sum() or 1.0) * even / even.sum()
            wanted = first * GROWTH[dimension] ** level / Entities.of(mesh).unknowns(element)
            growth = max(wanted, 1.1) ** (1 / (solves * _BISECTIONS - step))
            # Halving a cell removes about half as much of a rough field's error as of the other.
            mesh, own, shares = bisected(mesh, residual + detail / 2, growth)
            above, coarsest, volumes = above[own], coarsest[own], volumes[own] * shares
            residual = residual[own] * shares**order
            detail = detail[own] * shares ** (1 + 1 / dimension)
        meshes.append(mesh)
        parents.append(above.astype(np.int32))
    return MeshHierarchy.of(meshes, element, levels, parents).lean()


def _shares(samples: Samples, meshes: MeshHierarchy, mesh: Mesh, coarsest: np.ndarray) -> Shares:
    """On the last of the `meshes`, which is `mesh`. Each sample counts alike."""
    values = samples.on(mesh, coarsest)
    problem, last = samples.frozen(values[0]), len(meshes.sizes) - 1
    sources = np.c_[values.reshape(len(values), -1), np.ones(len(values))]
    try:
        pairs = build_level(problem, meshes, last).with_adjoints(sources)
    except Unsolvable:
        raise FloatingPointError(
            "a typical sample cannot be solved, so there is nothing to adapt the mesh to; "
            "coefficients must be positive, and the Dirichlet data must hold every part"
        ) from None
    indicators, roughness = Indicators(Space(problem, mesh)), samples.roughness(mesh)
    total = np.zeros((2, mesh.nelements))
    for own, pair in zip(values, pairs, strict=True):
        shares = np.nan_to_num(indicators.of(own, *pair, roughness))
        total += shares / (shares.sum() or 1.0)
    return Shares(*total)
