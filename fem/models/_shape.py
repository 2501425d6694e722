"""Whether a model's quantity feels that a curve is drawn as a polygon, or as a row of parabolas.

The levels converge to what is drawn, so their differences cannot show it. One level is solved again
with that boundary bent, and the change is set against the scatter of G.
"""

import math
from collections.abc import Callable

import numpy as np
from skfem import ElementTetP2, ElementTriP2, Mesh

from ..mesh._curving import with_surfaces
from ..mesh._hierarchy import MeshHierarchy
from ..mesh._lookup import locate
from ..mesh.cells._geometry import is_simplicial, unrolled
from ..mesh.curved._curves import Surface, curves_of, outline
from ..mesh.curved._following import surfaces_of
from ..mesh.curved._kinks import Kinks, less_kinked
from ..mesh.curved._mesh import with_curves
from ..mesh.curved._polygons import polygonal, round_through, smooth_patches
from ..mesh.curved._splines import spline_through

_BETA = 4.0  # a free choice: the effect is given for a probability of 3e-5
_MATTERS = 0.05  # in ln P; a free choice, half the default tolerance
_SAMPLES = 16  # their scatter is then known to a fifth
_MOST_CELLS = 10_000  # of the level that is solved, unless level 0 has more; a free choice

Margins = Callable[[MeshHierarchy, int, np.ndarray], np.ndarray]
"""G of some inputs, on a level of meshes that have the same cells as the model's own."""
Trial = Callable[[MeshHierarchy], tuple[int, Margins]]
"""The number of inputs and G of the same solid, with P2 elements on other levels."""


def shape_caveats(
    meshes: MeshHierarchy, dim: int, g: Margins, of_stress: Trial | None
) -> tuple[str, ...]:
    """A stress feels the slope and the curvature of a boundary, and other quantities its place."""
    # Nested levels have the shape of the first; others, at best that of the last.
    first = 0 if meshes.is_nested(1) else len(meshes.finer)
    mesh = meshes.mesh(first)
    if not is_simplicial(mesh):
        return _unbendable(mesh)
    facets, curves = _suspects(mesh), curves_of(mesh)
    kinks = None if curves is None else Kinks.of(mesh, curves)
    level = first if meshes.finer else min(_finest_within(meshes, _MOST_CELLS), 2)
    splines = []
    if of_stress and kinks and curves:
        own = _levels_for_a_stress(mesh, len(meshes.sizes))
        if len(own.sizes) > 1:  # a spline passes through all nodes of the mesh itself
            splines = [(p, spline_through(mesh.p, curves, p)) for p in kinks.patches()]
        meshes, first, level, mesh = own, 0, len(own.sizes) - 1, own.coarsest
        dim, g = of_stress(meshes)

    def finding(drawn: MeshHierarchy, bent: Mesh) -> str | None:
        z = np.random.default_rng(0).standard_normal((_SAMPLES, dim))
        try:
            return _finding(g(drawn, level, z), g(meshes.with_mesh(first, bent), level, z))
        except (ValueError, FloatingPointError):  # a point or a predicate may not hold on the curve
            return "the quantity may feel that"

    caveats = []
    patches = smooth_patches(mesh.p, facets) if facets.size else ()
    parts = [(own, round_through(mesh.p, own)) for own in patches]
    if parts and (found := finding(meshes, with_surfaces(mesh, parts, may_split=False)[0])):
        caveats.append(_on_a_polygon(*_named(mesh, facets), found))
    if kinks and curves:
        smoother, changed = less_kinked(mesh, curves, kinks, in_slope=of_stress is not None)
        known = tuple(Surface(spline, own) for own, spline in splines if spline)
        if 2 * sum(own.facets.shape[1] for own in known) > kinks.unknown.sum():
            smoother = curves._replace(surfaces=(*surfaces_of(mesh, curves), *known))
        # With curved cells on both sides, as straight ones may not see the mid-nodes.
        drawn = meshes.with_mesh(first, with_curves(mesh, curves)) if mesh.affine else meshes
        if found := finding(drawn, with_curves(mesh, smoother)):
            caveats.append(_on_parabolas(*_named(mesh, changed), found))
    return tuple(caveats)


def _unbendable(mesh: Mesh) -> tuple[str, ...]:
    if mesh.dim() == 1:
        return ()
    own = unrolled(mesh)
    sides = own.facets[:, own.boundary_facets()]
    facets = sides if mesh.dim() == 2 else np.hstack([sides[:3], sides[[0, 2, 3]]])
    if not (suspect := polygonal(own.p, np.sort(facets, axis=0))).any():
        return ()
    place = ", ".join(f"{x:.4g}" for x in own.p[:, facets[:, suspect.argmax()]].mean(axis=1))
    return (
        f"The boundary near ({place}) looks like a polygon that stands for a curve. The levels "
        "converge to the polygon, and what the curve would change is not in the error bar. If it "
        "is a curve, use triangles or tetrahedra, which can follow it.",
    )


def _finest_within(meshes: MeshHierarchy, cells: int) -> int:
    return max((k for k, size in enumerate(meshes.sizes) if size.cells <= cells), default=0)


def _levels_for_a_stress(mesh: Mesh, levels: int) -> MeshHierarchy:
    """Three or four, if they are small: a stress feels a kink only on much smaller cells."""
    most = _MOST_CELLS * (2 if mesh.dim() == 2 else 1)
    affordable = 1 + max(int(math.log(most / mesh.nelements, 2 ** mesh.dim())), 0)
    element = ElementTriP2() if mesh.dim() == 2 else ElementTetP2()
    return MeshHierarchy.uniform(mesh, element, min(max(levels, 3), 4, affordable))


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
