"""A problem on one mesh: its basis, its boundary data and the weights of its quantity."""

from functools import cached_property
from typing import Any

import numpy as np
from skfem import Basis, Mesh

from ..mesh._bases import facet_basis, is_on_axis, like
from ..mesh._components import Part, dofs_on
from ..mesh._regions import facets_of
from ..mesh.elements._kinds import is_nodal
from ._conditions import Condition
from ._problem import FormProblem


class Space:
    """The *sources* of a sample are each coefficient's cell values in turn, and then a 1.

    The solution of an upstream problem follows, and then whatever a solver derives from those.
    """

    def __init__(self, problem: FormProblem, mesh: Mesh) -> None:
        self.problem, self.basis = problem, problem.basis(mesh)
        self.one = len(problem.coefficients.fields) * mesh.nelements
        self.upstream = problem.upstream and problem.upstream.basis(mesh)
        self.size = self.one + 1 + (self.upstream.N if self.upstream else 0)
        # A fixed degree of freedom has the value lift * sources[lift_source], unless it varies.
        self.lift, self.lift_source = np.zeros(self.basis.N), np.full(self.basis.N, self.one)
        self.holder = np.full(self.basis.N, -1)  # the Dirichlet condition that sets it
        for number, condition in enumerate(problem.dirichlet):
            self._fix(number, condition)
        self.free = np.flatnonzero(self.holder < 0)
        self.forms = [(problem.stiffness, self.basis)]
        for boundary, form in problem.boundary_forms:
            self.forms.append((form, self._surface("a boundary form", boundary, Part(), True)))
        self.loads = [(form, self.basis) for form in problem.loads]
        self.loads += [(own.form, self.loaded_by(own)) for own in problem.neumann]
        self.weights = problem.quantity.weights(self.basis)
        self.flux = problem.quantity.tests(self.basis, self)

    def first_source(self, coefficient: str) -> int:
        return int(list(self.problem.coefficients.fields).index(coefficient) * self.basis.nelems)

    def held(self, part: Part) -> np.ndarray:
        """The facets on which a part of the unknown has Dirichlet data."""
        conditions = [own for own in self.problem.dirichlet if own.dof in (None, "u")]
        return self._facets(own.boundary for own in conditions if own.part == part)

    def with_forms(self) -> np.ndarray:
        """The facets that have a boundary form."""
        return self._facets(boundary for boundary, _ in self.problem.boundary_forms)

    def loaded_by(self, condition: Condition) -> Basis:
        if condition.boundary is None:
            return self.basis
        acts = condition.value != 0
        return self._surface("Neumann data", condition.boundary, condition.part, acts)

    def solved_before(self, basis: Basis) -> dict[str, tuple[Basis, int]]:
        """By its name, the upstream solution's basis at the same points, and its first source."""
        if self.upstream is None or self.problem.upstream is None:
            return {}
        return {self.problem.upstream.unknown: (like(basis, self.upstream), self.one + 1)}

    @cached_property
    def typical_values(self) -> np.ndarray:
        """For each coefficient, the value of largest size in a sample near the median."""
        coefficients, mesh = self.problem.coefficients, self.basis.mesh
        x = coefficients.to_physical(np.full((1, coefficients.dim), 0.1))[0]
        cells = np.arange(0, mesh.nelements, 1 + mesh.nelements // 1000)
        rows = (
            coefficients.fields[name].reference(mesh, cells)(x[own])
            for name, own in coefficients.inputs().items()
        )
        return np.array([row[abs(row).argmax()] for row in rows], float)

    def _facets(self, boundaries: Any) -> np.ndarray:
        facets = [facets_of(self.basis.mesh, boundary) for boundary in boundaries]
        return np.unique(np.concatenate([np.empty(0, int), *facets]))

    def _surface(self, what: str, boundary: Any, part: Part, acts: bool) -> Basis:
        facets = facets_of(self.basis.mesh, boundary)
        if np.isin(facets, self.held(part)).all() and is_nodal(self.problem.element):
            raise ValueError(f"{boundary!r} has both Dirichlet and {what}")
        if acts and is_on_axis(self.basis, facets):
            raise ValueError(
                f"{what} on {boundary!r:.80} would do nothing, since that boundary is the axis and "
                "has no area; mesh the well or the pile with its radius and load its wall, or "
                "state a source in the cells along the axis"
            )
        return facet_basis(self.basis, facets)

    def _fix(self, number: int, condition: Condition) -> None:
        basis, coefficients, value = self.basis, self.problem.coefficients, condition.value
        assert condition.boundary is not None
        facets = facets_of(basis.mesh, condition.boundary)
        dofs = dofs_on(basis, facets, condition.part, condition.dof)
        if not len(dofs) or (value != 0 and not np.isfinite(basis.doflocs[:, dofs]).all()):
            raise ValueError(
                f"the element has no values at points of {condition.boundary!r:.80} to set; use a "
                "Lagrange element, or impose the value by a boundary form"
            )
        self.holder[dofs], self.lift[dofs], self.lift_source[dofs] = number, 0.0, self.one
        if isinstance(value, str):
            if not coefficients.is_uniform(value):
                raise ValueError(f"Dirichlet data may be a random scalar, but {value!r} is a field")
            self.lift[dofs], self.lift_source[dofs] = 1.0, self.first_source(value)
        elif not condition.varies:
            self.lift[dofs] = condition.known(basis.doflocs[:, dofs])
