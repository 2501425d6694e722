"""A nonlinear form on one mesh: its residual, its Jacobian, and their transposes, on lanes."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from skfem import Basis
from skfem.assembly import Form

from ..mesh._bases import in_parts, on_cells
from ..quantities._quantity import FluxTests
from ..quantities._terms import Slopes
from ._derived import is_random, points_of
from ._space import Space
from ._trials import trial_arguments
from .pointwise._integrands import Integrand, integrand_of
from .pointwise._points import Shapes
from .pointwise._tracing import Slot

_POINTS_AT_ONCE = 1500  # so that the values of a few blocks stay in the cache; a free choice


class Pattern(Protocol):
    def slots(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Where the entries of some degrees of freedom are stored."""


class Residual:
    """A state has a row for each degree of freedom, then one of ones, and then any time."""

    def __init__(self, space: Space) -> None:
        self._space = space
        self._forms = [
            (form, basis, _integrand(space, form, next(in_parts(basis))[1]))
            for form, basis in space.forms
        ]

    @property
    def slow_reasons(self) -> list[str]:
        return [own.slow_reason for _, _, own in self._forms if own.slow_reason]

    def couplings(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The rows and columns of the Jacobian's entries, to broadcast."""
        for part in self._parts:
            for test, trial in part.integrand.pairs:
                yield part.tests[test].dofs[:, :, None], part.trials[trial].dofs[:, None, :]

    def place_in(self, pattern: Pattern) -> None:
        for part in self._parts:
            part.place_in(pattern)

    def add(
        self, sources: np.ndarray, u: np.ndarray, out: np.ndarray, entries: np.ndarray | None = None
    ) -> None:
        """Add the residual to `out`, and the Jacobian to any `entries`."""
        for part in self._parts:
            part.add(sources, u, out, entries)

    def back(self, sources: np.ndarray, u: np.ndarray, seeds: np.ndarray, slopes: Slopes) -> None:
        """Add the derivatives of the residual's rows, each times its seed."""
        for part in self._parts:
            part.back(sources, u, seeds, slopes)

    def tested(self, flux: FluxTests) -> "Residual":
        """With one row: the residual for a flux's test function."""
        own, parts = Residual.__new__(Residual), []
        for form, basis, integrand in self._forms:
            if basis is not self._space.basis:
                weights = flux.on(basis.facets, basis.element_dofs)
                parts.append(_Part(self._space, form, basis, integrand, weights))
            elif len(flux.cells):
                near = on_cells(basis, flux.cells)
                parts.append(_Part(self._space, form, near, integrand, flux.local))
        vars(own).update(vars(self), _parts=parts)
        return own

    @cached_property
    def _parts(self) -> list["_Part"]:
        return [
            _Part(self._space, form, part, integrand)
            for form, basis, integrand in self._forms
            for _, part in in_parts(basis, max(_POINTS_AT_ONCE // len(basis.W), 1))
        ]


def _integrand(space: Space, form: Form, basis: Basis) -> Integrand:
    trial = trial_arguments(space, form, basis)
    return integrand_of(form.form, trial, lambda slot: is_random(space, slot))


class _Part:
    """Some cells or facets."""

    def __init__(
        self,
        space: Space,
        form: Form,
        basis: Basis,
        integrand: Integrand,
        weights: np.ndarray | None = None,
    ) -> None:
        self.integrand, self._clock = integrand, space.basis.N + 1
        self.trials = {s: Shapes.of(s, basis) for s in integrand.inputs if s.owner == "u"}
        self._points = points_of(space, form, basis, integrand.inputs - self.trials.keys())
        self.tests = {
            slot: Shapes.of_sum(slot, basis, weights)
            if weights is not None
            else self.trials.get(slot._replace(owner="u")) or Shapes.of(slot, basis)
            for slot in integrand.tests
        }
        self._slots: dict[tuple[Slot, Slot], np.ndarray] = {}

    def place_in(self, pattern: Pattern) -> None:
        found: dict[Any, np.ndarray] = {}  # most pairs have the same degrees of freedom
        for test, trial in self.integrand.pairs:
            rows, columns = self.tests[test].dofs, self.trials[trial].dofs
            if (key := (rows.tobytes(), columns.tobytes())) not in found:
                found[key] = pattern.slots(rows[:, :, None], columns[:, None, :])
            self._slots[test, trial] = found[key]

    def add(
        self, sources: np.ndarray, u: np.ndarray, out: np.ndarray, entries: np.ndarray | None
    ) -> None:
        weights, inputs = self._points.weights, self._inputs(sources, u)
        found = self.integrand.values(inputs) if entries is None else self.integrand.tangent(inputs)
        for (test, trial), values in found.items():
            if trial is None:
                self.tests[test].add_sums(values, weights, out)
            elif entries is not None:
                slots = self._slots[test, trial]
                self.tests[test].add_products(self.trials[trial], values, weights, slots, entries)

    def back(self, sources: np.ndarray, u: np.ndarray, seeds: np.ndarray, slopes: Slopes) -> None:
        tests = {slot: own.at_points(seeds) for slot, own in self.tests.items()}
        for (test, slot), values in self.integrand.slopes(self._inputs(sources, u)).items():
            weighted = values * tests[test], self._points.weights
            if slot in self.trials:
                self.trials[slot].add_sums(*weighted, slopes.by_dof)
            else:
                self._points.add_slopes(slot, *weighted, slopes.by_source)

    def _inputs(self, sources: np.ndarray, u: np.ndarray) -> Callable[[Slot], np.ndarray]:
        def value(slot: Slot) -> np.ndarray:
            if slot in self.trials:
                return self.trials[slot].at_points(u)
            if slot in self._points:
                return self._points.value(slot, sources)
            return u[:, None, self._clock, None]

        return value
