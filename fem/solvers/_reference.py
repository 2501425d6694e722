"""The plain scikit-fem solve, one sample at a time, against which the fast one is judged."""

import numpy as np
from skfem import Mesh, condense, solve

from ..equations._problem import LinearProblem
from ..equations._space import Space


class ReferenceSolver:
    """Reuses the basis, the fields' matrices, the boundary data and the quantity's weights."""

    def __init__(self, problem: LinearProblem, mesh: Mesh) -> None:
        self._problem, self._space = problem, Space(problem, mesh)
        fields, cells = problem.coefficients.fields, np.arange(mesh.nelements)
        inputs = problem.coefficients.inputs()
        self._fields = [(fields[name].reference(mesh, cells), inputs[name]) for name in fields]

    def solution(self, z: np.ndarray) -> np.ndarray:
        return self._solve(self._problem.coefficients.to_physical(z[None])[0])[1]

    def quantities(self, z: np.ndarray) -> np.ndarray:
        """A flux is the bare residual, with no care for where two held boundaries meet."""
        return np.array([self._solve(x)[0] for x in self._problem.coefficients.to_physical(z)])

    def _solve(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        space, given = self._space, self._problem.coefficients.given
        values = np.array([field(x[own]) for field, own in self._fields])
        matrix = sum(form.assemble(basis, **given(basis, values)) for form, basis in space.forms)
        loads = (form.assemble(basis, **given(basis, values)) for form, basis in space.loads)
        load, lift = sum(loads, space.basis.zeros()), np.append(values, 1)[space.lift_source]
        u = solve(*condense(matrix, load, x=space.lift * lift, I=space.free))
        if space.flux is not None:
            return space.flux.shares @ (load - matrix @ u), u
        return np.nan if space.weights is None else space.weights @ u, u
