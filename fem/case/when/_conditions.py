"""A condition as one margin, which is 0 or less where the condition holds."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from math import prod

import numpy as np

from ..text._formula import Dual, Formula, Values, chosen, scaled
from ..text._syntax import Node, shown

_OPPOSITE = {"<": ">=", "<=": ">", ">": "<=", ">=": "<"}
_MOST_ALTERNATIVES = 32  # beyond these they take longer apart than together
_TINY = 1e-300


@dataclass(frozen=True)
class Comparison:
    key: str
    left: Node
    sign: str
    right: Node

    def __str__(self) -> str:
        return f"{shown(self.left)} {self.sign} {shown(self.right)}"

    @cached_property
    def difference(self) -> Formula:
        sides = (self.left, self.right) if self.sign[0] == "<" else (self.right, self.left)
        return Formula(self.key, Node("chain", "-", sides))

    def comparisons(self) -> Iterator["Comparison"]:
        yield self

    def alternatives(self) -> list["Condition"]:
        return [self]

    def margin(self, values: Values, units: Mapping[str, float]) -> Dual:
        """`units` has the spread of each difference, so that its own units play no part."""
        value, slopes = scaled(self.difference(values), 1 / units.get(str(self), 1.0))
        return Dual(value if "=" in self.sign else np.where(value == 0, _TINY, value), slopes)


@dataclass(frozen=True)
class Gate:
    word: str  # "and" or "or"
    parts: tuple["Condition", ...]

    def __str__(self) -> str:
        each = (f"({part})" if isinstance(part, Gate) else str(part) for part in self.parts)
        return f" {self.word} ".join(each)

    def comparisons(self) -> Iterator[Comparison]:
        for part in self.parts:
            yield from part.comparisons()

    def alternatives(self) -> list["Condition"]:
        """Conditions whose union this is; as far as they are few, none has an "or"."""
        each = [part.alternatives() for part in self.parts]
        if (sum if self.word == "or" else prod)(map(len, each)) > _MOST_ALTERNATIVES:
            return [self]
        if self.word == "or":
            return [own for listed in each for own in listed]
        return [joined("and", list(parts)) for parts in product(*each)]

    def margin(self, values: Values, units: Mapping[str, float]) -> Dual:
        """A part without a value does not matter where another one decides."""
        result, *others = (part.margin(values, units) for part in self.parts)
        for other in others:
            value = (np.fmax if self.word == "and" else np.fmin)(result.value, other.value)
            is_open = np.isnan(result.value) | np.isnan(other.value)
            decides = (value > 0) == (self.word == "and")
            result = chosen(np.where(is_open & ~decides, np.nan, value), result, other)
        return result


Condition = Comparison | Gate


def joined(word: str, parts: list[Condition]) -> Condition:
    flat = (p.parts if isinstance(p, Gate) and p.word == word else (p,) for p in parts)
    return parts[0] if len(parts) == 1 else Gate(word, tuple(own for each in flat for own in each))


def condition_of(key: str, node: Node, negated: bool = False) -> Condition:
    if node.kind == "not":
        return condition_of(key, node.parts[0], not negated)
    if node.kind == "comparison":
        sign = _OPPOSITE[node.value] if negated else node.value
        return Comparison(key, node.parts[0], sign, node.parts[1])
    word = "and" if (node.kind == "and") != negated else "or"
    return joined(word, [condition_of(key, part, negated) for part in node.parts])


@dataclass(frozen=True)
class Measure:
    """What a model gives: a condition's margin, or a formula's value."""

    of: Condition | Formula
    derived: Mapping[str, Formula]  # the formulas among the quantities, in order
    units: Mapping[str, float]

    @cached_property
    def formulas(self) -> list[Formula]:
        if isinstance(self.of, Formula):
            return [self.of]
        return [own.difference for own in self.of.comparisons()]

    def __call__(self, values: Values) -> Dual:
        values = self.completed(values)
        with np.errstate(all="ignore"):
            return (
                self.of(values)
                if isinstance(self.of, Formula)
                else self.of.margin(values, self.units)
            )

    def completed(self, values: Values) -> Values:
        values = dict(values)
        for name, formula in self.derived.items():
            values[name] = formula(values)
        return values
