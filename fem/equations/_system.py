"""A level's equations and quantity, cell by cell, as multiples of a sample's sources."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from skfem import Basis
from skfem.assembly import Form

from ..mesh._bases import in_parts
from ..quantities._quantity import FluxTests
from ._layers import layer_of
from ._linearity import require_linear
from ._space import Space

# An entry this far below its neighbours on the diagonal is a zero: some fifty roundings.
_ROUNDING = 1e-14
# Relative. A free choice: above the rounding of assembly, below a nonlinearity that matters.
_AGREEMENT = 1e-10


class UnsuitableFormError(ValueError):
    """A form that the assembly map cannot stand for."""


class Piece(NamedTuple):
    """Cell c adds `values[..., c] * sources[source[c]]` at the degrees of freedom `dofs[:, c]`."""

    source: np.ndarray
    dofs: np.ndarray
    values: np.ndarray


@dataclass(frozen=True)
class System:
    """`stiffness @ u = loads`, and the quantity is `functional . u` plus the sum of `offsets`."""

    stiffness: list[Piece]
    loads: list[Piece]
    functional: list[Piece]
    offsets: list[Piece]
    free: np.ndarray
    lift: np.ndarray
    lift_source: np.ndarray
    points: np.ndarray  # of every degree of freedom
    one: int  # the source that is 1


def linear_system(space: Space) -> System:
    """The system of every sample, if the forms are symmetric and linear in the coefficients."""
    sizes = typical_sizes(space)
    return system_of(space, lambda form, basis: _by_coefficient(space, form, basis, sizes))


def frozen_system(space: Space, values: np.ndarray) -> System:
    """The system of one sample, with a row of `values` for each coefficient, from any forms."""

    def whole(form: Form, basis: Basis) -> list[Piece]:
        local = local_form(space, form, basis, values)
        return [Piece(np.full(basis.nelems, space.one), basis.element_dofs, local)]

    return system_of(space, whole)


def system_of(space: Space, split: Callable[[Form, Basis], list[Piece]]) -> System:
    stiffness = split(space.problem.stiffness, space.basis)
    if not stiffness:
        raise ValueError("the stiffness form is zero")
    loads = [piece for form, basis in space.loads for piece in split(form, basis)]
    functional, offsets = quantity_pieces(space.weights, space.flux, stiffness, loads, space.one)
    boundary = space.free, space.lift, space.lift_source
    return System(stiffness, loads, functional, offsets, *boundary, space.basis.doflocs, space.one)


def quantity_pieces(
    weights: np.ndarray | None,
    flux: FluxTests | None,
    stiffness: list[Piece],
    loads: list[Piece],
    one: int,
) -> tuple[list[Piece], list[Piece]]:
    """The functional and the offsets."""
    functional, offsets = [], []
    if weights is not None:
        dofs = np.flatnonzero(weights)[None]
        functional.append(Piece(np.full(dofs.size, one), dofs, weights[dofs]))
    if flux is not None:
        shares, cells, tests = flux
        for source, dofs, matrices in stiffness:
            rows = -np.einsum("ic,ijc->jc", tests, matrices[..., cells])
            functional.append(Piece(source[cells], dofs[:, cells], rows))
        offsets = [piece._replace(values=piece.values * shares[piece.dofs]) for piece in loads]
    return functional, offsets


def local_form(space: Space, form: Form, basis: Basis, values: np.ndarray) -> np.ndarray:
    """Cell vectors, or cell matrices with a row for each test function; the cell comes last."""
    data = form.elemental(basis, **space.problem.coefficients.given(basis, values)).data
    if form is space.problem.stiffness:
        return data.reshape(basis.Nbfun, basis.Nbfun, -1).swapaxes(0, 1)
    return data.reshape(basis.Nbfun, -1)


def typical_values(space: Space) -> np.ndarray:
    """For each coefficient, the value of largest size that it has in a sample near the median."""
    coefficients, mesh = space.problem.coefficients, space.basis.mesh
    x = coefficients.to_physical(np.full((1, coefficients.dim), 0.1))[0]
    cells = np.arange(0, mesh.nelements, 1 + mesh.nelements // 1000)
    rows = (
        coefficients.fields[name].reference(mesh, cells)(x[own])
        for name, own in coefficients.inputs().items()
    )
    return np.array([row[abs(row).argmax()] for row in rows], float)


def typical_sizes(space: Space) -> np.ndarray:
    """A power of two near each coefficient's values, so that probing it is exact in any units."""
    return np.ldexp(1.0, np.frexp(typical_values(space))[1])


def check_forms(space: Space) -> None:
    """Refuses forms that are complex, or that a linear problem cannot have."""
    problem, values = space.problem, typical_values(space)[:, None]
    each_term = "each of its terms must hold v once"
    of_u = (
        "each of its terms must hold u once. Put those without u in `load`, and use "
        "fem.FunctionModel for a nonlinear PDE"
    )
    forms = [("stiffness", problem.stiffness, {"u": of_u, "v": each_term})]
    forms += [("load", form, {"v": each_term}) for form in problem.loads[len(problem.sources) :]]
    values = np.broadcast_to(values, (len(values), space.basis.nelems))
    for _, basis in in_parts(space.basis):
        for name, form, remedies in forms:
            given = problem.coefficients.given(basis, values) | layer_of(form, basis)
            require_linear(name, form.form, basis, given, remedies)


def _by_coefficient(space: Space, form: Form, basis: Basis, sizes: np.ndarray) -> list[Piece]:
    """A form's part for each coefficient that it uses, and its constant part."""
    count, total = len(sizes), space.basis.nelems
    # Both signs and many sizes, so that an absolute value or a cap shows too.
    random = np.random.default_rng(0)
    trial = sizes[:, None] * np.sinh(random.uniform(-14, 14, (count, total))) / 100
    found: dict[int, np.ndarray] = {}
    for own, part in in_parts(basis):
        for k, local in _probed(space, form, part, sizes, trial).items():
            if k not in found:
                found[k] = np.zeros((*local.shape[:-1], basis.nelems))
            found[k][..., own] = _symmetric(local) if local.ndim == 3 else local
    cells = np.arange(total) if basis.tind is None else basis.tind
    sources = {k: k * total + cells if k >= 0 else np.full(len(cells), space.one) for k in found}
    return [Piece(sources[k], basis.element_dofs, found[k]) for k in sorted(found)]


def _probed(
    space: Space, form: Form, basis: Basis, sizes: np.ndarray, trial: np.ndarray
) -> dict[int, np.ndarray]:
    """The parts that are not zero, by the coefficient's number; the constant one's is -1."""
    cells = np.arange(basis.nelems) if basis.tind is None else basis.tind
    name = "stiffness" if form is space.problem.stiffness else "load"

    def at(values: np.ndarray) -> np.ndarray:
        return local_form(space, form, basis, np.broadcast_to(values[:, None], trial.shape))

    with np.errstate(all="ignore"):
        parts = {-1: (constant := at(np.zeros(len(sizes))))}
        rest, scale = local_form(space, form, basis, trial) - constant, _largest(constant)
        for k, size in enumerate(sizes * 2**14):
            if np.all(_largest(rest) <= _ROUNDING * scale):
                break  # the form uses none of the others, and each probe costs an assembly
            parts[k] = (at(size * (np.arange(len(sizes)) == k)) - constant) / size
            rest -= trial[k, cells] * parts[k]
            scale += abs(trial[k, cells]) * _largest(parts[k])
        if not np.all((_largest(rest) <= _AGREEMENT * scale) & np.isfinite(scale)):
            raise UnsuitableFormError(f"the {name} form is not linear in the coefficients")
    return {k: local for k, local in parts.items() if local.any()}


def _largest(local: np.ndarray) -> np.ndarray:
    return abs(local).max(axis=tuple(range(local.ndim - 1)))


def _symmetric(matrices: np.ndarray) -> np.ndarray:
    """Check the cell matrices, and clear what only rounding kept from being zero."""
    if np.any(_largest(matrices - matrices.swapaxes(0, 1)) > 1e-13 * _largest(matrices)):
        raise UnsuitableFormError("the stiffness form is not symmetric")
    scale = np.sqrt(abs(np.einsum("iic->ic", matrices)))
    return np.where(abs(matrices) > _ROUNDING * scale[:, None] * scale[None, :], matrices, 0.0)
