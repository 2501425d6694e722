"""The difference and the ratio of two quantities, and the hydraulic gradient."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from skfem import Basis

from mlsus.checks import flag

from .._checks import finite
from ._gauge import Gauge
from ._linear import PointValue
from ._quantity import Boundaries, FluxTests, Quantity, Setting, as_single
from ._terms import Slopes


@dataclass(frozen=True)
class Gradient(Quantity):
    """The drop in the solution from one point to another, over their distance.

    With a head as the pressure, this is the hydraulic gradient. It is positive where the water
    flows from `start` toward `end`.

    Args:
        start, end: Their coordinates, inside the mesh or on its edge.
        component: Which one, if the unknown is a vector. That of a settlement gives a tilt.
        field: Which one, from 0, if the element is a product of several.

    Example:
        >>> exit_gradient = fem.Gradient((0.05, -0.5), (0.05, 0.0))
    """

    start: Sequence[float]
    end: Sequence[float]
    component: int | None = None
    _: KW_ONLY
    field: int | None = None

    def weights(self, basis: Basis) -> np.ndarray:
        first, second = (
            PointValue(point, self.component, field=self.field).weights(basis)
            for point in (self.start, self.end)
        )
        if not (distance := np.linalg.norm(np.subtract(self.start, self.end, dtype=float))):
            raise ValueError(f"a gradient needs two different points, not {self.start} twice")
        return np.asarray((first - second) / distance)


class _Combination(Quantity):
    """While it is linear in its parts, it is a sum like them."""

    @property
    def _factors(self) -> tuple[float, ...]:
        raise NotImplementedError

    def weights(self, basis: Basis) -> np.ndarray | None:
        pairs = zip(self._factors, (part.weights(basis) for part in self.parts), strict=False)
        found = [factor * own for factor, own in pairs if own is not None]
        return np.sum(found, axis=0) if found else None

    def tests(self, basis: Basis, boundaries: Boundaries) -> FluxTests | None:
        tests = (part.tests(basis, boundaries) for part in self.parts)
        pairs = zip(self._factors, tests, strict=False)
        found = [(factor, own) for factor, own in pairs if own is not None]
        if self.needs_gauge or not found:
            return None
        return FluxTests(
            np.sum([factor * own.shares for factor, own in found], axis=0),
            np.concatenate([own.cells for _, own in found]),
            np.hstack([factor * own.local for factor, own in found]),
            tuple((at, factor * values) for factor, own in found for at, values in own.surfaces),
        )

    def gauge(self, setting: Setting) -> Gauge:
        return _Formula([part.gauge(setting) for part in self.parts], self._formula)

    def _formula(self, *values: np.ndarray) -> tuple[np.ndarray, Sequence[Any]]:
        """Its value, and its derivative by each part."""
        raise NotImplementedError


@dataclass(frozen=True)
class Difference(_Combination):
    """One quantity less another, such as a differential settlement.

    Args:
        first, second: Any quantities.
        absolute: Whether only its size counts, so that it can fail in either direction.

    Example:
        >>> left, right = (fem.PointValue((x, 10.0), component=1) for x in (10.0, 20.0))
        >>> uneven = fem.Difference(left, right, absolute=True)
    """

    first: Any
    second: Any
    absolute: bool = False
    _factors = (1.0, -1.0)

    def __post_init__(self) -> None:
        flag("absolute", self.absolute)
        as_single(self.first), as_single(self.second)

    @property
    def parts(self) -> tuple[Quantity, ...]:
        return as_single(self.first), as_single(self.second)

    @property
    def needs_gauge(self) -> bool:
        return self.absolute or super().needs_gauge

    def mapped(self, change: Callable[[Quantity], Quantity]) -> Quantity:
        first, second = (part.mapped(change) for part in self.parts)
        return replace(self, first=first, second=second)

    def _formula(self, *values: np.ndarray) -> tuple[np.ndarray, Sequence[Any]]:
        sign = np.where(values[0] < values[1], -1.0, 1.0) if self.absolute else 1.0
        return sign * (values[0] - values[1]), (sign, -sign)


@dataclass(frozen=True)
class Ratio(_Combination):
    """One quantity over another, or over a number.

    Args:
        first: Any quantity.
        second: A quantity that keeps its sign, or a number.

    Example:
        >>> share_of_the_drain = fem.Ratio(fem.Flux("drain"), fem.Flux("tailwater"))
        >>> left, right = (fem.PointValue((x, 10.0), component=1) for x in (10.0, 20.0))
        >>> tilt = fem.Ratio(fem.Difference(left, right, absolute=True), 10.0)
    """

    first: Any
    second: Any

    def __post_init__(self) -> None:
        if len(self.parts) == 1 and finite("the divisor of a Ratio", self.second) == 0:
            raise ValueError("the divisor of a Ratio is 0")

    @property
    def parts(self) -> tuple[Quantity, ...]:
        stated = [self.first] if isinstance(self.second, Real) else [self.first, self.second]
        return tuple(map(as_single, stated))

    @property
    def needs_gauge(self) -> bool:
        return len(self.parts) > 1 or super().needs_gauge

    @property
    def _factors(self) -> tuple[float, ...]:
        return (1.0 if len(self.parts) > 1 else 1 / self.second,)

    def mapped(self, change: Callable[[Quantity], Quantity]) -> Quantity:
        return Ratio(*[*(part.mapped(change) for part in self.parts), self.second][:2])

    def _formula(self, *values: np.ndarray) -> tuple[np.ndarray, Sequence[Any]]:
        above, below = [*values, self.second][:2]
        return above / below, (1 / below, -above / below**2)


class _Formula(NamedTuple):
    parts: list[Gauge]
    formula: Callable[..., tuple[np.ndarray, Sequence[Any]]]

    def read(self, sources: np.ndarray, u: np.ndarray) -> np.ndarray:
        return self.formula(*(part.read(sources, u) for part in self.parts))[0]

    def back(self, sources: np.ndarray, u: np.ndarray, seed: np.ndarray, slopes: Slopes) -> None:
        _, factors = self.formula(*(part.read(sources, u) for part in self.parts))
        for part, factor in zip(self.parts, factors, strict=False):
            part.back(sources, u, seed * factor, slopes)
