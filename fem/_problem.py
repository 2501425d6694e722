"""The statement of a PDE with random coefficients, apart from any level."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from skfem import BilinearForm, Element, LinearForm

from ._coefficients import Coefficients
from ._conditions import Condition


@dataclass(frozen=True)
class Problem:
    element: Element
    coefficients: Coefficients
    quantity: Any  # a `LinearQuantity`, or a function of a `Solution`
    unknown: str  # its name in exported files

    @property
    def dim(self) -> int:
        return self.coefficients.dim


@dataclass(frozen=True)
class LinearProblem(Problem):
    """Find u with stiffness(u, v) = the sum of the loads(v), for all v."""

    stiffness: BilinearForm
    loads: Sequence[LinearForm]
    dirichlet: Sequence[Condition]
    neumann: Sequence[Condition]
