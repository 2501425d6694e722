"""What a model asks of the quantity that it measures."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol

import numpy as np
from skfem import Basis

from mlsus.checks import as_values

from ..mesh._components import Part
from ._gauge import Gauge, OneByOne
from ._solution import Solution
from ._terms import Term


class Boundaries(Protocol):
    def held(self, part: Part) -> np.ndarray:
        """The facets on which a part of the unknown has Dirichlet data."""

    def with_forms(self) -> np.ndarray:
        """The facets that have a boundary form."""


class FluxTests(NamedTuple):
    """The flux is the loads less the forms, for a test function that may jump between cells."""

    shares: np.ndarray  # its degrees of freedom
    cells: np.ndarray  # where the stiffness meets it
    local: np.ndarray  # its degrees of freedom there
    # Facets on which the boundary's own terms count too, and the test function for those.
    surfaces: tuple[tuple[np.ndarray, np.ndarray], ...] = ()

    def on(self, facets: np.ndarray | None, dofs: np.ndarray) -> np.ndarray:
        """For the loads of cells, or for the terms on some `facets`."""
        surfaces = () if facets is None else self.surfaces
        more = (np.isin(np.asarray(facets), own) * tests[dofs] for own, tests in surfaces)
        return np.asarray(sum(more, self.shares[dofs]))


class Setting(Protocol):
    """What a level offers a quantity that makes a gauge."""

    basis: Basis

    def first_source(self, coefficient: str) -> int: ...

    def sum_of(self, quantity: "Quantity") -> Gauge:
        """Of its weights and tests."""

    def reading_of(self, quantity: "Kept") -> Gauge: ...

    def cell_balances(self) -> list[Term]:
        """Each cell's own loads less its stiffness times u; a row for each of its functions."""

    def open_facets(self) -> np.ndarray:
        """Those with Dirichlet or Neumann data."""

    def solution(self, sources: np.ndarray, state: np.ndarray) -> Solution: ...


class Quantity:
    """A sum of weights on the solution and tests on its residual; or a gauge; or a function.

    The fast solver gives the sum without storing a factor. Override the parts that there are.
    """

    @property
    def parts(self) -> tuple["Quantity", ...]:
        """The quantities that it is made of."""
        return ()

    @property
    def criteria(self) -> tuple["Quantity", ...]:
        """Those that each have a limit."""
        return (self,)

    @property
    def needs_solution(self) -> bool:
        """Whether `measure` uses more than the sum."""
        return any(part.needs_solution for part in self.parts)

    @property
    def needs_forms(self) -> bool:
        """Whether it has `tests`, or asks its setting for the equations."""
        return any(part.needs_forms for part in self.parts)

    @property
    def needs_gauge(self) -> bool:
        """Whether only `gauge` gives it. Its sum then at most shows where a mesh matters."""
        return any(part.needs_gauge or part.needs_solution for part in self.parts)

    def weights(self, basis: Basis) -> np.ndarray | None:
        """One for each degree of freedom."""
        return None

    def tests(self, basis: Basis, boundaries: Boundaries) -> FluxTests | None:
        return None

    def gauge(self, setting: Setting) -> Gauge:
        if self.needs_solution:
            return OneByOne(setting.solution, self.measure)
        return setting.sum_of(self)

    def measure(self, solution: Solution) -> float:
        """The quantity, where `solution.quantity` is still the sum."""
        return solution.quantity

    def mapped(self, change: Callable[["Quantity"], "Quantity"]) -> "Quantity":
        """With each of its simplest parts changed."""
        return change(self)

    def simplest(self) -> list["Quantity"]:
        return [each for part in self.parts for each in part.simplest()] or [self]

    def every_part(self) -> list["Quantity"]:
        return [self, *(each for part in self.parts for each in part.every_part())]


class Kept(Quantity):
    """The solution alone does not show it, so the stepper keeps it in a row of its own."""

    needs_gauge = True
    needs_forms = True

    def gauge(self, setting: Setting) -> Gauge:
        return setting.reading_of(self)


@dataclass(frozen=True)
class Several(Quantity):
    """The quantities of a model's criteria, by name."""

    named: Mapping[str, Quantity]
    needs_gauge = True

    @property
    def parts(self) -> tuple[Quantity, ...]:
        return tuple(self.named.values())

    criteria = parts

    def mapped(self, change: Callable[[Quantity], Quantity]) -> Quantity:
        return Several({name: part.mapped(change) for name, part in self.named.items()})


@dataclass(frozen=True)
class _Function(Quantity):
    function: Callable[[Solution], Any]
    needs_solution = True

    def measure(self, solution: Solution) -> float:
        returned = self.function(replace(solution, quantity=math.nan))
        return float(as_values(returned, 1, "quantity", "it is given one solution at a time")[0])


def as_quantity(stated: Any) -> Quantity:
    if isinstance(stated, Quantity):
        return stated
    if isinstance(stated, Mapping) and stated and all(isinstance(name, str) for name in stated):
        return Several({name: as_single(own) for name, own in stated.items()})
    return as_single(stated)


def as_single(stated: Any) -> Quantity:
    if isinstance(stated, Quantity) and not isinstance(stated, Several):
        return stated
    if callable(stated) and not isinstance(stated, type):
        return _Function(stated)
    raise TypeError(
        "quantity must be fem.Mean(...), fem.PointValue(...), fem.Flux(...) or the like, "
        f"or a function of a solution, not {stated!r:.80}"
    )
