"""Forms with known properties that differ from layer to layer."""

from collections.abc import Callable, Mapping
from typing import Any, Protocol

import numpy as np
from skfem import BilinearForm, LinearForm, Mesh
from skfem.assembly import Form

from ..mesh._regions import zone_numbers


class ByLayer:
    """Known numbers on each cell. They are no coefficient, so they may multiply one."""

    def __init__(self, name: str, stated: Any, read: Callable[[str, Any], Any], rest: Any = None):
        """`read` checks a layer's value. Without one for the `rest`, layers must cover the mesh."""
        self._name, self._covers = name, rest is None
        self.zones = list(stated) if isinstance(stated, Mapping) else None
        values = [read(name, stated)] if self.zones is None else []
        values += [read(f"{name} in {zone}", stated[zone]) for zone in self.zones or ()]
        self._values = np.array(values + [rest] * (not self._covers))

    def on(self, mesh: Mesh, cells: np.ndarray | None) -> Any:
        """The value's own axes, then one for the cells and one of length 1 for their points."""
        zones = np.zeros(1, int)
        if self.zones is not None:
            cells = np.arange(mesh.nelements) if cells is None else cells
            zones = zone_numbers(mesh, cells, self.zones, self._name, self._covers)
        return np.moveaxis(self._values[zones], 0, -1)[..., None]


class Layers(Protocol):
    def on(self, mesh: Mesh, cells: np.ndarray | None) -> Any: ...


class _Layered(Form):
    """Its integrand finds the properties as `w["layer"]`."""

    def __init__(self, integrand: Callable[..., Any], layers: Layers) -> None:
        super().__init__(integrand)
        self.layers = layers

    def assemble(self, basis: Any, *others: Any, **given: Any) -> Any:
        return super().assemble(basis, *others, **given, **layer_of(self, basis))

    def elemental(self, basis: Any, *others: Any, **given: Any) -> Any:
        return super().elemental(basis, *others, **given, **layer_of(self, basis))


class LayeredForm(_Layered, BilinearForm):
    pass


class LayeredLoad(_Layered, LinearForm):
    pass


def layer_of(form: Form, basis: Any) -> dict[str, Any]:
    """What a form's integrand needs in `w` beside the coefficients."""
    return {"layer": form.layers.on(basis.mesh, basis.tind)} if isinstance(form, _Layered) else {}
