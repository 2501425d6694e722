"""Warnings from the reading of a mesh, which follow it into the models made on it.

scikit-fem's `with_boundaries` and `with_subdomains` make a new mesh, which keeps no attribute of
ours but shares the array of points. So the notes belong to that array, for as long as it lives.
"""

import weakref

from skfem import Mesh

_by_points: dict[int, tuple[str, ...]] = {}


def with_notes(mesh: Mesh, notes: tuple[str, ...]) -> Mesh:
    if notes:
        _by_points[id(mesh.doflocs)] = notes
        weakref.finalize(mesh.doflocs, _by_points.pop, id(mesh.doflocs), None)
    return mesh


def notes_on(mesh: Mesh) -> tuple[str, ...]:
    return _by_points.get(id(getattr(mesh, "doflocs", None)), ())
