"""Series and parallel systems of models on the same inputs."""

from collections.abc import Callable, Iterator, Mapping
from copy import copy
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from .._types import Floats
from ..checks import as_values, batch, whole_number
from ._model import Model, check_model, to_physical, traits

_MOST_CRITERIA = 1000  # a free choice; each is estimated in a run of its own
# Beyond this many, the combinations that fail an `all_of` take longer apart than together.
_MOST_CUT_SETS = 32


@dataclass(frozen=True)
class Gate:
    """Fails if any of its branches does, or if all do. A number is one of the system's models."""

    needs_all: bool
    branches: tuple["Gate | int", ...]

    def margin(self, of_model: Callable[[int], Floats]) -> Floats:
        margins = [of_model(b) if isinstance(b, int) else b.margin(of_model) for b in self.branches]
        return np.max(margins, axis=0) if self.needs_all else np.min(margins, axis=0)

    @property
    def models(self) -> list[int]:
        found = ([b] if isinstance(b, int) else b.models for b in self.branches)
        return sorted({number for numbers in found for number in numbers})

    def renumbered(self, numbers: list[int]) -> "Gate":
        branches = (
            numbers[b] if isinstance(b, int) else b.renumbered(numbers) for b in self.branches
        )
        return Gate(self.needs_all, tuple(branches))

    def cut_sets(self) -> list["Gate"]:
        """Gates whose union this is: as far as they are few, sets of models that must all fail."""
        each = [[_all([b])] if isinstance(b, int) else b.cut_sets() for b in self.branches]
        if not self.needs_all:
            found = [gate for gates in each for gate in gates]
        elif np.prod([float(len(gates)) for gates in each]) > _MOST_CUT_SETS:
            return [self]
        else:
            found = [_all([b for gate in gates for b in gate.branches]) for gates in product(*each)]
        found = list(dict.fromkeys(found))
        return [a for a in found if not any(set(b.branches) < set(a.branches) for b in found)]


def _all(branches: list[Gate | int]) -> Gate:
    return Gate(True, tuple(sorted(set(branches), key=repr)))


class System:
    """What `any_of` and `all_of` return. Its G is the least, or the largest, of the margins."""

    def __init__(self, needs_all: bool, unnamed: tuple[Model, ...], named: Mapping[str, Model]):
        self.models: list[Model] = []
        self.named: dict[str, Gate] = {}
        members = [*((None, model) for model in unnamed), *named.items()]
        whole_number("the number of criteria", len(members), 1, _MOST_CRITERIA)
        self.gate = Gate(needs_all, tuple(self._adopt(*member) for member in members))
        self.dim = int(self.models[0].dim)
        self.levels = max(int(model.levels) for model in self.models)
        self.inputs = traits(self.models[0]).inputs
        self.named_inputs = traits(self.models[0]).named_inputs
        self.caveats = tuple(dict.fromkeys(c for m in self.models for c in traits(m).caveats))
        names = [self.name_of(_all([number])) for number in range(len(self.models))]
        for name, model in zip(names[1:], self.models[1:], strict=True):
            if difference := input_difference(self.models[0], model):
                raise ValueError(
                    f"the criteria must share their inputs, but {names[0]!r} and {name!r} have "
                    f"{difference}; give each model all of the inputs, in the same order"
                )

    def __repr__(self) -> str:
        kind = "all_of" if self.gate.needs_all else "any_of"
        return f"<{kind}: {', '.join(self.criteria)}; {self.dim} inputs, {self.levels} level(s)>"

    @property
    def criteria(self) -> dict[str, Gate]:
        """Each model and each named part of the system. A model without a name gets a number."""
        criteria, with_names = dict(self.named), set(self.named.values())
        for number in range(len(self.models)):
            if (gate := _all([number])) not in with_names:
                name = f"criterion {number + 1}"
                criteria[name + "'" * (name in criteria)] = gate
        return criteria

    def name_of(self, gate: Gate) -> str:
        names = {each: name for name, each in reversed(self.criteria.items())}
        return names.get(gate) or " and ".join(names[_all([number])] for number in gate.models)

    def evaluate(self, z: Floats, level: int = 0) -> Floats:
        """G; a model with fewer levels than the system gives its finest."""
        z, level = batch(z, self.dim), whole_number("level", level, 0, self.levels - 1)
        values = [
            as_values(m.evaluate(z.copy(), own), len(z), "model.evaluate", "give one value a row")
            for m, own in self._on(level)
        ]
        return self.gate.margin(values.__getitem__)

    def cost(self, level: int) -> float:
        return float(sum(model.cost(own) for model, own in self._on(level)))

    def to_physical(self, z: Floats) -> Floats:
        return to_physical(self.models[0], z)

    def _on(self, level: int) -> Iterator[tuple[Model, int]]:
        return ((model, min(level, model.levels - 1)) for model in self.models)

    def _adopt(self, name: str | None, member: Model) -> Gate:
        check_model(member)
        member = as_system(member) or member
        if isinstance(member, System):
            numbers = [self._number(model) for model in member.models]
            gate = member.gate.renumbered(numbers)
            names = [(inner, own.renumbered(numbers)) for inner, own in member.named.items()]
        else:
            gate, names = _all([self._number(member)]), []
        for each, own in names if name is None else [(name, gate), *names]:
            if self.named.setdefault(each, own) != own:
                raise ValueError(f"two criteria are called {each!r}; give each its own name")
        return gate

    def _number(self, model: Model) -> int:
        if not any(model is known for known in self.models):
            self.models.append(model)
        return next(number for number, known in enumerate(self.models) if model is known)


def as_system(model: Model) -> System | None:
    """None for a model that is judged in one way."""
    if isinstance(model, System):
        return model
    named = traits(model).criteria
    if isinstance(named, Mapping) and named and all(isinstance(m, Model) for m in named.values()):
        return System(False, (), named)
    return None


def alternatives(model: Model) -> Mapping[str, Model]:
    """By name, the ways of failing whose union the model is; none if it has only one."""
    if not isinstance(model, System):
        return traits(model).criteria if as_system(model) else {}
    if len(gates := model.gate.cut_sets()) == 1:
        return {}
    return {model.name_of(gate): _part(model, gate) for gate in gates}


def _part(system: System, gate: Gate) -> Model:
    if len(gate.models) == 1:
        return system.models[gate.models[0]]
    part = copy(system)
    part.gate = gate
    return part


def input_difference(first: Model, second: Model) -> str | None:
    if first.dim != second.dim:
        return f"{first.dim} and {second.dim} of them"
    inputs: list[Any] = [traits(model).inputs for model in (first, second)]
    if all(isinstance(each, Mapping) for each in inputs) and inputs[0] != inputs[1]:
        return f"the inputs {list(inputs[0])} and {list(inputs[1])}"
    z = 1.5 * np.random.default_rng(0).standard_normal((8, first.dim))
    ours, theirs = (to_physical(model, z.copy()) for model in (first, second))
    if ours.shape != theirs.shape:
        return "inputs of different shapes"
    differ = np.flatnonzero(~np.isclose(ours, theirs, rtol=1e-9, atol=0).all(axis=0))
    return f"different distributions or correlations for x[{differ[0]}]" if len(differ) else None


def any_of(*models: Model, **named: Model) -> System:
    """A series system: it fails if any one of the models does.

    The models share their inputs, and may differ in units and levels. Each is estimated on its
    own, so none can hide another, as it can in a `min` of the margins.

    Args:
        *models: Models, or other systems. They are called "criterion 1" and so on.
        **named: The same, by the name that the result gives them.

    Returns:
        A model. Its result lists each criterion's probability and share in `criteria`.

    Example:
        >>> import mlsus
        >>> stress = mlsus.LimitState(lambda z: 1e7 * (3.5 - z[:, 0]), 2)
        >>> sag = mlsus.LimitState(lambda z: 1e-3 * (4.5 - z[:, 1]), 2)
        >>> result = mlsus.subset_simulation(mlsus.any_of(stress=stress, sag=sag), seed=1)
        >>> result.criteria["stress"].share > 0.9
        True
    """
    return System(False, models, named)


def all_of(*models: Model, **named: Model) -> System:
    """A parallel system: it fails only if all of the models do.

    Args:
        *models: Models on the same inputs, or other systems, as for `any_of`.
        **named: The same, by the name that the result gives them.

    Returns:
        A model. Its result lists each criterion's own probability in `criteria`.

    Example:
        >>> import mlsus
        >>> pump = mlsus.LimitState(lambda z: 2 - z[:, 0], 2)
        >>> spare = mlsus.LimitState(lambda z: 2 - z[:, 1], 2)
        >>> result = mlsus.subset_simulation(mlsus.all_of(pump=pump, spare=spare), seed=1)
        >>> result.probability < result.criteria["pump"].probability / 10
        True
    """
    return System(True, models, named)
