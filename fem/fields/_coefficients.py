"""A model's coefficients, from what the user wrote to fields that share out the inputs."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from skfem import Basis, Mesh

from mlsus import Inputs

from .._checks import finite, positive
from ..mesh._regions import cells_of, zone_numbers
from ._expanded_field import ExpandedField
from ._field import Field
from ._plain_fields import Known, Scalar, Zones, input_slices
from ._random_fields import GaussianField, LogNormalField

_RESERVED = ("x", "h", "n", "idx")  # scikit-fem's own members of `w`


class Positive(NamedTuple):
    """Marks a coefficient whose samples are refused unless positive on every cell."""

    stated: Any


def is_distribution(value: object) -> bool:
    return hasattr(value, "ppf") or hasattr(value, "icdf")


class Coefficients:
    def __init__(self, mesh: Mesh, stated: Mapping[str, Any]) -> None:
        if not isinstance(stated, Mapping):
            raise TypeError(f"coefficients must be a dict by name, not {stated!r:.80}")
        self.fields: dict[str, Field] = {}
        self.expanded: dict[str, ExpandedField] = {}
        self.must_be_positive: list[str] = []  # leaves out those that cannot be otherwise
        self.dim = 0
        self._scalars: dict[int, Inputs] = {}
        for name, value in stated.items():
            self.add(name, value, mesh)

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_scalars" not in state:  # a pickle of 6726c5b
            marginals = state.pop("_marginals").items()
            state["_scalars"] = {k: Inputs([marginal.distribution]) for k, marginal in marginals}
        vars(self).update(state)

    def add(self, name: str, stated: Any, mesh: Mesh, cover: bool = True) -> None:
        """Unless it has to `cover` the mesh, a dict by subdomain is zero elsewhere."""
        if not isinstance(name, str) or name in _RESERVED or name in self.fields:
            raise ValueError(f"a coefficient cannot be called {name!r}; choose another name")
        check = finite
        if isinstance(stated, Positive):
            stated, check = stated.stated, positive
            self.must_be_positive += [] if isinstance(stated, LogNormalField) else [name]
        if not isinstance(stated, Mapping):
            self.fields[name] = self._bind(stated, mesh, None, name, check)
            return
        zone_numbers(mesh, cells_of(mesh, None), stated, name, cover)
        parts = {k: self._bind(v, mesh, k, f"{name} in {k}", check) for k, v in stated.items()}
        self.fields[name] = Zones(parts)

    def inputs(self) -> dict[str, slice]:
        return input_slices(self.fields)

    def is_uniform(self, name: str) -> bool:
        field = self.fields[name]
        return isinstance(field, Scalar) or (isinstance(field, Known) and not callable(field.value))

    def to_physical(self, z: np.ndarray) -> np.ndarray:
        """Random scalars go into their own units; without any, this is `z` itself."""
        x = np.array(z, float) if self._scalars else z
        for column, scalar in self._scalars.items():
            x[:, column] = scalar.to_physical(x[:, [column]])[:, 0]
        return x

    def to_standard(self, z: np.ndarray, x: np.ndarray, gradients: np.ndarray) -> None:
        """Turn derivatives with respect to `x = to_physical(z)` into those to `z`, in place."""
        for column, scalar in self._scalars.items():
            own = np.s_[:, column : column + 1]
            gradients[own] = scalar.standard_gradient(z[own], gradients[own], x[own])

    def given(self, basis: Basis, values: np.ndarray) -> dict[str, Any]:
        """A row of cell values for each coefficient, in the shape that forms take."""
        own = values if basis.tind is None else values[:, basis.tind]
        rows = zip(self.fields, own, strict=True)
        return {name: np.broadcast_to(row[:, None], basis.dx.shape) for name, row in rows}

    def _bind(self, stated: Any, mesh: Mesh, zone: str | None, name: str, check: Any) -> Field:
        field: Field
        if isinstance(stated, GaussianField | LogNormalField):
            field = self.expanded[name] = ExpandedField(stated, mesh, cells_of(mesh, zone), name)
        elif is_distribution(stated):
            field, self._scalars[self.dim] = Scalar(), Inputs([stated], names=[name])
        elif isinstance(stated, Field):
            field = stated
        elif callable(stated):
            field = Known(stated)
        elif np.isscalar(stated) and not isinstance(stated, str):
            field = Known(check(name, stated))
        else:
            raise TypeError(
                f"{name} must be a number, a function of x, a scipy.stats distribution, a field "
                f"or a dict of those by subdomain, not {stated!r:.80}"
            )
        self.dim += field.dim
        return field
