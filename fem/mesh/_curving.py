"""Giving a straight mesh the curves that its user states, or that its vertices suggest."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from skfem import Mesh

from ._hierarchy import simplices
from ._lookup import locate
from ._notes import Fact, notes_on, with_notes
from ._regions import Region, cells_of, facets_of
from .curved._curves import Curves, Surface, curves_of, edges_of
from .curved._following import off_surfaces, surfaces_of, without_straight
from .curved._mesh import bent_to
from .curved._polygons import round_through, smooth_bulges, smooth_patches
from .curved._surfaces import diameters, distances, projected

_NEAR = 0.02  # of a facet's size, for a vertex to be on the user's surface; a free choice


def curved(
    mesh: Mesh, boundary: Region, surface: Callable[[np.ndarray], Any] | None = None
) -> Mesh:
    """Bend a boundary of a straight mesh, so that finer levels converge to the true shape.

    Args:
        mesh: Of triangles or tetrahedra; it may have other curves already.
        boundary: A boundary's name, or a predicate on coordinates. A subdomain's name means its
            border with the other subdomains.
        surface: A smooth function of x that is zero on the curve or surface, and changes sign
            across it. By default it is the circle, cylinder or sphere through the vertices, or
            failing that a smooth curve through them.

    Returns:
        The curved mesh, with the same names. A cell that had two sides on the curve is split.

    Example:
        >>> disc = fem.curved(skfem.MeshTri.init_circle(1), lambda x: np.hypot(*x) > 0.9)
        >>> round(float(skfem.Basis(fem.refine(disc), skfem.ElementTriP2()).dx.sum()), 3)
        3.141
    """
    mesh = simplices(mesh)
    facets = mesh.facets[:, _facets(mesh, boundary)]
    if surface is None:
        parts = [(own, round_through(mesh.p, own)) for own in smooth_patches(mesh.p, facets)]
        if not parts:
            raise ValueError(
                f"the vertices of {boundary!r:.80} show no curve: its sides are in line, or meet "
                "at sharp corners. State the curve, or mesh it more finely"
            )
        bent, notes = with_surfaces(mesh, parts)
    else:
        _require_vertices_on(surface, mesh, facets, boundary)
        bent, notes = with_surfaces(mesh, [(facets, surface)])
    notes = [note for note in notes if not isinstance(note, Fact)]
    for note in notes:
        warnings.warn(note, stacklevel=2)
    return with_notes(bent, (*notes_on(mesh), *notes))


def with_surfaces(
    mesh: Mesh, parts: list[tuple[np.ndarray, Any]], may_split: bool = True
) -> tuple[Mesh, list[str]]:
    """Each part is some facets' vertices, and their surface's function or None."""
    old = curves_of(mesh) or Curves(np.empty((2, 0), int), np.empty((mesh.dim(), 0)), ())
    changed = np.hstack([facets for facets, _ in parts])
    earlier = surfaces_of(mesh, old)
    kept = (s._replace(facets=s.facets[:, locate(s.facets, changed) < 0]) for s in earlier)
    surfaces = (*(s for s in kept if s.facets.size), *(Surface(f, own) for own, f in parts if f))
    edges = np.sort(np.hstack([edges_of(changed), old.edges]), axis=0)
    bulges = np.hstack([*(smooth_bulges(mesh.p, facets) for facets, _ in parts), old.bulges])
    edges, first = np.unique(edges, axis=1, return_index=True)
    middles, bulges = mesh.p[:, edges].mean(axis=1), bulges[:, first]
    if surfaces:
        on = locate(edges, np.hstack([edges_of(s.facets) for s in surfaces])) >= 0
        rest = off_surfaces(mesh, surfaces)
        bulges[:, on] = (projected(mesh.p, edges, middles, surfaces, rest) - middles)[:, on]
    return bent_to(mesh, without_straight(mesh.p, Curves(edges, bulges, surfaces)), may_split)


def _facets(mesh: Mesh, boundary: Region) -> np.ndarray:
    if callable(boundary) or boundary in (mesh.boundaries or {}):
        return facets_of(mesh, boundary)
    if boundary not in (mesh.subdomains or {}):
        return facets_of(mesh, boundary)  # which says what names there are
    inside = np.isin(mesh.f2t, cells_of(mesh, boundary))
    if not len(border := np.flatnonzero((inside[0] != inside[1]) & (mesh.f2t[1] >= 0))):
        raise ValueError(f"the subdomain {boundary!r} borders on no other; name a boundary")
    return border


def _require_vertices_on(surface: Any, mesh: Mesh, facets: np.ndarray, boundary: Region) -> None:
    if not callable(surface):
        raise TypeError(
            "surface must be a function of x that is zero on it, such as "
            f"lambda x: np.hypot(x[0], x[1]) - 2, not {surface!r:.80}"
        )
    corners = mesh.p[:, facets]
    gaps = distances(surface, corners, sizes := diameters(corners))
    if not np.all(gaps <= _NEAR * sizes):
        worst = np.argmax(gaps / sizes)
        place = ", ".join(f"{x:.6g}" for x in corners[..., worst].mean(axis=1))
        raise ValueError(
            f"{boundary!r:.80} is not on the surface given for it: near ({place}) it is "
            f"{gaps[worst]:.3g} away. Check the surface, which must change sign across the boundary"
        )
