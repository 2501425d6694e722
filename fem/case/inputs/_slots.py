"""Coefficients that stand in a mesh's model for the formulas of a case.

Each takes inputs of its own, into which the case's model writes the formula's values. They are
standardised, so that the mesh's model meets typical values when it draws samples by itself.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from skfem import Mesh

from ...fields._field import Reference, Sampler
from ...fields._plain_fields import Scalar
from ...mesh._regions import centroids
from ...simd._lanes import LANES
from ..text._formula import Dual, Formula

AXES = "xyz"


class Standard(NamedTuple):
    """Between values and inputs of about unit size."""

    centre: float
    spread: float
    logarithmic: bool = False

    def values(self, z: Any) -> Any:
        return (
            self.centre * np.exp(self.spread * z)
            if self.logarithmic
            else self.centre + self.spread * z
        )

    def inputs(self, values: Any) -> Any:
        with np.errstate(all="ignore"):
            return (
                np.log(values / self.centre) if self.logarithmic else values - self.centre
            ) / self.spread

    def slopes(self, values: Any) -> Any:
        """Of the values by the inputs."""
        return self.spread * (values if self.logarithmic else 1.0)


@dataclass(frozen=True, eq=False)
class Slot(Scalar):
    """A formula that has one value everywhere."""

    formula: Formula
    standard: Standard

    def as_positive(self) -> "Slot":
        centre, spread, _ = self.standard
        if centre <= 0:
            raise ValueError(f"{self.formula.key} must be above 0, but is typically {centre:g}")
        return replace(self, standard=Standard(centre, min(spread / centre, 1.0), True))

    def sampler(self, mesh: Mesh, cells: np.ndarray) -> Sampler:
        plain = super().sampler(mesh, cells)

        def sample(z: np.ndarray, out: np.ndarray, first: int) -> None:
            plain.sample(self.standard.values(z), out, first)

        def transpose(values: np.ndarray, slopes: np.ndarray, first: int, count: int) -> np.ndarray:
            factors = self.standard.slopes(values[:, first].reshape(-1, 1)[:count])
            return np.asarray(plain.transpose(values, slopes, first, count) * factors)

        return Sampler(sample, transpose)

    def reference(self, mesh: Mesh, cells: np.ndarray) -> Reference:
        return lambda z: np.full(len(cells), self.standard.values(z[0]))


@dataclass(frozen=True, eq=False)
class InSpace:
    """A formula in the coordinates and in constants, as a function of x."""

    formula: Formula
    constants: Mapping[str, Dual]

    def __repr__(self) -> str:
        return self.formula.key

    def __call__(self, x: np.ndarray, **others: Dual) -> Any:
        axes = {axis: Dual(own) for axis, own in zip(AXES, x, strict=False)}
        return self.formula({**self.constants, **axes, **others}).value


@dataclass(frozen=True, eq=False)
class SlotInSpace:
    """A formula in the coordinates and in names that vary, which are its inputs.

    It gives no derivatives, and so neither does a case that has one.
    """

    function: InSpace
    standards: Mapping[str, Standard]

    @property
    def dim(self) -> int:
        return len(self.standards)

    def sampler(self, mesh: Mesh, cells: np.ndarray) -> Sampler:
        x = centroids(mesh, cells)[..., None]

        def sample(z: np.ndarray, out: np.ndarray, first: int) -> None:
            lanes = [np.resize(column, (len(out), 1, LANES)) for column in z.T]
            out[:, first : first + len(cells)] = self._values(x, lanes)

        return Sampler(sample, lambda values, slopes, first, count: np.zeros((count, self.dim)))

    def reference(self, mesh: Mesh, cells: np.ndarray) -> Reference:
        return lambda z: np.asarray(self._values(centroids(mesh, cells), z))

    def _values(self, x: np.ndarray, z: Any) -> Any:
        pairs = zip(self.standards.items(), z, strict=True)
        return self.function(x, **{name: Dual(own.values(at)) for (name, own), at in pairs})
