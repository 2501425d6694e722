"""A form that is linear in v, as the factors of v's slots; and their derivatives."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from skfem.element import DiscreteField

from ._expressions import Program, UntraceableError, derivative, variables_of
from ._tracing import Arguments, Slot, called, filled, slots_of, traced

_STEP = 1e-6  # relative: near the cube root of the rounding, as central differences want
_NEAR_ZERO = 1e-3  # of a slot's largest value; the step shrinks no further

Inputs = Callable[[Slot], np.ndarray]
Factors = dict[tuple[Slot, Any], Any]
"""By the slot of v, and by the slot that it is differentiated for, or None."""


class Integrand(Protocol):
    inputs: frozenset[Slot]
    tests: list[Slot]
    pairs: list[tuple[Slot, Slot]]  # of v and of u, for which the derivative is not zero
    slow_reason: str | None

    def values(self, inputs: Inputs) -> Factors: ...

    def tangent(self, inputs: Inputs) -> Factors:
        """The values, and their derivatives by u."""

    def slopes(self, inputs: Inputs) -> Factors:
        """The derivatives by u and by what is random."""


def integrand_of(
    form: Callable[..., Any], trial: Arguments, is_random: Callable[[Slot], bool]
) -> Integrand:
    try:
        return _Traced(traced(form, trial), slots_of("v", trial["v"]), is_random)
    except UntraceableError as reason:
        return _Differenced(form, trial, is_random, str(reason))


class _Traced:
    slow_reason: str | None = None

    def __init__(self, expression: Any, tests: list[Slot], is_random: Callable[[Slot], bool]):
        self._values = Program({(test, None): derivative(expression, test) for test in tests})
        factors, self._is_random = self._values.outputs, is_random
        self.inputs = frozenset[Slot]().union(*map(variables_of, factors.values()))
        self.tests, by_u = [test for test, _ in factors], self._by(lambda slot: slot.owner == "u")
        if any(slot.owner == "v" for slot in self.inputs):
            raise UntraceableError("it is linear in v only by cancellation")
        self._tangent = Program(factors | by_u)
        self.pairs = [key for key in self._tangent.outputs if key[1] is not None]

    def values(self, inputs: Inputs) -> Factors:
        return self._values(inputs)

    def tangent(self, inputs: Inputs) -> Factors:
        return self._tangent(inputs)

    def slopes(self, inputs: Inputs) -> Factors:
        return self._slopes(inputs)

    @cached_property
    def _slopes(self) -> Program:
        return Program(self._by(lambda slot: slot.owner == "u" or self._is_random(slot)))

    def _by(self, wanted: Callable[[Slot], bool]) -> Factors:
        return {
            (test, slot): derivative(factor, slot)
            for (test, _), factor in self._values.outputs.items()
            for slot in sorted(filter(wanted, variables_of(factor)))
        }


class _Differenced:
    """Calls the form itself, with the points of all samples as its cells."""

    slow_reason: str | None

    def __init__(
        self,
        form: Callable[..., Any],
        trial: Arguments,
        is_random: Callable[[Slot], bool],
        why: str,
    ) -> None:
        self._form, self.slow_reason = form, why
        self._like = {
            key: filled(key, own, lambda _: [[0]], DiscreteField) for key, own in trial.items()
        }
        slots = [slot for key, own in trial.items() for slot in slots_of(key, own)]
        self.tests = [slot for slot in slots if slot.owner == "v"]
        self.inputs = frozenset(slots) - set(self.tests)
        self._trials = [slot for slot in slots if slot.owner == "u"]
        self._random = [slot for slot in slots if is_random(slot)]
        self.pairs = [(test, own) for test in self.tests for own in self._trials]
        self._require_pointwise(trial)

    def values(self, inputs: Inputs) -> Factors:
        return self._factors(inputs, [], True)

    def tangent(self, inputs: Inputs) -> Factors:
        return self._factors(inputs, self._trials, True)

    def slopes(self, inputs: Inputs) -> Factors:
        return self._factors(inputs, self._trials + self._random, False)

    def _factors(self, inputs: Inputs, by: list[Slot], with_values: bool) -> Factors:
        given = dict(zip(self.inputs, np.broadcast_arrays(*map(inputs, self.inputs)), strict=True))
        found: Factors = {(k, None): v for k, v in self._at(given).items()} if with_values else {}
        for slot in by:
            largest = abs(given[slot]).max(axis=(1, 2), keepdims=True)
            step = _STEP * np.maximum(abs(given[slot]), _NEAR_ZERO * largest + (largest == 0))
            above, below = (self._at(given | {slot: given[slot] + own}) for own in (step, -step))
            for test in self.tests:
                slope = (above[test] - below[test]) / (2 * step)
                found[test, slot] = np.where(np.isnan(slope), 0.0, slope)  # at the edge of a domain
        return found

    def _at(self, given: dict[Slot, np.ndarray]) -> dict[Slot, np.ndarray]:
        shape = given[self._trials[0]].shape
        flat = int(np.prod(shape[:-1])), shape[-1]
        arguments = {
            key: own
            if key == "v"
            else filled(key, own, lambda s: given[s].reshape(flat), DiscreteField)
            for key, own in self._like.items()
        }

        def factor(test: Slot) -> np.ndarray:
            v = filled(
                "v", arguments["v"], lambda s: np.full(flat, 1.0 * (s == test)), DiscreteField
            )
            return np.broadcast_to(np.real(called(self._form, arguments | {"v": v})), flat)

        return {test: factor(test).reshape(shape) for test in self.tests}

    def _require_pointwise(self, trial: Arguments) -> None:
        """Samples would otherwise feel each other."""
        whole = np.asarray(called(self._form, trial))

        def first(slot: Slot) -> np.ndarray:
            return np.broadcast_to(slot.of(trial[slot.owner]), whole.shape)[:1, :1]

        alone = {key: filled(key, own, first, DiscreteField) for key, own in trial.items()}
        if not np.allclose(called(self._form, alone), whole[:1, :1], 1e-9, 0, equal_nan=True):
            raise ValueError(
                "the residual at one point depends on other points, as a mean or a maximum over "
                "the mesh does; use fem.FunctionModel"
            )
