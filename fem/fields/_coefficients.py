"""A model's coefficients, from what the user wrote to fields that share out the inputs."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from skfem import Basis, Mesh

from mlsus import Inputs

from .._checks import finite, positive
from ..mesh._hierarchy import MeshHierarchy
from ..mesh._regions import cells_of, zone_numbers
from ._correlated import Correlated, as_member
from ._expanded_field import RELEASED_SHARE, ExpandedField
from ._field import Field
from ._one_number import OneNumber, as_distribution
from ._plain_fields import Known, Scalar, Zones, input_slices
from ._random_fields import LogNormalField, StationaryField, is_cut, is_one_number, needs_whole
from .whole._domain import OnLevels
from .whole._sharing import shared_network
from .whole._whole_field import WholeField

_RESERVED = ("x", "n", "idx")  # members of `w` that scikit-fem needs; its `h` may be replaced


class Positive(NamedTuple):
    """Marks a coefficient whose samples are refused unless positive on every cell."""

    stated: Any


class RandomField(NamedTuple):
    """Where a random field stands in its model."""

    name: str
    field: ExpandedField | WholeField
    coefficient: int
    zone: str | None
    inputs: slice


def is_distribution(value: object) -> bool:
    return hasattr(value, "ppf") or hasattr(value, "icdf")


class Coefficients:
    def __init__(self, meshes: MeshHierarchy, stated: Mapping[str, Any]) -> None:
        if not isinstance(stated, Mapping):
            raise TypeError(f"coefficients must be a dict by name, not {stated!r:.80}")
        self.fields: dict[str, Field] = {}
        self.expanded: dict[str, ExpandedField | WholeField] = {}
        self.must_be_positive: list[str] = []  # leaves out those that cannot be otherwise
        self.dim = 0
        self._scalars: dict[int, Inputs] = {}
        self._meshes, self._stated = meshes, dict[str, tuple[Any, bool]]()
        self._tied: dict[str, str] = {}  # a correlated field reads the inputs of the first one
        for name, value in stated.items():
            self.add(name, value, meshes.coarsest)

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_scalars" not in state:  # a pickle of 6726c5b
            marginals = state.pop("_marginals").items()
            state["_scalars"] = {k: Inputs([marginal.distribution]) for k, marginal in marginals}
        vars(self).update({"_stated": {}, "_tied": {}} | state)

    def add(self, name: str, stated: Any, mesh: Mesh, cover: bool = True) -> None:
        """Unless it has to `cover` the mesh, a dict by subdomain is zero elsewhere."""
        if not isinstance(name, str) or name in _RESERVED or name in self.fields:
            taken = ", ".join(map(repr, [*_RESERVED, *self.fields]))
            raise ValueError(
                f"a coefficient cannot be called {name!r}; the names {taken} are taken"
            )
        check, self._stated[name] = finite, (stated, cover)
        if isinstance(stated, Positive):
            stated, check = stated.stated, positive
            self.must_be_positive += [] if isinstance(stated, LogNormalField) else [name]
        if not isinstance(stated, Mapping):
            self.fields[name] = self._bind(stated, mesh, None, name, check)
            return
        zone_numbers(mesh, cells_of(mesh, None), stated, name, cover)
        parts = {k: self._bind(v, mesh, k, f"{name} in {k}", check) for k, v in stated.items()}
        self.fields[name] = Zones(parts)

    def stated(self, name: str) -> Any:
        """As the user gave it; None in a pickle of 6726c5b."""
        return self._stated.get(name, (None,))[0]

    def inputs(self) -> dict[str, slice]:
        own = input_slices({k: field for k, field in self.fields.items() if k not in self._tied})
        return {name: own[self._tied.get(name, name)] for name in self.fields}

    def random_fields(self) -> Iterator[RandomField]:
        names = {id(field): name for name, field in self.expanded.items()}
        for index, (field, own) in enumerate(
            zip(self.fields.values(), self.inputs().values(), strict=True)
        ):
            parts: Any = field.parts if isinstance(field, Zones) else {None: field}
            for zone, share in input_slices(parts).items():
                if id(part := parts[zone]) in names:
                    inputs = slice(own.start + share.start, own.start + share.stop)
                    yield RandomField(names[id(part)], part, index, zone, inputs)

    def detail_inputs(self) -> list[int]:
        """The columns of whole fields that are neither a shift nor one of the first modes."""
        details = {
            entry.inputs.start + column
            for entry in self.random_fields()
            if isinstance(entry.field, WholeField)
            for column in entry.field.network.detail_inputs()
        }
        return sorted(details)

    def on(self, meshes: MeshHierarchy) -> "Coefficients":
        """As they were stated, for other levels on the same coarsest mesh."""
        moved = Coefficients(meshes, {})
        for name, (stated, cover) in self._stated.items():
            moved.add(name, stated, meshes.coarsest, cover)
        return moved

    def as_released(self) -> "Coefficients | None":
        """With whole fields cut off, as release 6726c5b had them; None if it had no such model."""
        whole = [field.network for field in self.expanded.values() if isinstance(field, WholeField)]
        fields = [field for network in whole for field in network.group.fields]
        if not whole or len(fields) > len(whole) or any(needs_whole(field) for field in fields):
            return None
        released = Coefficients(self._meshes, {})
        for name, (stated, cover) in self._stated.items():
            released.add(name, _cut_off(stated), self._meshes.coarsest, cover)
        return released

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
        if isinstance(stated, StationaryField) and is_one_number(stated):
            stated = as_distribution(stated) or OneNumber(stated, name)
        if isinstance(stated, StationaryField) and is_cut(stated):
            field = self.expanded[name] = ExpandedField(stated, mesh, cells_of(mesh, zone), name)
        elif isinstance(stated, StationaryField | Correlated):
            field = self.expanded[name] = self._whole(stated, zone, name)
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
        self.dim += 0 if name in self._tied else field.dim
        return field

    def _whole(
        self, stated: StationaryField | Correlated, zone: str | None, name: str
    ) -> WholeField:
        group, member = as_member(stated)
        if zone is not None and len(group.fields) > 1:
            raise ValueError(
                f"{name} is correlated with another field, so it must cover the mesh; give its "
                "median or mean, and its spread, by subdomain instead"
            )
        for first, field in self.expanded.items():
            if isinstance(field, WholeField) and field.network.group is group:
                self._tied[name] = first
                return WholeField(field.network, member, name)
        return WholeField(shared_network(group, OnLevels(self._meshes, zone), name), member, name)


def _cut_off(stated: Any) -> Any:
    if isinstance(stated, Positive):
        return Positive(_cut_off(stated.stated))
    if isinstance(stated, Mapping):
        return {zone: _cut_off(part) for zone, part in stated.items()}
    is_whole = isinstance(stated, StationaryField) and not (is_cut(stated) or is_one_number(stated))
    return replace(stated, variance=RELEASED_SHARE) if is_whole else stated
