"""All quantities of a case from one solve of its mesh's model."""

import threading
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from mlsus import ModelError

from ..inputs._slots import Slot, SlotInSpace
from ..text._formula import Dual, Formula, Values
from ..text._syntax import Node, shown


class OnMesh:
    """`model` has a criterion for each quantity, whose G is that quantity.

    Its inputs are those of the slots, and its `own`: the fields, and distributions without a name.
    If `loads` lists all that load a linear problem, they may prove to be multiples of one formula.
    Then one solve serves every occasion, since the quantities are multiples of it too.
    """

    def __init__(self, model: Any, loads: list[Any] | None, constants: Values) -> None:
        self.model, self.names, self._last = model, list(model.criteria), threading.local()
        self._slots: list[tuple[Slot | SlotInSpace, slice]] = []
        self.named: dict[str, tuple[slice, Any]] = {}
        for name, (columns, law) in model.named_inputs.items():
            if isinstance(field := getattr(law, "fields", [None])[0], Slot | SlotInSpace):
                self._slots.append((field, columns))
            else:
                self.named[name] = columns, law
        spans = (np.arange(model.dim)[columns] for columns, _ in self.named.values())
        self.own = np.concatenate([np.empty(0, int), *spans])
        self._factor, self._shares = _common_factor(loads or [], constants)
        self._unit = (
            max((abs(s.standard.centre / share) for s, share in self._shares.items()), default=0)
            or 1.0
        )
        in_space = any(isinstance(slot, SlotInSpace) for slot, _ in self._slots)
        self.has_gradients = not in_space and all(own.gradient for own in model.criteria.values())

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_last": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _last=threading.local())

    @property
    def needs(self) -> set[str]:
        """The names that the solve depends on."""
        solved = (slot for slot, _ in self._slots if slot not in self._shares)
        each = (own.formula.names if isinstance(own, Slot) else own.standards for own in solved)
        return {name for names in each for name in names}

    def placed(self, own: np.ndarray) -> np.ndarray:
        """The model's inputs, with its own filled in. Slices copy many times as fast as lists."""
        z, start = np.zeros((len(own), self.model.dim)), 0
        for columns, _ in self.named.values():
            z[:, columns] = own[:, start : (start := start + columns.stop - columns.start)]
        return z

    def taken(self, z: np.ndarray) -> list[np.ndarray]:
        """Its own columns, of the model's."""
        return [z[:, columns] for columns, _ in self.named.values()]

    def inputs(self, values: Values, own: np.ndarray, at_unit_load: bool = False) -> np.ndarray:
        """The model's, for the case's names and its own."""
        z = self.placed(own)
        for slot, columns in self._slots:
            if isinstance(slot, SlotInSpace):
                key, found = (
                    slot.function.formula.key,
                    [values[name].value for name in slot.standards],
                )
                each = [s.inputs(x) for s, x in zip(slot.standards.values(), found, strict=True)]
            else:
                is_unit = at_unit_load and slot in self._shares
                value = self._unit * self._shares[slot] if is_unit else slot.formula(values).value
                key, each = slot.formula.key, [slot.standard.inputs(value)]
            for column, inputs in enumerate(each, start=columns.start):
                z[:, column] = inputs
            if not np.isfinite(z[:, columns]).all():
                row = int((~np.isfinite(z[:, columns])).any(axis=1).argmax())
                must = " above 0" * (isinstance(slot, Slot) and slot.standard.logarithmic)
                raise no_value(f"{key} has no finite value{must}", values, row)
        return z

    def quantities(self, values: Values, own: np.ndarray, level: int, slopes: bool) -> Values:
        z, last = self.inputs(values, own, at_unit_load=True), getattr(self._last, "solve", None)
        if last is None or last[0] != level or not np.array_equal(last[1], z):
            last = self._last.solve = level, z, *self._solved(z, level, slopes)
        factor = self._factor(values).value / self._unit if self._factor else 1.0
        pairs = zip(self.names, last[2], strict=True)
        return {name: Dual(factor * own, {name: 1.0} if slopes else {}) for name, own in pairs}

    def _solved(self, z: np.ndarray, level: int, slopes: bool) -> tuple[list[np.ndarray], Any]:
        """The quantities; and the gradients of a lone one, which come from the same solve."""
        if len(self.names) > 1 and len(z):
            return self.model._margins(list(self.model.criteria.values()), z, level), None
        model = self.model.criteria[self.names[0]]
        values, gradients = model.gradient(z, level) if slopes else (model.evaluate(z, level), None)
        return [values] * len(self.names), gradients

    def pull_back(
        self, values: Values, slopes: Mapping[str, Any], level: int
    ) -> tuple[dict[str, Any], np.ndarray]:
        """After `quantities`: from slopes by those to slopes by name, and by its own inputs."""
        _, z, solved, known = self._last.solve
        by_input, by_name = (
            np.zeros(z.shape),
            {k: v for k, v in slopes.items() if k not in self.names},
        )
        factor = self._factor(values) if self._factor else Dual(self._unit)

        def add(weights: Any, part: Dual) -> None:
            for name, slope in part.slopes.items():
                by_name[name] = by_name.get(name, 0.0) + weights * slope

        for name, quantity in zip(self.names, solved, strict=True):
            weights = np.broadcast_to(slopes.get(name, 0.0), len(z)) / self._unit
            if (rows := weights != 0).any():
                own = self.model.criteria[name]
                gradients = own.gradient(z[rows], level)[1] if known is None else known[rows]
                by_input[rows] += (weights * factor.value)[rows, None] * gradients
                add(weights * quantity, factor)
        for slot, columns in self._slots:
            if isinstance(slot, Slot) and slot not in self._shares:
                part = slot.formula(values)
                add(by_input[:, columns.start] / slot.standard.slopes(part.value), part)
        return by_name, np.hstack([z[:, :0], *self.taken(by_input)])


def no_value(what: str, values: Values, row: int) -> ModelError:
    varying = [(name, own.value) for name, own in values.items() if np.ndim(own.value)]
    at = ", ".join(f"{name} = {value[row]:.6g}" for name, value in varying[:20])
    return ModelError(
        f"{what} at {at or 'the given values'}. Keep it defined, as with max(..., 0), or bound "
        "the inputs by low and high"
    )


def leaves(stated: Any) -> Iterator[Any]:
    if isinstance(stated, Mapping | tuple | list):
        for part in stated.values() if isinstance(stated, Mapping) else stated:
            yield from leaves(part)
    else:
        yield stated


def _common_factor(loads: list[Any], constants: Values) -> tuple[Formula | None, dict[Slot, float]]:
    """The formula that every load is a multiple of, and those multiples; if there is one."""
    acting = [load for load in loads if not (load is None or (np.isscalar(load) and load == 0))]
    if not acting or not all(isinstance(load, Slot) for load in acting):
        return None, {}
    split = {slot: _split(slot.formula.tree, constants) for slot in acting}
    if len({shown(rest) for _, rest in split.values()}) > 1 or not all(
        s for s, _ in split.values()
    ):
        return None, {}
    shares = {slot: share for slot, (share, _) in split.items()}
    return Formula(acting[0].formula.key, split[acting[0]][1]), shares


def _split(node: Node, constants: Values) -> tuple[float, Node]:
    """A constant factor, and the rest."""
    if node.kind == "minus":
        share, rest = _split(node.parts[0], constants)
        return -share, rest
    if node.kind == "chain" and node.value[0] in "*/":
        varying = [
            k for k, p in enumerate(node.parts) if not Formula("", p).names <= constants.keys()
        ]
        if len(varying) == 1 and f"*{node.value}"[varying[0]] == "*":
            share, rest = _split(node.parts[varying[0]], constants)
            parts = list(node.parts)
            parts[varying[0]] = Node("number", share)
            return float(Formula("", node._replace(parts=tuple(parts)))(constants).value), rest
    return 1.0, node
