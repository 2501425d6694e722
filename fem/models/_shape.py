"""Whether a model's quantity feels that a curve is drawn as a polygon, or as a row of parabolas.

The levels converge to what is drawn, so their differences cannot show it. One level is solved again
with that boundary bent, and the change is set against the scatter of G.
"""

import math
from collections.abc import Callable

import numpy as np
from skfem import Mesh

from ..mesh._curving import with_surfaces
from ..mesh._hierarchy import MeshHierarchy
from ..mesh._lookup import locate
from ..mesh.curved._curves import curves_of, outline
from ..mesh.curved._kinks import less_kinked
from ..mesh.curved._mesh import with_curves
from ..mesh.curved._polygons import polygonal, round_through, smooth_patches

_BETA = 4.0  # a free choice: the effect is given for a probability of 3e-5
_MATTERS = 0.05  # in ln P; a free choice, half the default tolerance
_SAMPLES = 16  # their scatter is then known to a fifth
_MOST_CELLS = 10_000  # of the level that is solved, unless level 0 has more; a free choice

Margins = Callable[[MeshHierarchy, int, np.ndarray], np.ndarray]
"""G of some inputs, on a level of meshes that have the same cells as the model's own."""


def shape_caveats(meshes: MeshHierarchy, dim: int, g: Margins, is_stress: bool) -> tuple[str, ...]:
    """A stress feels the slope of a boundary, and other quantities its place."""
    # Nested levels have the shape of the first; others, at best that of the last.
    first = 0 if meshes.is_nested(1) else len(meshes.finer)
    mesh = meshes.mesh(first)
    small = (k for k, size in enumerate(meshes.sizes) if size.cells <= _MOST_CELLS)
    level = first if meshes.finer else min(max(small, default=0), 2)

    def finding(drawn: MeshHierarchy, bent: Mesh) -> str | None:
        z = np.random.default_rng(0).standard_normal((_SAMPLES, dim))
        try:
            return _finding(g(drawn, level, z), g(meshes.with_mesh(first, bent), level, z))
        except (ValueError, FloatingPointError):  # a point or a predicate may not hold on the curve
            return "the quantity may feel that"

    caveats = []
    facets = _suspects(mesh)
    patches = smooth_patches(mesh.p, facets) if facets.size else ()
    parts = [(own, round_through(mesh.p, own)) for own in patches]
    if parts and (found := finding(meshes, with_surfaces(mesh, parts, may_split=False)[0])):
        caveats.append(_on_a_polygon(*_named(mesh, facets), found))
    curves = curves_of(mesh)
    if curves is not None and (smoother := less_kinked(mesh, curves, in_slope=is_stress)):
        # With curved cells on both sides, as straight ones may not see the mid-nodes.
        drawn = meshes.with_mesh(first, with_curves(mesh, curves)) if mesh.affine else meshes
        if found := finding(drawn, with_curves(mesh, smoother[0])):
            caveats.append(_on_parabolas(*_named(mesh, smoother[1]), found))
    return tuple(caveats)


def _finding(plain: np.ndarray, changed: np.ndarray) -> str | None:
    usable = np.isfinite(plain - changed) & (abs(plain) + abs(changed) < 1e300)
    if usable.sum() < 2:
        return None
    effect = _BETA * abs(changed - plain)[usable].mean() / (plain[usable].std(ddof=1) + 1e-300)
    if effect <= _MATTERS:
        return None
    amount = f"about {math.expm1(effect):.0%}" if effect < 0.7 else "a factor of 2 or more"
    return f"on the curve a small probability would differ by {amount}"


def _suspects(mesh: Mesh) -> np.ndarray:
    facets = mesh.facets[:, outline(mesh)]
    suspect = polygonal(mesh.p, facets)
    if (curves := curves_of(mesh)) is not None:
        suspect[curves.touched(facets)] = False
    return np.asarray(facets[:, suspect])


def _named(mesh: Mesh, facets: np.ndarray) -> tuple[str, str]:
    """How a sentence begins that speaks of the facets, and the name of their boundary."""
    numbers = locate(facets, mesh.facets)
    names = [name for name, own in (mesh.boundaries or {}).items() if np.isin(own, numbers).any()]
    if names:
        return f"The boundary {names[0]!r}", names[0]
    place = ", ".join(f"{x:.4g}" for x in mesh.p[:, facets[:, 0]].mean(axis=1))
    return f"The boundary or interface near ({place})", "NAME"


def _on_a_polygon(what: str, name: str, finding: str) -> str:
    return (
        f"{what} looks like a polygon that stands for a curve. The levels converge to the polygon, "
        f"and {finding}, which is not in the error bar. If it is a curve, export the mesh with "
        f"second-order cells, or bend it by fem.curved(mesh, {name!r}); in a case file, by "
        f"curved = [{name!r}] under [mesh]."
    )


def _on_parabolas(what: str, name: str, finding: str) -> str:
    return (
        f"{what} is a free shape, known only at its nodes. The levels converge to the parabolas "
        f"through those, and {finding}, which is not in the error bar. Mesh it more finely, or "
        f"state it by fem.curved(mesh, {name!r}, function)."
    )
