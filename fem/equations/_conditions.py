"""Dirichlet data, Neumann data and sources: one `Condition` for each place and component."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
from skfem import Element, ElementComposite, ElementVector, LinearForm, Mesh

from .._checks import finite
from ..fields._coefficients import Coefficients, is_distribution
from ..mesh._components import Part, count_components
from ..mesh._regions import Region, facets_of, unknown_name, values_at
from ..mesh.elements._kinds import scalar_of


@dataclass(frozen=True)
class InTime:
    """A function of (x, t), or of (x, t, w) with the random numbers in `w`."""

    function: Callable[..., Any]
    is_random: bool


@dataclass(frozen=True)
class Condition:
    boundary: Region | None  # None for a source
    component: int | None  # None for a scalar unknown
    value: Any  # a number, a coefficient's name, a function of x, an `InTime` or a `LinearForm`
    whole_vector: bool = False  # the function returns every component
    field: int | None = None  # of a product of elements
    dof: str | None = None  # the kind of degree of freedom that it sets, if not all

    @property
    def part(self) -> Part:
        return Part(self.component, self.field)

    @property
    def varies(self) -> bool:
        return isinstance(self.value, InTime)

    @property
    def form(self) -> LinearForm:
        return self.value if isinstance(self.value, LinearForm) else LinearForm(self.load)

    def known(self, x: np.ndarray) -> Any:
        if not callable(self.value):
            return self.value
        return values_at(self.value, x, self.component if self.whole_vector else None)

    def load(self, *given: Any) -> np.ndarray:
        *v, w = given
        value = w[self.value] if isinstance(self.value, str) else self.known(np.asarray(w.x))
        own = v[self.field or 0]
        return value * (own if self.component is None else own[self.component])


class ConditionReader:
    """Reads what the user wrote. A random value becomes one more of the coefficients."""

    def __init__(self, mesh: Mesh, element: Element, coefficients: Coefficients) -> None:
        self._mesh, self._element, self._coefficients = mesh, element, coefficients

    def boundaries(
        self, kind: str, stated: Mapping[Region, Any] | None, called: str = ""
    ) -> list[Condition]:
        """`kind` is "value" or "load", which is also what they are `called` by default."""
        if not isinstance(stated, Mapping | None):
            raise TypeError(f"{kind} must be a dict by boundary, such as {{'left': 0.0}}")
        conditions = []
        for index, (boundary, value) in enumerate((stated or {}).items()):
            facets_of(self._mesh, boundary)
            place = boundary if isinstance(boundary, str) else f"boundary {index}"
            name = f"{called or kind} on {place}"
            if kind == "load" and isinstance(value, LinearForm):
                conditions.append(Condition(boundary, None, value))
            else:
                conditions += self._of(self._element, name, value, boundary, kind == "value")
        return conditions

    def values(self, name: str, stated: Any) -> list[Condition]:
        return self._of(self._element, name, stated, None, False)

    def _of(
        self, element: Element, name: str, stated: Any, boundary: Region | None, is_held: bool
    ) -> list[Condition]:
        if stated is None:
            return []
        if isinstance(element, ElementComposite):
            parts = enumerate(_each(name, stated, len(element.elems), "fields"))
            return [
                replace(condition, field=k)
                for k, own in parts
                for condition in self._of(
                    element.elems[k], f"{name}, field {k}", own, boundary, is_held
                )
            ]
        if is_held and set(scalar_of(element).dofnames) - {"u", "NA"}:
            return self._by_dof(element, name, stated, boundary)
        if not isinstance(element, ElementVector):
            return [Condition(boundary, None, self._value(name, stated))]
        count = count_components(element)
        if callable(stated) and not is_distribution(stated):
            return [Condition(boundary, k, self._value(name, stated), True) for k in range(count)]
        return [
            Condition(boundary, k, self._value(f"{name}, component {k}", value))
            for k, value in enumerate(_each(name, stated, count, "components"))
            if value is not None
        ]

    def _by_dof(
        self, element: Element, name: str, stated: Any, boundary: Region | None
    ) -> list[Condition]:
        """For an element whose degrees of freedom are derivatives or moments too."""
        names = list(dict.fromkeys(element.dofnames))
        # A clamped edge leaves the curvature free.
        if isinstance(stated, Real) and stated == 0 and "u_xx" not in names:
            return [Condition(boundary, None, 0.0)]
        if not isinstance(stated, Mapping) or not set(stated) <= set(names):
            raise ValueError(
                f"{name} must say which degrees of freedom it sets, as {{{names[0]!r}: 0}} does; "
                f"those of this element are {names}"
            )
        return [
            Condition(boundary, None, self._value(f"{name}, {dof}", own), dof=dof)
            for dof, own in stated.items()
        ]

    def _value(self, name: str, stated: Any) -> Any:
        if isinstance(stated, str):
            if stated not in self._coefficients.fields:
                raise unknown_name("coefficient", stated, self._coefficients.fields)
            return stated
        if isinstance(stated, Real):
            return finite(name, stated)
        if callable(stated) and not is_distribution(stated):
            return InTime(stated, count > 2) if (count := _count_arguments(stated)) > 1 else stated
        self._coefficients.add(name, stated, self._mesh, cover=False)
        return name


def _each(name: str, stated: Any, count: int, what: str) -> Any:
    if isinstance(stated, Real) and stated == 0:
        return [0.0] * count
    if not isinstance(stated, tuple | list | np.ndarray) or len(stated) != count:
        raise ValueError(f"{name} must be 0 or have {count} {what}, not {stated!r:.80}")
    return stated


def _count_arguments(function: Callable[..., Any]) -> int:
    """Those without a default."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):  # compiled code need not tell its signature
        return 1
    return sum(p.default is p.empty and p.kind <= p.POSITIONAL_OR_KEYWORD for p in parameters)
