"""The model of a case whose G is a formula, in its inputs and in the quantities on its mesh."""

from collections.abc import Mapping
from dataclasses import replace
from os import PathLike
from typing import Any

import numpy as np

from mlsus import Result
from mlsus.checks import batch

from ...models._failure import failure_inputs, pictured_inputs
from ...quantities._solution import Solution, save_solutions
from ..inputs._scope import Scope
from ..text._formula import Dual, Values
from ._conditions import Measure
from ._on_mesh import OnMesh, no_value

# What the estimators and the reports ask of the mesh's model itself.
_OF_THE_MESH = (
    *("levels", "cost", "caveats", "discretised", "unrelated_step", "resolving_level", "advice"),
    *("releases_gil", "samples_at_once", "retained_variance", "refinement"),
    *("mesh", "cells", "unknowns"),
)


class FormulaModel:
    """Without a mesh. Its inputs are the random ones of the case, of which some may be `given`."""

    spares_inputs = exact_gradient = True
    levels = 1
    criteria: Mapping[str, Any] | None = None

    def __init__(self, scope: Scope, measure: Measure, given: Mapping[str, float]) -> None:
        self._scope, self._measure, self._given = scope, measure, given
        self.dim, self.inputs = len(scope.laws), scope.inputs

    def cost(self, level: int) -> float:
        return 1.0

    def to_physical(self, z: np.ndarray) -> np.ndarray:
        return np.array(self._scope.physical(batch(z, self.dim)))

    def values(self, z: np.ndarray, level: int, slopes: bool = False) -> Values:
        """Of every name."""
        return self._scope.values(z, self._given, slopes)

    def evaluate(self, z: np.ndarray, level: int) -> np.ndarray:
        z = batch(z, self.dim)
        return np.asarray(self._measured(self.values(z, level), len(z)).value)

    def gradient(self, z: np.ndarray, level: int) -> tuple[np.ndarray, np.ndarray]:
        z, scope = batch(z, self.dim), self._scope
        margin = self._measured(values := self.values(z, level, slopes=True), len(z))
        by_name, by_own = self._pull_back(values, margin.slopes, level, len(z))
        slopes = np.zeros((len(z), len(scope.laws)))
        for column, name in enumerate(scope.laws):
            slopes[:, column] = by_name.get(name, 0.0)
        slopes[~np.isfinite(slopes)] = 0  # as of a root at 0
        if scope.inputs:
            slopes = scope.inputs.standard_gradient(
                z[:, : len(scope.laws)], slopes, scope.physical(z)
            )
        return margin.value, np.hstack([slopes, by_own])

    def _pull_back(
        self, values: Values, slopes: Mapping[str, Any], level: int, count: int
    ) -> tuple[Mapping[str, Any], np.ndarray]:
        return slopes, np.empty((count, 0))

    def _measured(self, values: Values, count: int) -> Dual:
        value, slopes = self._measure(values)
        if np.isnan(value := np.broadcast_to(value, count).astype(float)).any():
            row, whole = int(np.isnan(value).argmax()), self._measure.completed(values)
            each = [*self._scope.formulas.values(), *self._measure.derived.values()]
            lacking = (
                own
                for own in [*each, *self._measure.formulas]
                if np.isnan(np.broadcast_to(own(whole).value, count)[row])
            )
            raise no_value(f"{next(lacking).key} has no value", values, row)
        return Dual(value, slopes)


class FormulaOnMesh(FormulaModel):
    """After the named inputs come the mesh's own, such as those of a field."""

    def __init__(
        self, scope: Scope, measure: Measure, given: Mapping[str, float], on_mesh: OnMesh
    ) -> None:
        super().__init__(scope, measure, given)
        self._on_mesh, count, model = on_mesh, len(scope.laws), on_mesh.model
        vars(self).update({name: getattr(model, name) for name in _OF_THE_MESH})
        self.dim, place = count + len(on_mesh.own), np.full(model.dim, -1)
        place[on_mesh.own] = np.arange(count, self.dim)
        self.named_inputs = {k: (slice(j, j + 1), scope.inputs) for j, k in enumerate(scope.laws)}
        for name, (columns, law) in on_mesh.named.items():
            own = slice(int(place[columns.start]), int(place[columns.stop - 1]) + 1)
            self.named_inputs[name + "'" * (name in scope.laws)] = own, law
        vars(self)["inputs"] = {name: own for name, (own, _) in self.named_inputs.items()}
        self.detail_inputs = place[model.detail_inputs].tolist()
        self.solved_by = None if scope.moved_by(given) & on_mesh.needs else on_mesh
        if not on_mesh.has_gradients:
            vars(self)["gradient"] = None

    def to_physical(self, z: np.ndarray) -> np.ndarray:
        z, mesh = batch(z, self.dim), self._on_mesh
        own = mesh.model.to_physical(mesh.placed(z[:, len(self._scope.laws) :]))
        return np.hstack([self._scope.physical(z), *mesh.taken(own)])

    def values(self, z: np.ndarray, level: int, slopes: bool = False) -> Values:
        values, own = super().values(z, level, slopes), z[:, len(self._scope.laws) :]
        return {**values, **self._on_mesh.quantities(values, own, level, slopes)}

    def solve(self, z: np.ndarray, level: int) -> Solution:
        """Its `quantity` is G."""
        z, mesh = np.reshape(z, (1, self.dim)), self._on_mesh
        inputs = mesh.inputs(super().values(z, level), z[:, len(self._scope.laws) :])
        return replace(mesh.model.solve(inputs, level), quantity=float(self.evaluate(z, level)[0]))

    def plot(self, result: Result | None = None) -> Any:
        level = self._on_mesh.model._drawn_level()
        inputs = pictured_inputs(self, result, level)
        return self._on_mesh.model._draw({k: self.solve(z, level) for k, z in inputs.items()})

    def save_failure(self, result: Result, path: str | PathLike[str]) -> None:
        level = self._on_mesh.model._pictured_level(result)
        inputs = failure_inputs(self, result, level, 0, seek=self.seeks_design_point)
        save_solutions({f"{name}_": self.solve(z, level) for name, z in inputs.items()}, path)

    seeks_design_point = True  # not given evidence, which the likeliest failure need not fit

    def _pull_back(
        self, values: Values, slopes: Mapping[str, Any], level: int, count: int
    ) -> tuple[Mapping[str, Any], np.ndarray]:
        return self._on_mesh.pull_back(values, slopes, level)
