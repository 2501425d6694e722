"""A part of a system as a model of its own, whose solves the whole run's ledger books."""

from functools import cache
from typing import Any

import numpy as np

from ..._types import Floats
from ...execution._ledger import Ledger
from ...models._model import FAILED, traits
from ...models._systems import Gate, System


class Solver:
    """Solves one model of a system, through the ledger of its `Stacked` levels."""

    def __init__(self, system: System, ledger: Ledger) -> None:
        self.system, self.ledger = system, ledger
        self._first = np.cumsum([0, *(model.levels for model in system.models)]).tolist()
        self.own_levels = np.concatenate([np.arange(model.levels) for model in system.models])
        self.scales = np.ones(len(system.models))  # of each margin, which take its units out

    def own_level(self, number: int, level: int) -> int:
        return min(level, self.system.models[number].levels - 1)

    def stacked_level(self, number: int, level: int) -> int:
        return self._first[number] + self.own_level(number, level)

    def values(self, number: int, z: Floats, level: int) -> Floats:
        return self.ledger.evaluate(z, self.stacked_level(number, level))


class Branch:
    """Where several margins meet in G, each is in units of its own spread."""

    def __init__(self, solver: Solver, gate: Gate, levels: int | None = None) -> None:
        system, self._solver, self._gate = solver.system, solver, gate
        self._traits = {number: traits(system.models[number]) for number in gate.models}
        self._scales = solver.scales if len(gate.models) > 1 else np.ones(len(system.models))
        self.dim, self.inputs, self.to_physical = system.dim, system.inputs, system.to_physical
        self.named_inputs = system.named_inputs
        self.levels = levels or max(system.models[number].levels for number in gate.models)
        known = self._traits.values()
        self.caveats = tuple(dict.fromkeys(caveat for each in known for caveat in each.caveats))
        self.discretised = any(each.discretised for each in known)
        steps = (each.unrelated_step for each in known if each.unrelated_step)
        self.unrelated_step = min(steps, default=None)
        self.resolving_level = max(each.resolving_level for each in known)
        self.advice = next((each.advice for each in known if each.advice), "")
        self.error = self._error if all(each.error for each in known) else None
        self.exact_gradient = True  # the run's ledger has checked each model's
        self.gradient = self._gradient if all(each.gradient for each in known) else None

    def evaluate(self, z: Floats, level: int) -> Floats:
        ledger = self._solver.ledger
        failed = ledger.failed_evaluations
        values = cache(lambda number: self._solver.values(number, z, level) / self._scales[number])
        margin = self._gate.margin(values)
        # The branch's own ledger counts the failed evaluations that decided a sample.
        return margin.clip(-FAILED, FAILED) if ledger.failed_evaluations > failed else margin

    def cost(self, level: int) -> float:
        levels = [self._solver.stacked_level(number, level) for number in self._traits]
        return float(self._solver.ledger.unit_costs[levels].sum())

    def _error(self, z: Floats, level: int) -> Floats:
        bounds = np.zeros(len(z))
        for number, known in self._traits.items():
            assert known.error is not None
            bound = known.error(z.copy(), self._solver.own_level(number, level))
            bounds = np.maximum(bounds, np.ravel(bound) / self._scales[number])
        return bounds

    def _gradient(self, z: Floats, level: int) -> Any:
        """That of the margin which decides each sample."""
        solver, values, gradients = self._solver, {}, []
        for number in self._traits:
            value, gradient = solver.ledger.gradient(z, solver.stacked_level(number, level))
            values[number] = value / self._scales[number]
            gradients.append(gradient / self._scales[number])
        margin = self._gate.margin(values.__getitem__)
        deciding = (np.array(list(values.values())) == margin).argmax(axis=0)
        return margin, np.array(gradients)[deciding, np.arange(len(z))]
