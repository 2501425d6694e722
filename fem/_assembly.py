"""The assembly map: every entry of a level's system as a weighted sum of cell coefficients."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from skfem import Basis
from skfem.assembly import Form

from ._problem import LinearProblem, at_quadrature

BORDER = 2  # rows after the unknowns: the load, then the quantity
_ROUNDING = 1e-14  # an entry this far below its neighbours on the diagonal is a zero

_Terms = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]  # rows, columns, sources, weights


@dataclass(frozen=True)
class AssemblyMap:
    """Terms `M[row, column] += weight * coefficients[source]` of the bordered lower triangle.

    The coefficients are each field's cell values in turn, and then a 1 for constant terms.
    """

    rows: np.ndarray
    columns: np.ndarray
    sources: np.ndarray
    weights: np.ndarray
    free: np.ndarray  # the degree of freedom of each unknown
    points: np.ndarray  # and its place
    lift: np.ndarray  # the Dirichlet values, and zero elsewhere

    @property
    def unknowns(self) -> int:
        return len(self.free)


def assembly_map(problem: LinearProblem, basis: Basis) -> AssemblyMap:
    fixed, values = problem.dirichlet(basis)
    if len(fixed) == 0:
        raise ValueError("dirichlet fixes no degree of freedom, so the solution is not unique")
    lift = np.zeros(basis.N)
    lift[fixed] = values
    free = np.setdiff1d(np.arange(basis.N), fixed)
    number = np.full(basis.N, -1)
    number[free] = np.arange(len(free))
    parts = [_selected(*part) for part in _terms(problem, basis, number, lift)]
    rows, columns, sources, weights = map(np.concatenate, zip(*parts, strict=True))
    return AssemblyMap(rows, columns, sources, weights, free, basis.doflocs[:, free], lift)


def _terms(
    problem: LinearProblem, basis: Basis, number: np.ndarray, lift: np.ndarray
) -> Iterator[tuple]:
    """Terms as arrays to broadcast; a fixed degree of freedom has the number -1."""
    load_row, constant = number.max() + 1, len(problem.fields) * basis.nelems
    local = number[basis.element_dofs]
    for sources, matrices in _by_coefficient(problem, problem.stiffness, basis, "stiffness"):
        matrices = _symmetric(matrices.reshape(basis.Nbfun, basis.Nbfun, -1))
        yield local[:, None], local[None, :], sources, matrices
        yield load_row, local, sources, -np.einsum("ijc,jc->ic", matrices, lift[basis.element_dofs])
    if problem.load is not None:
        for sources, loads in _by_coefficient(problem, problem.load, basis, "load"):
            yield load_row, local, sources, loads.reshape(basis.Nbfun, -1)
    weights = problem.quantity(basis)
    yield load_row + 1, number, constant, -weights
    yield load_row + 1, load_row, constant, np.array([np.sum(weights * lift)])


def _selected(*term: np.ndarray) -> _Terms:
    rows, columns, sources, weights = np.broadcast_arrays(*term)
    keep = (columns >= 0) & (rows >= columns) & (weights != 0)
    return rows[keep], columns[keep], sources[keep], weights[keep]


def _by_coefficient(
    problem: LinearProblem, form: Form, basis: Basis, name: str
) -> list[tuple[np.ndarray, np.ndarray]]:
    """A form's cell matrices or vectors for each field at 1, then for its constant part."""
    count, cells = len(problem.fields), basis.nelems

    def local(values: np.ndarray) -> np.ndarray:
        fields = zip(problem.fields, values, strict=True)
        given = {field: at_quadrature(basis, row) for field, row in fields}
        return form.elemental(basis, **given).data.reshape(-1, cells)

    constant = local(np.zeros((count, cells)))
    units = [local(np.outer(unit, np.ones(cells))) - constant for unit in np.eye(count)]
    trial = np.random.default_rng(0).lognormal(size=(count, cells))
    actual = local(trial)
    expected = constant + sum(row * unit for row, unit in zip(trial, units, strict=True))
    if not np.all(abs(actual - expected) <= 1e-10 * abs(actual).max(axis=0)):
        raise ValueError(f"{name} must be finite, and linear in the fields {list(problem.fields)}")
    sources = [*np.arange(count * cells).reshape(count, cells), np.array(count * cells)]
    return list(zip(sources, [*units, constant], strict=True))


def _symmetric(matrices: np.ndarray) -> np.ndarray:
    """Check the cell matrices, and clear what only rounding kept from being zero."""
    if np.any(abs(matrices - matrices.swapaxes(0, 1)) > 1e-10 * abs(matrices).max(axis=(0, 1))):
        raise ValueError("stiffness must be a symmetric form")
    scale = np.sqrt(abs(np.einsum("iic->ic", matrices)))
    return np.where(abs(matrices) > _ROUNDING * scale[:, None] * scale[None, :], matrices, 0.0)
