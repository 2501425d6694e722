"""What follows a mesh into the models made on it: its reader's warnings, and how it was cut.

scikit-fem's `with_boundaries` and `with_subdomains` make a new mesh, which keeps no attribute of
ours but shares the array of points. So these belong to that array, for as long as it lives.
"""

import weakref
from typing import Any

from skfem import Mesh

_notes: dict[int, tuple[str, ...]] = {}
_uncut: dict[int, Mesh] = {}


def with_notes(mesh: Mesh, notes: tuple[str, ...]) -> Mesh:
    return _attach(_notes, mesh, notes) if notes else mesh


def notes_on(mesh: Mesh) -> tuple[str, ...]:
    return _notes.get(id(getattr(mesh, "doflocs", None)), ())


def cut_from(mesh: Mesh, uncut: Mesh) -> Mesh:
    return mesh if mesh.nelements == uncut.nelements else _attach(_uncut, mesh, uncut)


def before_cutting(mesh: Mesh) -> Mesh | None:
    return _uncut.get(id(mesh.doflocs))


def _attach(by_points: dict[int, Any], mesh: Mesh, value: Any) -> Mesh:
    by_points[id(mesh.doflocs)] = value
    weakref.finalize(mesh.doflocs, by_points.pop, id(mesh.doflocs), None)
    return mesh
