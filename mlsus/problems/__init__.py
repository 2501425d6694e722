"""Problems with known failure probabilities; each function returns a `Problem`."""

from ._analytic import ball, linear, paraboloid, two_discs
from ._dynamics import duffing, quarter_car
from ._hierarchies import brownian_minimum, toy
from ._monotone import monotone
from ._problem import Problem

__all__ = [
    "Problem",
    "ball",
    "brownian_minimum",
    "duffing",
    "linear",
    "monotone",
    "paraboloid",
    "quarter_car",
    "toy",
    "two_discs",
]
