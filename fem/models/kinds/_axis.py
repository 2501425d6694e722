"""Data on the axis of a body of revolution, where a line cannot hold what a surface can."""

import numpy as np

from ...equations._problem import NonlinearProblem
from ...equations._space import Space
from ...equations._system import local_form
from ...mesh._bases import in_parts, is_on_axis
from ...mesh._components import is_component
from ...mesh._regions import facets_of

_HELD = 0.01  # of a cell's diagonal: a term in 1 / r**2 gives a constant about as much energy


def axis_caveats(space: Space) -> tuple[str, ...]:
    """A value on the axis holds only if the form has a term in 1 / r**2, as a hoop strain has."""
    basis, found = space.basis, []
    if (
        not space.problem.axisymmetric
        or space.upstream
        or isinstance(space.problem, NonlinearProblem)
    ):
        return ()
    values = space.typical_values[:, None].repeat(basis.nelems, axis=1)
    for condition in space.problem.dirichlet:
        assert condition.boundary is not None
        if not is_on_axis(basis, facets := facets_of(basis.mesh, condition.boundary)):
            continue
        parts = (local_form(space, space.problem.stiffness, b, values) for _, b in in_parts(basis))
        cells = basis.mesh.f2t[0, facets]
        local = np.concatenate(list(parts), axis=2)[..., cells]
        constant = 1.0 * is_component(basis, *condition.part)[basis.element_dofs[:, cells]]
        energy = np.einsum("ic,ijc,jc", constant, local, constant)
        if abs(energy) < _HELD * abs(np.einsum("ic,iic", constant, local)):
            found.append(
                f"The value on {condition.boundary!r:.80} is on the axis, which has no area: its "
                "hold fades as the mesh is refined, too slowly for the error bar to show. Mesh the "
                "well or the pile with its radius, or leave the axis without data."
            )
    return tuple(dict.fromkeys(found))
