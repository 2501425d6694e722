"""The plain scikit-fem solve, one sample at a time, against which the fast one is judged."""

import numpy as np
from skfem import Basis, Mesh, condense, solve

from ._problem import LinearProblem, at_quadrature


class ReferenceSolver:
    """Reuses the basis, the fields' matrices, the boundary data and the quantity's weights."""

    def __init__(self, problem: LinearProblem, mesh: Mesh) -> None:
        self._problem = problem
        self._basis = Basis(mesh, problem.element)
        self._fields = {name: field.reference(mesh) for name, field in problem.fields.items()}
        self._fixed, values = problem.dirichlet(self._basis)
        self._lift = self._basis.zeros()
        self._lift[self._fixed] = values
        self._weights = problem.quantity(self._basis)

    def solution(self, z: np.ndarray) -> np.ndarray:
        problem, basis = self._problem, self._basis
        fields = zip(self._fields.items(), problem.inputs(), strict=True)
        given = {name: at_quadrature(basis, field(z[own])) for (name, field), own in fields}
        matrix = problem.stiffness.assemble(basis, **given)
        load = basis.zeros() if problem.load is None else problem.load.assemble(basis, **given)
        return solve(*condense(matrix, load, x=self._lift, D=self._fixed))

    def quantities(self, z: np.ndarray) -> np.ndarray:
        return np.array([self._weights @ self.solution(sample) for sample in z])
