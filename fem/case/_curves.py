"""The key `curved` of [mesh]: the boundaries of a straight mesh that stand for curves."""

import numpy as np
from skfem import Mesh

from ..mesh._curving import curved
from ..mesh.curved._polygons import Round
from ._table import Table, choice, each_axis, number, positive


def with_stated_curves(mesh: Mesh, section: Table) -> Mesh:
    """A list of names, or a table with the circle, sphere or cylinder of each name."""
    stated, key = section.entries.get("curved", True), section.full_name("curved")
    if isinstance(stated, bool):
        return mesh
    if not isinstance(stated, list | dict):
        raise ValueError(f'{key} must be false or list names, such as ["hole"], not {stated!r}')
    known = choice([*(mesh.boundaries or ()), *(mesh.subdomains or ())], "a name in the mesh")
    for name in [known(key, name) for name in stated]:
        shape = section.section("curved").section(name) if isinstance(stated, dict) else None
        mesh = curved(mesh, name, _round(shape, mesh.dim()) if shape and shape.entries else None)
    return mesh


def _round(shape: Table, dimension: int) -> Round:
    shape.allow("centre", "radius", *["axis"] * (dimension == 3))
    point = each_axis(number, dimension)
    axis = np.array(shape.get("axis", point)) if "axis" in shape else None
    if axis is not None and not axis.any():
        raise ValueError(f"{shape.full_name('axis')} is a direction, such as [0, 0, 1], and not 0")
    return Round(np.array(shape.get("centre", point)), shape.get("radius", positive), axis)
