"""Quantities that a stepper finds on its way: an extreme over time, and an eigenvalue."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

from mlsus.checks import flag, whole_number

from ._quantity import Kept, Quantity, as_single

_MOST_MODES = 50  # a free choice; each takes an iteration of its own


@dataclass(frozen=True)
class Peak(Kept):
    """The largest value that a quantity has at any time, in a transient model.

    Between the time steps it follows a parabola. A flux counts from the first step on.

    Args:
        quantity: Any other quantity.
        least: Whether to take the least value in place of the largest.

    Example:
        >>> highest_uplift = fem.Peak(fem.PointValue((12.0, 0.0)))
    """

    quantity: Any
    _: KW_ONLY
    least: bool = False

    def __post_init__(self) -> None:
        flag("least", self.least)
        if any(isinstance(own, Kept) for own in as_single(self.quantity).every_part()):
            raise ValueError("a Peak needs a quantity that has a value at each time")

    @property
    def parts(self) -> tuple[Quantity, ...]:
        return (as_single(self.quantity),)

    def mapped(self, change: Callable[[Quantity], Quantity]) -> Quantity:
        return replace(self, quantity=self.parts[0].mapped(change))


@dataclass(frozen=True)
class Eigenvalue(Kept):
    """An eigenvalue of an `EigenModel`.

    Args:
        number: 1 for the lowest, 2 for the next, and so on. A repeated one counts each time.

    Example:
        >>> gap = fem.Difference(fem.Eigenvalue(2), fem.Eigenvalue(1))
    """

    number: int = 1

    def __post_init__(self) -> None:
        number = whole_number("the number of an Eigenvalue", self.number, 1, _MOST_MODES)
        object.__setattr__(self, "number", number)
