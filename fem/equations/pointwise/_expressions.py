"""Expressions in named variables: built by arithmetic, differentiated, and run on arrays."""

import math
from collections.abc import Callable, Hashable, Iterable, Mapping
from functools import partial, partialmethod
from typing import Any
from weakref import WeakValueDictionary

import numpy as np
from scipy import special

_STEEPEST = 1e150  # stands for an infinite slope, so that 0 times it is 0, as at the root of 0


class UntraceableError(TypeError):
    """A form did something that has no symbolic counterpart here."""


class Expression:
    """Equal ones are the same object. A constant is a plain float."""

    __slots__ = "__weakref__", "arguments", "function", "name", "variables"
    function: Any
    arguments: tuple[Any, ...]
    name: Any
    variables: frozenset[Any]

    def __new__(cls, function: Any, arguments: tuple[Any, ...], name: Any = None) -> "Expression":
        key = function, name, *(own if type(own) is float else (id(own),) for own in arguments)
        if (found := _known.get(key)) is None:
            found = _known[key] = super().__new__(cls)
            found.function, found.arguments, found.name = function, arguments, name
            found.variables = frozenset([name] if name else ()).union(*map(variables_of, arguments))
        return found

    def __bool__(self) -> bool:
        raise UntraceableError("it branches on a value; np.where can be followed")

    def __float__(self) -> float:
        raise UntraceableError("it hands a value to a function other than NumPy's elementary ones")

    def __getattr__(self, name: str) -> Any:
        """NumPy looks for `sqrt` and the like among the methods of an array's objects."""
        if not isinstance(function := getattr(np, name, None), np.ufunc):
            raise AttributeError(name)
        return partial(applied, function, self)

    def _before(self, function: np.ufunc, *other: Any) -> Any:
        is_array = other and isinstance(other[0], np.ndarray)
        return NotImplemented if is_array else applied(function, self, *other)

    def _after(self, function: np.ufunc, other: Any) -> Any:
        return applied(function, other, self)

    __add__, __radd__ = partialmethod(_before, np.add), partialmethod(_after, np.add)
    __sub__, __rsub__ = partialmethod(_before, np.subtract), partialmethod(_after, np.subtract)
    __mul__, __rmul__ = partialmethod(_before, np.multiply), partialmethod(_after, np.multiply)
    __pow__, __rpow__ = partialmethod(_before, np.power), partialmethod(_after, np.power)
    __truediv__, __rtruediv__ = partialmethod(_before, np.divide), partialmethod(_after, np.divide)
    __neg__, __abs__ = partialmethod(_before, np.negative), partialmethod(_before, np.absolute)


_known = WeakValueDictionary[Hashable, Expression]()


def variable(name: Hashable) -> Expression:
    return Expression(None, (), name)


def variables_of(expression: Any) -> frozenset[Any]:
    return expression.variables if isinstance(expression, Expression) else frozenset()


def where(condition: Any, then: Any, otherwise: Any) -> Any:
    return np.where(condition != 0, then, otherwise)


def _finite(slope: Any) -> Any:
    return np.clip(slope, -_STEEPEST, _STEEPEST)


def _of(function: Any) -> Callable[..., Any]:
    return lambda *arguments: applied(function, *arguments)


def _power_slopes(f: Any, a: Any, b: Any) -> tuple[Any, Any]:
    slope = b * applied(np.power, a, b - 1)
    if not (type(b) is float and b >= 1):
        slope = applied(_finite, slope)
    return slope, f * applied(_finite, applied(np.log, a))


# From a function's value and arguments to its slope by each of those.
_SLOPES: dict[Any, Callable[..., tuple[Any, ...]]] = {
    np.add: lambda f, a, b: (1.0, 1.0),
    np.subtract: lambda f, a, b: (1.0, -1.0),
    np.multiply: lambda f, a, b: (b, a),
    np.divide: lambda f, a, b: (applied(np.divide, 1.0, b), -f / b),
    np.negative: lambda f, a: (-1.0,),
    np.power: _power_slopes,
    np.sqrt: lambda f, a: (applied(_finite, 0.5 / f),),
    np.cbrt: lambda f, a: (applied(_finite, 1 / (3 * f * f)),),
    np.exp: lambda f, a: (f,),
    np.expm1: lambda f, a: (f + 1,),
    np.log: lambda f, a: (1 / a,),
    np.log1p: lambda f, a: (1 / (1 + a),),
    np.sin: lambda f, a: (a.cos(),),
    np.cos: lambda f, a: (-a.sin(),),
    np.tan: lambda f, a: (1 + f * f,),
    np.sinh: lambda f, a: (a.cosh(),),
    np.cosh: lambda f, a: (a.sinh(),),
    np.tanh: lambda f, a: (1 - f * f,),
    np.arcsin: lambda f, a: (1 / f.cos(),),
    np.arccos: lambda f, a: (-1 / f.sin(),),
    np.arctan: lambda f, a: (1 / (1 + a * a),),
    np.arcsinh: lambda f, a: (1 / f.cosh(),),
    np.arctan2: lambda f, a, b: (b / (a * a + b * b), -a / (a * a + b * b)),
    np.logaddexp: lambda f, a, b: ((a - f).exp(), (b - f).exp()),
    np.absolute: lambda f, a: (a.sign(),),
    np.maximum: lambda f, a, b: ((1 + (a - b).sign()) / 2, (1 - (a - b).sign()) / 2),
    np.minimum: lambda f, a, b: ((1 - (a - b).sign()) / 2, (1 + (a - b).sign()) / 2),
    special.erf: lambda f, a: (2 / math.sqrt(math.pi) * (-a * a).exp(),),
    special.expit: lambda f, a: (f * (1 - f),),
}
_STEPS = {np.sign, np.floor, np.ceil, np.rint, np.heaviside, np.equal, np.not_equal, np.less}
_STEPS |= {np.less_equal, np.greater, np.greater_equal, np.logical_and, np.logical_or}
_REWRITTEN: dict[Any, Callable[..., Any]] = {
    np.positive: lambda a: a,
    np.conjugate: lambda a: a,
    np.square: lambda a: a * a,
    np.reciprocal: lambda a: 1 / a,
    np.log10: lambda a: a.log() / math.log(10),
    np.log2: lambda a: a.log() / math.log(2),
    np.hypot: lambda a, b: (a * a + b * b).sqrt(),
    np.fabs: abs,
    np.float_power: _of(np.power),
    np.bitwise_and: _of(np.logical_and),
    np.bitwise_or: _of(np.logical_or),
    np.invert: lambda a: a.equal(0.0),
    np.logical_not: lambda a: a.equal(0.0),
    special.erfc: lambda a: 1 - applied(special.erf, a),
}


def applied(function: Any, *given: Any) -> Any:
    """Without the terms that are zero, on which a form's sparsity rests."""
    arguments = tuple(own if isinstance(own, Expression) else float(own) for own in given)
    if all(type(own) is float for own in arguments):
        with np.errstate(all="ignore"):
            return float(function(*arguments))
    if function in _REWRITTEN:
        return _REWRITTEN[function](*arguments)
    if function not in _SLOPES and function not in _STEPS and function not in (where, _finite):
        raise UntraceableError(f"it calls {function.__name__}")
    if function in (np.add, np.multiply):
        arguments = tuple(sorted(arguments, key=lambda own: (type(own) is not float, id(own))))
    simpler = _simplified(function, *arguments) if len(arguments) > 1 else None
    return Expression(function, arguments) if simpler is None else simpler


def _simplified(function: Any, a: Any, b: Any, c: Any = None) -> Any:
    if function is where:
        return (b if a else c) if type(a) is float else b if b == c else None
    if function is np.add and a == 0:
        return b
    if function is np.subtract:
        return a if b == 0 else -b if a == 0 else None
    if function is np.multiply:
        return 0.0 if a == 0 else b if a == 1 else None
    if function is np.divide:
        return 0.0 if a == 0 else a if b == 1 else None
    if function is np.power and b in (0, 1, 2, 3, 4):
        return math.prod([a] * int(b), start=1.0)
    return a.sqrt() if function is np.power and b == 0.5 else None


def derivative(expression: Any, name: Hashable) -> Any:
    found: dict[Any, Any] = {}
    for node in _in_order([expression], lambda own: name in own.variables):
        inner = [found.get(own, 0.0) for own in node.arguments]
        if node.function is None:
            found[node] = 1.0
        elif node.function is where:  # so that the branch not taken may be undefined
            found[node] = applied(where, node.arguments[0], *inner[1:])
        elif node.function not in _STEPS and any(own != 0 for own in inner):
            slopes = _SLOPES[node.function](node, *node.arguments)
            found[node] = sum((a * b for a, b in zip(slopes, inner, strict=True) if b != 0), 0.0)
    return found.get(expression, 0.0)


def _in_order(outputs: Iterable[Any], wanted: Callable[[Expression], bool]) -> list[Expression]:
    """Each after its arguments."""
    done, stack = dict[Expression, None](), [(own, False) for own in outputs][::-1]
    while stack:
        node, is_ready = stack.pop()
        if is_ready:
            done[node] = None
        elif isinstance(node, Expression) and node not in done and wanted(node):
            stack += [(node, True), *((own, False) for own in node.arguments)]
    return list(done)


class Program:
    """Some expressions by key, less those that are zero. What they share is computed once."""

    def __init__(self, outputs: Mapping[Any, Any]) -> None:
        self.outputs = {key: own for key, own in outputs.items() if own != 0}
        self._nodes = _in_order(self.outputs.values(), lambda _: True)
        last = {own: node for node in self._nodes for own in node.arguments}
        self._spent: dict[Expression, list[Expression]] = {node: [] for node in self._nodes}
        for own, node in last.items():
            if isinstance(own, Expression) and own not in self.outputs.values():
                self._spent[node].append(own)

    def __call__(self, inputs: Callable[[Any], Any]) -> dict[Any, Any]:
        values: dict[Any, Any] = {}
        for node in self._nodes:
            if node.function is None:
                values[node] = inputs(node.name)
                continue
            value = node.function(*[values.get(own, own) for own in node.arguments])
            values[node] = 1.0 * value if node.function in _STEPS else value
            for own in self._spent[node]:  # so that the cache holds what is alive
                del values[own]
        return {key: values.get(own, own) for key, own in self.outputs.items()}
