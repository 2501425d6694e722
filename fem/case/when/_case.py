"""[quantities], the `when` of [failure], and [[evidence]], as models."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from skfem import Mesh

import fem
import mlsus

from ...models._limits import UNJUDGED, FreeLimit
from .._failure import failure_tables, quantity_of
from .._model import built, model_keywords
from .._table import Table, boolean, choice, number, positive, table, tables, text
from ..inputs._distributions import centre_of, is_scaled_as_stated
from ..inputs._scope import Scope, in_order, require_name
from ..text._formula import Dual, Formula, Values
from ..text._syntax import Node
from ._command import PRINTED_KEYS, printed, program
from ._conditions import Comparison, Condition, Measure, condition_of, joined
from ._model import FormulaModel, FormulaOnMesh
from ._on_mesh import OnMesh, leaves
from ._program import OneCall, Outputs

_SAMPLES, _CALLS = 64, 12  # for the spread of each comparison, and if each is a program's call
_MOST_QUANTITIES = _MOST_EVIDENCE = 100  # free choices
_LINEAR = (fem.Flux, fem.PointValue, fem.Mean, fem.Gradient)
_OF_A_LIMIT = ("name", "above", "below")


class StatedLimit(NamedTuple):
    """What a target changes."""

    key: str
    value: Any  # a number, or a distribution's table
    model: Any  # for `limit_for`

    @classmethod
    def random(cls, key: str, stated: dict[str, Any], *model_and_place: Any) -> "StatedLimit":
        scaled, centre = is_scaled_as_stated(stated), centre_of(stated)
        return cls(key, stated, partial(FreeLimit, scaled=scaled, centre=centre)(*model_and_place))


class WhenCase:
    """Reads and checks the tables, and builds any meshes. No program runs until `model`."""

    def __init__(self, case: Table, scope: Scope, folder: Path, mesh: Mesh | None) -> None:
        self._case, self.scope, self._folder = case, scope, folder
        self.measured: dict[str, tuple[Table, tuple[str, ...]]] = {}  # with its other keys
        self.derived = self._quantities(case.section("quantities"))
        self.ways = {name: self._way(name, own) for name, own in failure_tables(case).items()}
        self.seen = [self._evidence(own) for own in tables(case, "evidence", _MOST_EVIDENCE)]
        self._units: dict[str, float] = {}
        self.on_mesh = None if mesh is None else self._on_mesh(mesh)
        if mesh is None and "command" not in case and self.measured:
            raise ValueError(
                f"{next(iter(self.measured.values()))[0].name} needs a [mesh] or a [command] to "
                'measure it; without one, write a formula, as in when = "load > strength"'
            )
        if not scope.laws and not (self.on_mesh and len(self.on_mesh.own)):
            raise ValueError("nothing in this case is random; give an input a distribution")

    @property
    def failure(self) -> Condition:
        return joined("or", list(self.ways.values()))

    def model(self) -> Any:
        """Each way of failing is a criterion, and so is each alternative within one."""
        comparisons = list(self.failure.comparisons())
        if len(comparisons) > 1 and not self._units:
            count = _CALLS if "command" in self._case else _SAMPLES
            values = self.values(count)
            self._units |= {str(c): _spread(c.difference(values).value) for c in comparisons}
        ways = {name: self._with_alternatives(name, own) for name, own in self.ways.items()}
        if len(ways) == 1:
            return next(iter(ways.values()))
        whole = self._model(self.failure, {})
        whole.criteria = ways
        return whole

    def unscaled(self) -> Any:
        """Fails where `model` does, and takes no solve to make."""
        return self._model(self.failure, {}, in_units=False)

    def evidence(self) -> list[mlsus.Reading | mlsus.Survived]:
        """After `model`."""
        return [
            mlsus.Reading(self._model(read[0], given), *read[1:])
            if read
            else mlsus.Survived(self._model(self.failure, given))
            for given, read in self.seen
        ]

    def values(self, count: int = 0, given: Mapping[str, float] = {}, level: int = 0) -> Values:
        """Of all names, for some samples; without a `count`, with every input at its median."""
        measure, found = Measure(self.failure, self.derived, {}), list[Values]()
        if "command" not in self._case:
            model = self._model(self.failure, given)
            return measure.completed(model.values(_samples(count, model.dim), level))
        call = OneCall(self.scope, measure, given)

        def keep(*arguments: Any) -> float:
            found.append(call.values(*arguments))
            return 0.0

        model = self._program(call, g=keep, **{} if count else {"on_error": "raise"})
        model.evaluate(_samples(count, model.dim), level)
        if not found:
            raise ValueError(f"all of {count} calls failed; run `mlsus check` to see why")
        rows = {name: Dual(np.array([own[name].value for own in found])) for name in found[0]}
        return measure.completed(rows)

    def limit(self, way: str) -> StatedLimit | None:
        """One side of a lone comparison: a constant, or an input that nothing else uses."""
        own, scope = self.ways[way], self.scope
        if not isinstance(own, Comparison):
            return None
        model = self._model(own, {}, in_units=False)
        for limit, rest, upper in ((own.right, own.left, ">"), (own.left, own.right, "<")):
            formula, is_upper = Formula(own.key, limit), own.sign[0] == upper
            name = limit.value if limit.kind == "name" else ""
            elsewhere = {*Formula("", rest).names, *getattr(model, "places", ())}
            is_alone = scope.uses[name] == {own.key} and name not in elsewhere
            if name in getattr(model, "places", ()):
                continue
            if formula.names <= scope.constants.keys():
                value = float(formula(scope.constants).value)
                model.limit_at = partial(np.subtract if is_upper else np.add, value)
                key = name if is_alone else self._limit_key(way, f"the {formula} in {own.key}")
                return StatedLimit(key, value, model)
            if name in scope.laws and is_alone:
                key = name if name in self._case.section("inputs") else self._limit_key(way, name)
                place = scope.inputs, slice(0, len(scope.laws)), list(scope.laws).index(name)
                return StatedLimit.random(key, scope.tables[name], model, is_upper, *place)
        return None

    def _limit_key(self, way: str, otherwise: str) -> str:
        section = failure_tables(self._case)[way]
        return otherwise if "when" in section else section.one_of("above", "below")

    def _with_alternatives(self, name: str, condition: Condition) -> Any:
        model, lead = self._model(condition, {}), f"{name}: " if name else ""
        named = {f"{lead}{own}": own for own in condition.alternatives()}
        if len(named) > 1:
            model.criteria = {label: self._model(own, {}) for label, own in named.items()}
        return model

    def _model(
        self, of: Condition | Formula, given: Mapping[str, float], in_units: bool = True
    ) -> Any:
        measure = Measure(of, self.derived, self._units if in_units else {})
        if self.on_mesh:
            model = FormulaOnMesh(self.scope, measure, given, self.on_mesh)
            model.seeks_design_point = not self.seen
            return model
        if "command" in self._case:
            return self._program(OneCall(self.scope, measure, given))
        return FormulaModel(self.scope, measure, given)

    def _program(self, call: OneCall, **overrides: Any) -> mlsus.CommandModel:
        read = {
            name: printed(section.allow(*PRINTED_KEYS, *others), self._usual_size(name))
            for name, (section, others) in self.measured.items()
        }
        if not read:
            raise ValueError("nothing is read from the program; give a pattern under [quantities]")
        derives = call.given or self.scope.varying - set(self.scope.laws)
        stated = {
            "read": Outputs(read),
            "g": call.margin,
            "derive": call.derive if derives else None,
        }
        return program(self._case, self.scope, self._folder, **stated | overrides)

    def _usual_size(self, name: str) -> float | None:
        """That of the limits which a quantity is compared with, if it is only so used."""
        medians, sizes = self.scope.values(np.zeros((1, len(self.scope.laws)))), []
        for own in self.failure.comparisons():
            for side, other in ((own.left, own.right), (own.right, own.left)):
                if side[:2] == ("name", name) and (limit := Formula("", other)).names <= set(
                    medians
                ):
                    sizes.append(float(abs(np.ravel(limit(medians).value)[0])))
        return None if "no_value" in self._case.section("command") else max(sizes, default=None)

    def _quantities(self, section: Table) -> dict[str, Formula]:
        if len(section.entries) > _MOST_QUANTITIES:
            raise ValueError(f"[quantities] may have up to {_MOST_QUANTITIES} names")
        formulas = {}
        for name, value in section.entries.items():
            require_name(key := section.full_name(name), name, is_in_space=False)
            if name in self._case.section("inputs") or name in self.scope.names:
                raise ValueError(f"{key}: an input has that name too; rename one")
            if isinstance(value, str):
                formulas[name] = self.scope.formula(key, value, section.entries)
            else:
                self.measured[name] = table(key, value), ()
        return in_order(formulas)

    def _formula(self, key: str, value: Any, is_condition: bool = False) -> Formula:
        names = self._case.section("quantities").entries
        return self.scope.formula(key, text(key, value), names, is_condition)

    def _way(self, name: str, section: Table) -> Condition:
        if "when" in section or not (
            {"quantity", "pattern", *_OF_A_LIMIT[1:]} & set(section.entries)
        ):
            formula = section.allow("name", "when").get(
                "when", partial(self._formula, is_condition=True)
            )
            return condition_of(formula.key, formula.tree)
        quantity = section.entries.get("quantity", "output")
        if isinstance(quantity, str) and quantity in self._case.section("quantities"):
            section.allow("quantity", *_OF_A_LIMIT)
        else:
            quantity = f"{quantity!s:.40} of {name or 'failure'}"
            self.measured[quantity] = section, _OF_A_LIMIT
        key = section.full_name(side := section.one_of("above", "below"))
        if isinstance(stated := section.entries[side], dict):
            self.scope.add(own := f"limit of {name}" if name else "limit", key, stated)
            self.scope.uses[own].add(key)
            limit = Node("name", own)
        elif isinstance(stated, str) and stated in self.scope.names:  # whatever its letters
            self.scope.uses[str(stated)].add(key)
            limit = Node("name", str(stated))
        elif isinstance(stated, str):
            limit = self._formula(key, stated).tree
        else:
            limit = Node("number", number(key, stated))
        return Comparison(
            key, Node("name", str(quantity)), ">=" if side == "above" else "<=", limit
        )

    def _evidence(
        self, section: Table
    ) -> tuple[dict[str, float], tuple[Formula, float, float] | None]:
        section.allow("given", "measured", "value", "std", "survived")
        stated, inputs, given = section.section("given"), self._case.section("inputs"), {}
        for name, value in stated.entries.items():
            choice([k for k in self.scope.names if k in inputs], "an input")(stated.name, name)
            given[name] = value if type(value) is int else stated.get(name, number)
            self.scope.uses[name].add(stated.name)
        if section.one_of("measured", "survived") == "measured":
            formula = section.get("measured", self._formula)
            return given, (formula, section.get("value", number), section.get("std", positive))
        if not section.allow("given", "survived").get("survived", boolean):
            raise ValueError(
                f"{section.name}.survived can only be true; remove the table otherwise"
            )
        if not given:
            raise ValueError(
                f"{section.name} must say what was survived, as in given = {{ load = 4.0 }}; else "
                "it is the very event that is asked about"
            )
        return given, None

    def _on_mesh(self, mesh: Mesh) -> OnMesh:
        if not self.measured:
            raise ValueError("nothing is measured on the mesh; name a quantity under [quantities]")
        physics, keywords = model_keywords(self._case, mesh, self._folder)
        named = {
            k: quantity_of(own, physics.measures, mesh, keys)
            for k, (own, keys) in self.measured.items()
        }
        model = built(
            physics, keywords | {"quantity": named, "below": dict.fromkeys(named, UNJUDGED)}
        )
        loads = [keywords.get(key) for key in physics.loads]
        loads += [keywords["time"].initial] if "time" in keywords else []
        is_linear = physics.loads and all(type(own) in _LINEAR for own in named.values())
        return OnMesh(model, list(leaves(loads)) if is_linear else None, self.scope.constants)


def _samples(count: int, dim: int) -> np.ndarray:
    return np.random.default_rng(0).standard_normal((count, dim)) if count else np.zeros((1, dim))


def _spread(values: Any) -> float:
    """In the units of the values, even if most are the same."""
    values = np.atleast_1d(values)
    if len(values := values[np.isfinite(values)]) == 0:
        return 1.0
    low, high = np.quantile(values, [0.16, 0.84])
    return float((high - low) / 2 or np.ptp(values) or abs(values[0]) or 1.0)
