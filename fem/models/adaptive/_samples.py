"""The samples that guide the refinement, carried from the coarsest mesh to any finer one.

A whole field takes its inputs from the levels, so it cannot be drawn on a mesh that is not yet one.
Its values on level 0 are interpolated, and `roughness` stands for the detail that they lack.
"""

from copy import copy
from dataclasses import dataclass, replace

import numpy as np
from skfem import Mesh

from ...equations._problem import LinearProblem
from ...fields._field import Reference, Sampler
from ...fields._moments import Places, moments
from ...fields._plain_fields import Known, Zones
from ...fields._random_fields import StationaryField, unit_covariance
from ...mesh._lookup import shares_in
from ...mesh._regions import cells_of, centroids


@dataclass(frozen=True, eq=False)
class _Given:
    """A coefficient with a value for each cell of one mesh."""

    values: np.ndarray
    dim = 0

    def sampler(self, mesh: Mesh, cells: np.ndarray) -> Sampler:
        return Known(lambda x: self.values[cells]).sampler(mesh, cells)

    def reference(self, mesh: Mesh, cells: np.ndarray) -> Reference:
        return lambda x: self.values[cells]


class Samples:
    def __init__(self, problem: LinearProblem, coarsest: Mesh, z: np.ndarray) -> None:
        self._problem, self._coarsest = problem, coarsest
        coefficients, cells = problem.coefficients, np.arange(coarsest.nelements)
        x, inputs = coefficients.to_physical(z), coefficients.inputs()
        self._values = np.array(
            [
                field.sampler(coarsest, cells).values(x[:, inputs[name]], len(cells))
                for name, field in coefficients.fields.items()
            ]
        ).reshape(-1, len(z), len(cells))

    def on(self, mesh: Mesh, ancestors: np.ndarray) -> np.ndarray:
        """By sample, coefficient and cell; `ancestors` are the cells' own on the coarsest mesh."""
        coefficients, values = self._problem.coefficients, self._values[..., ancestors]
        for index, field in enumerate(coefficients.fields.values()):
            for zone, part in field.parts.items() if isinstance(field, Zones) else [(None, field)]:
                if isinstance(part, Known):
                    cells = cells_of(mesh, zone)
                    values[index][:, cells] = part.reference(mesh, cells)(np.empty(0))
        for _, field, index, zone, _ in coefficients.random_fields():
            own, cells = cells_of(self._coarsest, zone), cells_of(mesh, zone)
            cells = cells[np.isin(ancestors[cells], own)]
            coarse = self._values[index][:, own]
            scatter = np.log(coarse) if field.logarithmic else coarse
            scatter = scatter - _mean(field.stated, self._coarsest, own)
            smooth = _mean(field.stated, mesh, cells)
            smooth = smooth + self._interpolated(
                scatter, own, ancestors[cells], centroids(mesh, cells)
            )
            values[index][:, cells] = np.exp(smooth) if field.logarithmic else smooth
        return values.swapaxes(0, 1)

    def frozen(self, values: np.ndarray) -> LinearProblem:
        """The problem with no inputs, and one sample's `values` by coefficient and cell."""
        old = self._problem.coefficients
        new = copy(old)
        fields = {
            name: Known(float(row[0])) if old.is_uniform(name) else _Given(row)
            for name, row in zip(old.fields, values, strict=True)
        }
        vars(new).update(fields=fields, expanded={}, dim=0, _scalars={}, _tied={})
        return replace(self._problem, coefficients=new)

    def roughness(self, mesh: Mesh) -> np.ndarray:
        """The variance of the fields within each cell, relative to their squares."""
        total = np.zeros(mesh.nelements)
        for name, field, _, zone, _ in self._problem.coefficients.random_fields():
            cells = cells_of(mesh, zone)
            covariance = unit_covariance(field.stated, mesh.p.min(axis=1), name)
            corners = (covariance.axes @ mesh.p)[:, mesh.t[:, cells]]
            reach = np.linalg.norm(
                corners - corners.mean(1, keepdims=True), covariance.norm, axis=0
            )
            at = moments(field.stated, Places.of_cells(mesh, cells), name)
            spread = at.std / (1 if field.logarithmic else np.hypot(at.mean, at.std) + 1e-300)
            total[cells] += spread**2 * (1 - covariance.correlation(reach.mean(axis=0)))
        return total

    def _interpolated(
        self, values: np.ndarray, own: np.ndarray, ancestors: np.ndarray, x: np.ndarray
    ) -> np.ndarray:
        """Through means at the vertices, since steps from cell to cell would draw refinement."""
        mesh = self._coarsest
        corners, count = mesh.t[:, own].ravel(), mesh.p.shape[1]
        sums = [np.bincount(corners, np.tile(row, len(mesh.t)), count) for row in values]
        means = sums / np.bincount(corners, minlength=count).clip(1)
        return np.einsum(
            "skc,kc->sc", means[:, mesh.t[:, ancestors]], shares_in(mesh, ancestors, x)
        )


def _mean(stated: StationaryField, mesh: Mesh, cells: np.ndarray) -> np.ndarray:
    return moments(stated, Places.of_cells(mesh, cells), "a field").mean
