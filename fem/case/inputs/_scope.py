"""The names of [inputs]: random numbers, constants and formulas, and their values on a batch."""

import graphlib
import threading
from collections import defaultdict
from collections.abc import Collection, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from mlsus import Inputs

from .._table import Stated, Table, choice, number, table, text
from ..text._formula import Dual, Formula, Values
from ..text._syntax import NAME, WORDS, fault
from ._distributions import distribution
from ._slots import AXES, InSpace, Slot, SlotInSpace, Standard

MAX_NAMES = 2000  # a free choice; more are a field
_SAMPLES = 64  # for a formula's typical spread


class Scope:
    """A name *varies* if it is random, is given on some occasion, or is a formula in such."""

    def __init__(self, case: Table) -> None:
        section = case.section("inputs")
        self.laws: dict[str, Any] = {}
        self.tables: dict[str, dict[str, Any]] = {}  # of the laws
        self.texts: dict[str, str] = {}  # for a program
        self.constants: dict[str, Dual] = {"pi": Dual(np.float64(np.pi))}
        self.formulas: dict[str, Formula] = {}  # each after those that it uses
        self.uses: dict[str, set[str]] = defaultdict(set)  # the keys that use each name
        self.read: dict[str, Formula] = {}  # those that other keys hold
        self.pairs: list[tuple[str, str, float]] = []
        self._last, self._is_in_space = threading.local(), "mesh" in case
        stated = dict(section.entries)
        pairs = stated.pop("correlation") if isinstance(stated.get("correlation"), list) else []
        self._sort(section, stated, case)
        self.varying = {*self.tables, *_given_names(case)} & {*self.tables, *self.formulas}
        for name, formula in self.formulas.items():
            if name in self.varying or formula.names & self.varying:
                self.varying.add(name)
            else:
                self.constants[name] = Dual(np.float64(self._constant(formula)))
        for name in self.varying:
            self.constants.pop(name, None)
        for name, entries in list(self.tables.items()):
            self.add(name, f"inputs.{name}", self.bound(entries), last=False)
        self.pairs = [
            self._pair(place, own) for place, own in enumerate(self.bound(pairs), start=1)
        ]
        self._join()

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_last": None, "tables": {}}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _last=threading.local())

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys([*self.laws, *self.tables, *self.formulas, *self.constants]))

    def bound(self, value: Any) -> Any:
        """A copy of a part of the case, whose strings may stand for numbers."""
        if isinstance(value, dict):
            return {key: self.bound(inner) for key, inner in value.items()}
        if isinstance(value, list):
            return [self.bound(inner) for inner in value]
        return Stated(value, self) if isinstance(value, str) else value

    def add(self, name: str, key: str, stated: dict[str, Any], last: bool = True) -> None:
        """A random number; one that has no name in the case comes after those that do."""
        self.laws[name], self.tables[name] = distribution(key, stated), stated
        self.varying.add(name)
        if last:
            self._join()

    def formula(
        self, key: str, source: str, others: Collection[str] = (), is_condition: bool = False
    ) -> Formula:
        formula = Formula.of(key, str(source), [*self.names, *others], is_condition)
        self.read[f"{key} {formula}"] = formula
        for name in formula.names:
            self.uses[name].add(key)
        return formula

    def number(self, key: str, source: str) -> float:
        formula = self.formula(key, source)
        if varying := sorted(formula.names & self.varying):
            raise ValueError(
                f"{key} must be a constant, but {varying[0]} is random or differs between "
                "occasions. Loads, materials and limits may be; for an input whose own mean is "
                'uncertain write a formula, such as "mean + 0.5 * error"'
            )
        return self._constant(formula)

    def value(self, key: str, source: str, axes: int) -> Any:
        """What a mesh's model takes for it: a number, a function of x, or a slot."""
        formula = self.formula(key, source, [*AXES[:axes], "t"])
        for node in formula.tree.walk():
            if (node.kind, node.value) == ("name", "t") and "t" not in self.names:
                cause = "loads act from time 0 and stay, so none can depend on t"
                raise fault(key, source, node.place, cause)
        varying = sorted(formula.names & self.varying)
        if not formula.names & set(AXES):
            return Slot(formula, self.standard(formula)) if varying else self._constant(formula)
        function = InSpace(
            formula, {k: self.constants[k] for k in formula.names & set(self.constants)}
        )
        standards = {name: self.standard(self.formula(key, name)) for name in varying}
        return SlotInSpace(function, standards) if varying else function

    def standard(self, formula: Formula) -> Standard:
        z = np.random.default_rng(0).standard_normal((_SAMPLES, len(self.laws)))
        z[0] = 0
        values = np.broadcast_to(formula(self.values(z)).value, _SAMPLES)
        if not np.isfinite(values[0]):
            raise ValueError(f"{formula.key} has no value with every input at its median")
        low, high = np.quantile(values[np.isfinite(values)], [0.16, 0.84])
        return Standard(float(values[0]), float((high - low) / 2 or abs(values[0]) / 10 or 1))

    def values(
        self, z: np.ndarray, given: Mapping[str, float] = {}, slopes: bool = False
    ) -> Values:
        """Of every name, for the first columns of `z`."""
        columns = zip(self.laws, self.physical(z).T, strict=True)
        return self.completed({k: Dual(x, {k: 1.0} if slopes else {}) for k, x in columns}, given)

    def completed(self, drawn: Values, given: Mapping[str, float]) -> Values:
        values = {**self.constants, **drawn, **{k: Dual(np.float64(x)) for k, x in given.items()}}
        for name, formula in self.formulas.items():
            if name not in values:
                values[name] = formula(values)
        return values

    def moved_by(self, given: Collection[str]) -> set[str]:
        """Those names, and the formulas that depend on them."""
        moved = set(given)
        for name, formula in self.formulas.items():
            moved |= {name} if formula.names & moved else set()
        return moved

    def is_in_a_formula(self, name: str) -> bool:
        return any(name in formula.names for formula in self.formulas.values())

    def physical(self, z: np.ndarray) -> np.ndarray:
        """Occasions ask in turn for one batch."""
        own, last = z[:, : len(self.laws)], getattr(self._last, "batch", None)
        if last is None or not np.array_equal(last[0], own):
            last = np.array(own), self.inputs.to_physical(own) if self.inputs else np.array(own)
            self._last.batch = last
        return np.asarray(last[1])

    def _sort(self, section: Table, stated: dict[str, Any], case: Table) -> None:
        if len(stated) > MAX_NAMES:
            raise ValueError(f"[inputs] has over {MAX_NAMES:,} names; state so many as a field")
        sources: dict[str, str] = {}
        for name, value in stated.items():
            key = section.full_name(name)
            if "command" not in case:
                require_name(key, name, self._is_in_space)
            if "command" in case and (own := _as_text(key, value, stated, case)) is not None:
                self.texts[name] = own
            elif isinstance(value, dict):
                self.tables[name] = value
            else:
                sources[name] = (
                    text(key, value) if isinstance(value, str) else repr(number(key, value))
                )
        known = [*self.tables, *sources, "pi"]
        formulas = {k: Formula.of(f"inputs.{k}", source, known) for k, source in sources.items()}
        self.formulas = in_order(formulas)
        for formula in formulas.values():
            for name in formula.names:
                self.uses[name].add(formula.key)

    def _constant(self, formula: Formula) -> float:
        if not np.isfinite(value := float(formula(self.constants).value)):
            raise ValueError(f"{formula.key} has no finite value: {formula} is {value}")
        return value

    def _pair(self, place: int, stated: Any) -> tuple[str, str, float]:
        key = f"inputs.correlation[{place}]"
        if not isinstance(stated, list) or len(stated) != 3:
            raise ValueError(
                f'{key} must be two names and a number, as in correlation = [["a", "b", 0.5]]'
            )
        first, second = (str(choice(self.laws, "a random input")(key, own)) for own in stated[:2])
        if first == second or not abs(value := number(key, stated[2])) < 1:
            raise ValueError(f"{key} needs two different names, and a number between -1 and 1")
        return first, second, value

    def _join(self) -> None:
        names, self._last = list(self.laws), threading.local()
        self.correlation = np.eye(len(names)) if self.pairs else None
        if len({frozenset(pair[:2]) for pair in self.pairs}) < len(self.pairs):
            raise ValueError("inputs.correlation has one pair of names twice; remove one")
        for first, second, value in self.pairs:
            places = [names.index(first), names.index(second)]
            self.correlation[places, places[::-1]] = value  # type: ignore[index]
        try:
            laws = list(self.laws.values())
            self.inputs = Inputs(laws, self.correlation, names=names) if laws else None
        except ValueError as error:
            cause = str(error)
            for column, name in enumerate(names):
                cause = cause.replace(f"[{column}]", f"[{name}]")
            raise ValueError(f"[inputs]: {cause}") from None


def with_scope(case: Table) -> tuple[Table, Scope]:
    scope = Scope(case)
    return Table(case.name, scope.bound(case.entries)), scope


def require_name(key: str, name: str, is_in_space: bool) -> None:
    if not NAME.fullmatch(name) or name in WORDS:
        raise ValueError(
            f"{key}: a formula could not use that name; use letters, digits and _, with a letter "
            "first, and none of and, or, not"
        )
    if is_in_space and name in list(AXES):
        raise ValueError(f"{key}: on a mesh x, y and z are the coordinates; choose another name")


def in_order(formulas: Mapping[str, Formula]) -> dict[str, Formula]:
    """Each after those that it uses."""
    needs = {name: sorted(own.names & formulas.keys()) for name, own in formulas.items()}
    try:
        return {name: formulas[name] for name in graphlib.TopologicalSorter(needs).static_order()}
    except graphlib.CycleError as error:
        circle = error.args[1][::-1]
        raise ValueError(
            f"{formulas[circle[0]].key} depends on itself: {' uses '.join(circle[:20])}; give one "
            "of these a value of its own"
        ) from None


def uses_when(case: Table) -> bool:
    """Whether it has any of the tables or keys that no released case has."""
    failures = case.entries.get("failure")
    listed = failures if isinstance(failures, list) else [failures]
    has_when = any(isinstance(own, dict) and "when" in own for own in listed)
    return has_when or "quantities" in case or "evidence" in case


def _as_text(key: str, value: Any, stated: Collection[str], case: Table) -> str | None:
    """For a program a string is text; beside `when`, unless it holds the name of an input."""
    if isinstance(value, dict) and "text" in value:
        return table(key, value).allow("text").get("text", text)
    if not isinstance(value, str):
        return None
    others = set(stated) - {key.partition(".")[2]}
    return None if uses_when(case) and others & set(NAME.findall(value)) else text(key, value)


def _given_names(case: Table) -> set[str]:
    """Faults in those tables are named where they are read."""
    names: set[str] = set()
    listed = case.entries.get("evidence", [])
    for entries in listed if isinstance(listed, list) else [listed]:
        with suppress(AttributeError, TypeError):
            names |= set(entries.get("given", ()))
    return names
