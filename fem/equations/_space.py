"""A linear problem on one mesh: its basis, its boundary data and the weights of its quantity."""

import numpy as np
from skfem import LinearForm, Mesh

from ..mesh._bases import facet_basis, is_on_axis
from ..mesh._components import Part, dofs_on
from ..mesh._regions import facets_of
from ._problem import LinearProblem


class Space:
    """The *sources* of a sample are each coefficient's cell values in turn, and then a 1."""

    def __init__(self, problem: LinearProblem, mesh: Mesh) -> None:
        self.problem, self.basis = problem, problem.basis(mesh)
        self.one = len(problem.coefficients.fields) * mesh.nelements
        # A fixed degree of freedom has the value lift * sources[lift_source].
        self.lift, self.lift_source = np.zeros(self.basis.N), np.full(self.basis.N, self.one)
        self.free = np.flatnonzero(~self._fix())
        self.loads = [(form, self.basis) for form in problem.loads]
        for condition in problem.neumann:
            assert condition.boundary is not None
            facets = facets_of(mesh, condition.boundary)
            if np.isin(facets, self.held(condition.part)).all():
                raise ValueError(f"{condition.boundary!r} has both Dirichlet and Neumann data")
            if condition.value != 0 and is_on_axis(self.basis, facets):
                raise ValueError(
                    f"the load on {condition.boundary!r:.80} would do nothing, since that boundary "
                    "is the axis and has no area; mesh the well or the pile with its radius and "
                    "load its wall, or state a source in the cells along the axis"
                )
            self.loads.append((LinearForm(condition.load), facet_basis(self.basis, facets)))
        self.weights = problem.quantity.weights(self.basis)
        self.flux = problem.quantity.tests(self.basis, self.held)

    def _fix(self) -> np.ndarray:
        basis, coefficients = self.basis, self.problem.coefficients
        fixed = np.zeros(basis.N, bool)
        for condition in self.problem.dirichlet:
            assert condition.boundary is not None
            dofs = dofs_on(basis, facets_of(basis.mesh, condition.boundary), condition.part)
            fixed[dofs], value = True, condition.value
            if not isinstance(value, str):
                self.lift[dofs] = condition.known(basis.doflocs[:, dofs])
                self.lift_source[dofs] = self.one
            elif coefficients.is_uniform(value):
                self.lift[dofs] = 1.0
                self.lift_source[dofs] = list(coefficients.fields).index(value) * basis.nelems
            else:
                raise ValueError(f"Dirichlet data may be a random scalar, but {value!r} is a field")
        return fixed

    def held(self, part: Part) -> np.ndarray:
        """The facets on which a part of the unknown has Dirichlet data."""
        own = (c.boundary for c in self.problem.dirichlet if c.part == part)
        facets = [facets_of(self.basis.mesh, boundary) for boundary in own if boundary is not None]
        return np.unique(np.concatenate([np.empty(0, int), *facets]))
