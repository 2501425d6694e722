"""Dirichlet data, Neumann data and sources: one `Condition` for each place and component."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from skfem import Element, ElementVector, Mesh

from .._checks import finite
from ..fields._coefficients import Coefficients, is_distribution
from ..mesh._components import Part, count_components
from ..mesh._regions import Region, facets_of, unknown_name, values_at


@dataclass(frozen=True)
class Condition:
    boundary: Region | None  # None for a source
    component: int | None  # None for a scalar unknown
    value: float | str | Callable[[np.ndarray], Any]  # a string names a coefficient
    whole_vector: bool = False  # the function returns every component

    @property
    def part(self) -> Part:
        return Part(self.component)

    def known(self, x: np.ndarray) -> Any:
        if not callable(self.value):
            return self.value
        return values_at(self.value, x, self.component if self.whole_vector else None)

    def load(self, v: Any, w: Any) -> np.ndarray:
        value = w[self.value] if isinstance(self.value, str) else self.known(np.asarray(w.x))
        return value * (v if self.component is None else v[self.component])


class ConditionReader:
    """Reads what the user wrote. A random value becomes one more of the coefficients."""

    def __init__(self, mesh: Mesh, element: Element, coefficients: Coefficients) -> None:
        self._mesh, self._coefficients = mesh, coefficients
        self._components = count_components(element) if isinstance(element, ElementVector) else None

    def boundaries(self, kind: str, stated: Mapping[Region, Any] | None) -> list[Condition]:
        if not isinstance(stated, Mapping | None):
            raise TypeError(f"{kind} must be a dict by boundary, such as {{'left': 0.0}}")
        conditions = []
        for index, (boundary, value) in enumerate((stated or {}).items()):
            facets_of(self._mesh, boundary)
            name = f"{kind} on {boundary if isinstance(boundary, str) else f'boundary {index}'}"
            conditions += self.values(name, value, boundary)
        return conditions

    def values(self, name: str, stated: Any, boundary: Region | None = None) -> list[Condition]:
        count = self._components
        if stated is None:
            return []
        if count is None:
            return [Condition(boundary, None, self._value(name, stated))]
        if callable(stated) and not is_distribution(stated):
            return [Condition(boundary, k, stated, whole_vector=True) for k in range(count)]
        if isinstance(stated, Real) and stated == 0:
            stated = [0.0] * count
        if not isinstance(stated, tuple | list | np.ndarray) or len(stated) != count:
            raise ValueError(f"{name} must be 0 or have {count} components, not {stated!r:.80}")
        return [
            Condition(boundary, k, self._value(f"{name}, component {k}", value))
            for k, value in enumerate(stated)
            if value is not None
        ]

    def _value(self, name: str, stated: Any) -> Any:
        if isinstance(stated, str):
            if stated not in self._coefficients.fields:
                raise unknown_name("coefficient", stated, self._coefficients.fields)
            return stated
        if isinstance(stated, Real):
            return finite(name, stated)
        if callable(stated) and not is_distribution(stated):
            return stated
        self._coefficients.add(name, stated, self._mesh, cover=False)
        return name
