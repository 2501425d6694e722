"""What follows a mesh into the models made on it: its reader's notes, and how it was cut.

scikit-fem's `with_boundaries` and `with_subdomains` make a new mesh, which keeps no attribute of
ours but shares the array of points. So these belong to that array, for as long as it lives.
"""

import weakref
from collections.abc import Sequence
from typing import Any

from skfem import Mesh

from mlsus.checks import flag

_notes: dict[int, tuple[str, ...]] = {}
_uncut: dict[int, Mesh] = {}


class Fact(str):
    """A note that is no warning."""


class Correction(Fact):
    """How the mesh differs from what 6726c5b read, for a run that finds a checkpoint of that."""


AXISYMMETRIC = Fact("its elements are axisymmetric")


def with_notes(mesh: Mesh, notes: tuple[str, ...]) -> Mesh:
    return _attach(_notes, mesh, notes) if notes else mesh


def notes_on(mesh: Mesh) -> tuple[str, ...]:
    return _notes.get(id(getattr(mesh, "doflocs", None)), ())


def warnings_on(mesh: Mesh) -> tuple[str, ...]:
    return tuple(note for note in notes_on(mesh) if not isinstance(note, Fact))


def is_axisymmetric(meshes: Sequence[Mesh], axisymmetric: bool | None) -> bool:
    """Whether a model is axisymmetric: as stated, or else as its mesh file says."""
    if axisymmetric is None:
        return any(AXISYMMETRIC in notes_on(mesh) for mesh in meshes)
    return flag("axisymmetric", axisymmetric)


def cut_from(mesh: Mesh, uncut: Mesh) -> Mesh:
    return mesh if mesh.nelements == uncut.nelements else _attach(_uncut, mesh, uncut)


def before_cutting(mesh: Mesh) -> Mesh | None:
    return _uncut.get(id(mesh.doflocs))


def _attach(by_points: dict[int, Any], mesh: Mesh, value: Any) -> Mesh:
    by_points[id(mesh.doflocs)] = value
    weakref.finalize(mesh.doflocs, by_points.pop, id(mesh.doflocs), None)
    return mesh
