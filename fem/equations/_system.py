"""A level's equations and quantity, cell by cell, as multiples of a sample's sources."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from skfem import Basis, BilinearForm
from skfem.assembly import Form

from ..mesh._bases import in_parts
from ..mesh.elements._kinds import dof_points
from ..quantities._quantity import FluxTests
from ._derived import Derived, points_needed
from ._problem import NonlinearProblem
from ._space import Space
from .pointwise._expressions import UntraceableError

# An entry this far below its neighbours on the diagonal is a zero: some fifty roundings.
_ROUNDING = 1e-14
# Relative. A free choice: above the rounding of assembly, below a nonlinearity that matters.
_AGREEMENT = 1e-10
_CACHED = 50_000  # numbers; a free choice


class UnsuitableFormError(ValueError):
    """A form that no sum of pieces can stand for."""


class Piece(NamedTuple):
    """Cell c adds `values[..., c] * sources[source[c]]` at the degrees of freedom `dofs[:, c]`."""

    source: np.ndarray
    dofs: np.ndarray
    values: np.ndarray
    facets: np.ndarray | None = None  # if it is on those, and not on all cells

    @classmethod
    def on(cls, basis: Basis, source: np.ndarray, values: np.ndarray) -> "Piece":
        return cls(source, basis.element_dofs, values, getattr(basis, "facets", None))


@dataclass(frozen=True)
class System:
    """`stiffness @ u = loads`, and the quantity is `functional . u` plus the sum of `offsets`.

    Of a nonlinear problem it has only the linear parts.
    """

    stiffness: list[Piece]
    loads: list[Piece]
    mass: list[Piece]  # of the problem's own mass form
    functional: list[Piece]
    offsets: list[Piece]
    free: np.ndarray
    lift: np.ndarray
    lift_source: np.ndarray
    points: np.ndarray  # of every degree of freedom
    one: int  # the source that is 1
    size: int  # the number of sources
    derived: tuple[Derived, ...] = ()

    @property
    def is_symmetric(self) -> bool:
        return all(is_symmetric(piece.values) for piece in (*self.stiffness, *self.mass))


def linear_system(space: Space) -> System:
    """The system of every sample."""
    sizes, derived = typical_sizes(space), list[Derived]()

    def split(form: Form, basis: Basis) -> list[Piece]:
        pieces = None if space.upstream else _by_coefficient(space, form, basis, sizes)
        if pieces is not None:
            return pieces
        try:
            derived.append(Derived(space, form, basis, derived[-1].end if derived else space.size))
        except UntraceableError as reason:
            raise UnsuitableFormError(
                f"a form is not linear in the coefficients, and {reason}"
            ) from reason
        return [Piece.on(basis, source, _cleared(local)) for source, local in derived[-1].parts]

    system = system_of(space, split)
    return replace(system, derived=tuple(derived), size=derived[-1].end) if derived else system


def frozen_system(space: Space, values: np.ndarray) -> System:
    """The system of one sample, with a row of `values` for each coefficient, from any forms."""

    def whole(form: Form, basis: Basis) -> list[Piece]:
        local = local_form(space, form, basis, values)
        return [Piece.on(basis, np.full(basis.nelems, space.one), local)]

    return system_of(space, whole)


def system_of(space: Space, split: Callable[[Form, Basis], list[Piece]]) -> System:
    problem, is_linear = space.problem, not isinstance(space.problem, NonlinearProblem)
    stiffness = [piece for own in space.forms * is_linear for piece in split(*own)]
    if is_linear and not stiffness:
        raise ValueError("the stiffness form is zero")
    loads = [piece for own in space.loads for piece in split(*own)]
    mass = split(problem.mass, space.basis) if problem.mass else []
    boundary = space.free, space.lift, space.lift_source, dof_points(space.basis)
    system = System(stiffness, loads, mass, [], [], *boundary, space.one, space.size)
    functional, offsets = quantity_pieces(space.weights, space.flux, system, space.one)
    return replace(system, functional=functional, offsets=offsets)


def quantity_pieces(
    weights: np.ndarray | None, flux: FluxTests | None, system: System | None, one: int
) -> tuple[list[Piece], list[Piece]]:
    """The functional and the offsets."""
    functional, offsets = [], []
    if weights is not None:
        dofs = np.flatnonzero(weights)[None]
        functional.append(Piece(np.full(dofs.size, one), dofs, weights[dofs]))
    if flux is not None and system is not None:
        for source, dofs, matrices, facets in system.stiffness:
            cells = flux.cells if facets is None else slice(None)
            tests = flux.local if facets is None else flux.on(facets, dofs)
            rows = -np.einsum("ic,ijc->jc", tests, matrices[..., cells])
            functional.append(Piece(source[cells], dofs[:, cells], rows))
        offsets = [p._replace(values=p.values * flux.on(p.facets, p.dofs)) for p in system.loads]
    return functional, offsets


def local_form(space: Space, form: Form, basis: Basis, values: np.ndarray) -> np.ndarray:
    """Cell vectors, or cell matrices with a row for each test function; the cell comes last."""
    data = form.elemental(basis, **space.problem.coefficients.given(basis, values)).data
    if isinstance(form, BilinearForm):
        return data.reshape(basis.Nbfun, basis.Nbfun, -1).swapaxes(0, 1)
    return data.reshape(basis.Nbfun, -1)


def typical_sizes(space: Space) -> np.ndarray:
    """A power of two near each coefficient's values, so that probing it is exact in any units."""
    return np.ldexp(1.0, np.frexp(space.typical_values)[1])


def is_symmetric(matrices: np.ndarray) -> bool:
    parts = np.array_split(matrices, 1 + matrices.size // _CACHED, axis=-1)
    return all((_largest(own - own.swapaxes(0, 1)) <= 1e-13 * _largest(own)).all() for own in parts)


def _by_coefficient(
    space: Space, form: Form, basis: Basis, sizes: np.ndarray
) -> list[Piece] | None:
    """A form's part for each coefficient that it uses, and its constant part; if that is all."""
    count, total = len(sizes), space.basis.nelems
    # Both signs and many sizes, so that an absolute value or a cap shows too.
    random = np.random.default_rng(0)
    trial = sizes[:, None] * np.sinh(random.uniform(-14, 14, (count, total))) / 100
    found: dict[int, np.ndarray] = {}
    points = points_needed(space, form, basis)
    for own, part in in_parts(basis, **points or {}):
        if found and points is not None:  # what it does with the coefficients is known by now
            parts = _unprobed(space, form, part, sizes, sorted(found))
        elif (probed := _probed(space, form, part, sizes, trial)) is None:
            return None
        else:
            parts = probed
        for k, local in parts.items():
            if k not in found:
                found[k] = np.zeros((*local.shape[:-1], basis.nelems))
            found[k][..., own] = _cleared(local)
    cells = np.arange(total) if basis.tind is None else basis.tind
    sources = {k: k * total + cells if k >= 0 else np.full(len(cells), space.one) for k in found}
    return [Piece.on(basis, sources[k], found[k]) for k in sorted(found)]


def _probed(
    space: Space, form: Form, basis: Basis, sizes: np.ndarray, trial: np.ndarray
) -> dict[int, np.ndarray] | None:
    """The parts that are not zero, by the coefficient's number; the constant one's is -1."""
    cells = np.arange(basis.nelems) if basis.tind is None else basis.tind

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
            return None
    return {k: local for k, local in parts.items() if local.any()}


def _unprobed(
    space: Space, form: Form, basis: Basis, sizes: np.ndarray, used: list[int]
) -> dict[int, np.ndarray]:
    def at(k: int) -> np.ndarray:
        values = (sizes * 2**14 * (np.arange(len(sizes)) == k))[:, None]
        return local_form(
            space, form, basis, np.broadcast_to(values, (len(sizes), space.basis.nelems))
        )

    constant: Any = at(-1) if -1 in used else 0.0
    return {k: constant if k < 0 else (at(k) - constant) / (sizes[k] * 2**14) for k in used}


def _largest(local: np.ndarray) -> np.ndarray:
    return abs(local).max(axis=tuple(range(local.ndim - 1)))


def _cleared(matrices: np.ndarray) -> np.ndarray:
    """Without what only rounding kept from being zero."""
    if matrices.ndim < 3:
        return matrices
    scale = np.sqrt(abs(np.einsum("iic->ic", matrices)))
    return np.where(abs(matrices) > _ROUNDING * scale[:, None] * scale[None, :], matrices, 0.0)
