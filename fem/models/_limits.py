"""The limits at which a model's quantities mean failure: known or random, one or several."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from skfem import Mesh

from .._checks import finite
from ..fields._coefficients import Coefficients, is_distribution
from ..quantities._quantity import Quantity, Several


class Limit(NamedTuple):
    is_upper: bool
    value: Any  # a number; or a distribution, and later the name of its coefficient


def stated_limits(above: Any, below: Any) -> dict[str, Limit]:
    """By the criterion's name, which is empty where there is only one."""
    sides = {k: stated for k, stated in (("above", above), ("below", below)) if stated is not None}
    if sides and all(isinstance(stated, Mapping) and stated for stated in sides.values()):
        if twice := set(above or ()) & set(below or ()):
            raise ValueError(
                f"{twice.pop()!r} has a limit both above and below; for a quantity that can fail "
                "either way, list it under two names"
            )
        return {
            name: _limit(side, f"{side}[{name!r}]", value)
            for side, stated in sides.items()
            for name, value in stated.items()
        }
    if len(sides) != 1:
        raise ValueError("give one threshold of failure: either above= or below=")
    ((side, value),) = sides.items()
    return {"": _limit(side, side, value)}


def _limit(side: str, name: str, value: Any) -> Limit:
    return Limit(side == "above", value if is_distribution(value) else finite(name, value))


def bound_limits(
    limits: dict[str, Limit], quantity: Quantity, coefficients: Coefficients, mesh: Mesh
) -> dict[str, Limit]:
    """In the order of the quantities. Each random one becomes a coefficient, after all others."""
    names = list(quantity.named) if isinstance(quantity, Several) else [""]
    if set(names) != set(limits):
        raise ValueError(
            "for several criteria, give quantity as a dict by name, and each name's limit in a "
            f"dict for above= or below=; the quantities are {names}, and the limits {list(limits)}"
        )
    bound = {name: limits[name] for name in names}
    for name, limit in bound.items():
        if is_distribution(limit.value):
            coefficients.add(own := f"limit of {name}" if name else "limit", limit.value, mesh)
            bound[name] = limit._replace(value=own)
    return bound
