"""Forms that are not linear in their coefficients, made so by further sources.

In `w.k**2 * dot(grad(u), grad(v))` the square is such a source: one a cell, or one a quadrature
point if it varies within cells.
"""

from collections import defaultdict
from functools import cached_property
from typing import Any

import numpy as np
from skfem import Basis
from skfem.assembly import Form

from ..mesh._bases import has_rings, in_parts
from ..mesh._sizes import MAX_ENTRIES
from ..mesh.elements._kinds import is_lowest_order, scalar_of
from ..simd._lanes import LANES
from ._space import Space
from ._trials import fixed_arguments, trial_arguments
from .pointwise._expressions import Program, UntraceableError, derivative, variables_of
from .pointwise._points import Points
from .pointwise._tracing import Slot, slots_of, traced


def points_of(space: Space, form: Form, basis: Basis, slots: Any) -> Points:
    fields, solved = space.problem.coefficients.fields, space.solved_before(basis)
    first = {f"w.{name}": space.first_source(name) for name in fields}
    fixed = fixed_arguments(form, basis) if any(s.owner not in first for s in slots) else {}
    return Points(basis, slots, fixed, first, {f"w.{k}": own for k, own in solved.items()})


def is_random(space: Space, slot: Slot) -> bool:
    problem, name = space.problem, slot.owner[2:]
    if problem.upstream and name == problem.upstream.unknown:
        return True
    return name in problem.coefficients.fields and problem.coefficients.fields[name].dim > 0


class Derived:
    """Those of one form, from the source `first` on. The form is the sum of its `parts`."""

    def __init__(self, space: Space, form: Form, basis: Basis, first: int) -> None:
        factors, self._space, self._cells = _factors(space, form, basis), space, basis.nelems
        self._points = points_of(space, form, basis, frozenset().union(*map(variables_of, factors)))
        counts = [
            basis.dx.shape[1] if any(map(self._points.varies, variables_of(factor))) else 1
            for factor in factors
        ]
        if sum(counts) * basis.nelems * basis.Nbfun**2 > 4 * MAX_ENTRIES:
            raise UntraceableError("its many parts would not fit in the memory")
        self.parts: list[tuple[np.ndarray, np.ndarray]] = []  # sources, and cell matrices
        outputs, self.end = {}, first
        for (factor, pairs), count in zip(factors.items(), counts, strict=True):
            outputs[self.end, count] = factor
            for local in np.sum([_local(basis, own, count) for own in pairs], axis=0):
                self.parts.append((self.end + np.arange(basis.nelems), local))
                self.end += basis.nelems
        self._values = Program(outputs)

    def fill(self, sources: np.ndarray) -> None:
        for key, values in self._values(lambda slot: self._points.value(slot, sources)).items():
            self._rows(sources, *key)[:] = values

    def back(self, sources: np.ndarray, slopes: np.ndarray) -> None:
        found = self._slopes(lambda slot: self._points.value(slot, sources))
        for ((first, count), slot), values in found.items():
            weighted = values * self._rows(slopes, first, count)
            self._points.add_slopes(slot, weighted, np.ones((self._cells, count)), slopes)

    @cached_property
    def _slopes(self) -> Program:
        return Program(
            {
                (key, slot): derivative(factor, slot)
                for key, factor in self._values.outputs.items()
                for slot in sorted(variables_of(factor))
                if is_random(self._space, slot)
            }
        )

    def _rows(self, blocks: np.ndarray, first: int, count: int) -> np.ndarray:
        own = blocks[:, first : first + count * self._cells]
        return own.reshape(len(blocks), count, self._cells, LANES)


def points_needed(space: Space, form: Form, basis: Basis) -> dict[str, Any] | None:
    """For a large mesh, if the form is the same function everywhere: any options for its bases.

    One point will do for the gradients of linear elements.
    """
    if next(in_parts(basis))[1] is basis:
        return None
    try:
        factors = _factors(space, form, basis)
    except UntraceableError:
        return None
    names = {slot.owner[2:] for factor in factors for slot in variables_of(factor)}
    if not names <= space.problem.coefficients.fields.keys():
        return None
    is_flat = basis.mesh.affine and is_lowest_order(scalar_of(basis.elem)) and not has_rings(basis)
    if is_flat and all(slot.part for keys in factors.values() for key in keys for slot in key):
        return {"quadrature": (basis.X[:, :1], basis.W.sum(keepdims=True))}
    return {}


def _factors(space: Space, form: Form, basis: Basis) -> dict[Any, list[tuple[Slot, ...]]]:
    """Each distinct factor of the form, with the slots of v and of u that it multiplies."""
    trial = trial_arguments(space, form, next(in_parts(basis))[1])
    terms = {(): traced(form.form, trial)}
    for name in ("v", "u") if "u" in trial else ("v",):
        slots = slots_of(name, trial[name])
        pairs = ((key, own, slot) for key, own in terms.items() for slot in slots)
        terms = {(*key, slot): derivative(own, slot) for key, own, slot in pairs}  # type: ignore[misc]
    factors = defaultdict(list)
    for key, factor in terms.items():
        if any(slot.owner in ("u", "v") for slot in variables_of(factor)):
            raise UntraceableError("it is linear only by cancellation")
        if factor != 0:
            factors[factor].append(key)
    return dict(factors)  # type: ignore[arg-type]


def _local(basis: Basis, slots: tuple[Slot, ...], count: int) -> np.ndarray:
    """Cell vectors of one slot, or cell matrices of two; for each of `count` points, or for all."""
    tables = [
        np.array([np.broadcast_to(slot.of(own), basis.dx.shape) for own in basis.basis])
        for slot in slots
    ]
    given, kept = ("icq,cq", "ic") if len(slots) == 1 else ("icq,jcq,cq", "ijc")
    found = np.einsum(f"{given}->{'q' * (count > 1)}{kept}", *tables, basis.dx)
    return np.asarray(found if count > 1 else found[None])
