"""A formula's value on a batch, with its derivatives by the chain rule."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any, NamedTuple

import numpy as np
from scipy.special import erf, erfc

from .._table import suggest
from ._syntax import Node, fault, parse, shown


class Dual(NamedTuple):
    """Values, and their derivatives by each of some names. A constant has none."""

    value: Any
    slopes: Mapping[str, Any] = {}


Values = Mapping[str, Dual]
_Unary = Callable[[Any], Any]
_BY_ROOT_PI = 2 / np.sqrt(np.pi)
# Each with its derivative.
_FUNCTIONS: dict[str, tuple[_Unary, _Unary]] = {
    "abs": (np.abs, np.sign),
    "sqrt": (np.sqrt, lambda a: 0.5 / np.sqrt(a)),
    "exp": (np.exp, np.exp),
    "ln": (np.log, np.reciprocal),
    "log": (np.log, np.reciprocal),
    "log10": (np.log10, lambda a: 1 / (a * np.log(10))),
    "sin": (np.sin, np.cos),
    "cos": (np.cos, lambda a: -np.sin(a)),
    "tan": (np.tan, lambda a: np.cos(a) ** -2),
    "asin": (np.arcsin, lambda a: (1 - a * a) ** -0.5),
    "acos": (np.arccos, lambda a: -((1 - a * a) ** -0.5)),
    "atan": (np.arctan, lambda a: 1 / (1 + a * a)),
    "sinh": (np.sinh, np.cosh),
    "cosh": (np.cosh, np.sinh),
    "tanh": (np.tanh, lambda a: np.cosh(a) ** -2),
    "erf": (erf, lambda a: _BY_ROOT_PI * np.exp(-a * a)),
    "erfc": (erfc, lambda a: -_BY_ROOT_PI * np.exp(-a * a)),
    "radians": (np.radians, lambda a: np.pi / 180),
    "degrees": (np.degrees, lambda a: 180 / np.pi),
    "floor": (np.floor, np.zeros_like),
    "ceil": (np.ceil, np.zeros_like),
}
_OF_SEVERAL = ("min", "max")


@dataclass(frozen=True)
class Formula:
    key: str  # of the case, for messages
    tree: Node

    @classmethod
    def of(
        cls, key: str, text: str, known: Collection[str], is_condition: bool = False
    ) -> "Formula":
        tree = parse(key, text, is_condition)
        for node in tree.walk():
            if cause := _misuse(node, known):
                raise fault(key, text, node.place, cause)
        return cls(key, tree)

    @cached_property
    def names(self) -> frozenset[str]:
        return frozenset(node.value for node in self.tree.walk() if node.kind == "name")

    def __str__(self) -> str:
        return shown(self.tree)

    def __call__(self, values: Values) -> Dual:
        """NaN where it has no value."""
        with np.errstate(all="ignore"):
            return _value(self.tree, values)


def _misuse(node: Node, known: Collection[str]) -> str | None:
    name, functions = node.value, [*_FUNCTIONS, *_OF_SEVERAL]
    if node.kind == "name" and name not in known:
        if name in functions:
            return f"{name} is a function; write {name}(...)"
        return f"the name {name!r} is not known here; {suggest(name, known)}"
    if node.kind != "call":
        return None
    if name not in functions:
        remedy = "write * to multiply" if name in known else suggest(name, functions)
        return f"{name!r} is no function; {remedy}"
    if (name in _OF_SEVERAL) == (len(node.parts) == 1):
        return f"{name} takes {'two or more numbers' if name in _OF_SEVERAL else 'one number'}"
    return None


def _value(node: Node, values: Values) -> Dual:
    if node.kind == "number":
        return Dual(np.float64(node.value))
    if node.kind == "name":
        return values[node.value]
    first, *others = (_value(part, values) for part in node.parts)
    if node.kind == "minus":
        return scaled(first, -1.0)
    if node.kind == "power":
        return _operation("^", first, others[0])
    if node.kind == "chain":
        for sign, other in zip(node.value, others, strict=True):
            first = _operation(sign, first, other)
        return first
    if node.value in _OF_SEVERAL:
        return reduce(lambda a, b: _operation(node.value, a, b), others, first)
    function, derivative = _FUNCTIONS[node.value]
    return chained(function(first.value), (first, lambda: derivative(first.value)))


def _operation(sign: str, left: Dual, right: Dual) -> Dual:
    a, b = left.value, right.value
    match sign:
        case "+":
            return chained(a + b, (left, lambda: 1.0), (right, lambda: 1.0))
        case "-":
            return chained(a - b, (left, lambda: 1.0), (right, lambda: -1.0))
        case "*":
            return chained(a * b, (left, lambda: b), (right, lambda: a))
        case "/":
            return chained(a / b, (left, lambda: 1 / b), (right, lambda: -a / b**2))
        case "^":
            return chained(
                a**b, (left, lambda: b * a ** (b - 1)), (right, lambda: a**b * np.log(a + (a == 0)))
            )
    value = np.minimum(a, b) if sign == "min" else np.maximum(a, b)
    return chosen(value, left, right)


def chosen(value: Any, left: Dual, right: Dual) -> Dual:
    """`value` is that of one of the two, for each sample."""
    is_left = value == left.value
    return chained(value, (left, lambda: 1.0 * is_left), (right, lambda: 1.0 - is_left))


def scaled(dual: Dual, factor: float) -> Dual:
    return chained(factor * dual.value, (dual, lambda: factor))


def chained(value: Any, *parts: tuple[Dual, Callable[[], Any]]) -> Dual:
    """With its derivative by each of the parts. Zero times a slope without a value is zero."""
    slopes: dict[str, Any] = {}
    for part, derivative in parts:
        factor = derivative() if part.slopes else 0.0
        for name, slope in part.slopes.items():
            product = np.where((factor == 0) | (slope == 0), 0.0, factor * slope)
            slopes[name] = slopes.get(name, 0.0) + product
    return Dual(value, slopes)
