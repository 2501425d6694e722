"""What a model asks of the quantity that it measures."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple

import numpy as np
from skfem import Basis

from mlsus.checks import as_values

from ._solution import Solution

Held = Callable[[int | None], np.ndarray]
"""From a component of the unknown to the facets on which it has Dirichlet data."""


class FluxTests(NamedTuple):
    """The flux is `shares . load`, less the sum over `cells` of `local . (cell matrix @ u)`."""

    shares: np.ndarray
    cells: np.ndarray
    local: np.ndarray


class Quantity:
    """A sum of weights on the solution and tests on its residual, or a function of a `Solution`.

    The fast solver gives the sum without storing a factor. Override the parts that there are.
    """

    needs_solution: ClassVar[bool] = False  # `measure` uses more than the sum
    needs_forms: ClassVar[bool] = False  # it has `tests`

    def weights(self, basis: Basis) -> np.ndarray | None:
        """One for each degree of freedom."""
        return None

    def tests(self, basis: Basis, held: Held) -> FluxTests | None:
        return None

    def measure(self, solution: Solution) -> float:
        """The quantity, where `solution.quantity` is still the sum."""
        return solution.quantity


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
    if callable(stated) and not isinstance(stated, type):
        return _Function(stated)
    raise TypeError(
        "quantity must be fem.Mean(...), fem.PointValue(...), fem.Flux(...) or a function of "
        f"a solution, not {stated!r:.80}"
    )
