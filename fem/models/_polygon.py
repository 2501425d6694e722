"""Whether a boundary that looks like the polygon of a curve matters to a model's quantity.

The levels converge to the polygon, so their differences cannot show it. One level is solved again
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
from ..mesh.curved._polygons import polygonal, round_through, smooth_patches

_BETA = 4.0  # a free choice: the effect is given for a probability of 3e-5
_MATTERS = 0.05  # in ln P; a free choice, half the default tolerance
_SAMPLES = 16  # their scatter is then known to a fifth
_MOST_CELLS = 10_000  # of the level that is solved, unless level 0 has more; a free choice

Margins = Callable[[MeshHierarchy, int, np.ndarray], np.ndarray]
"""G of some inputs, on a level of meshes that have the same cells as the model's own."""


def polygon_caveats(meshes: MeshHierarchy, dim: int, g: Margins) -> tuple[str, ...]:
    # Nested levels have the polygon of the first; others, at best that of the last.
    first = 0 if meshes.is_nested(1) else len(meshes.finer)
    mesh = meshes.mesh(first)
    if not (facets := _suspects(mesh)).size:
        return ()
    parts = [(own, round_through(mesh.p, own)) for own in smooth_patches(mesh.p, facets)]
    if not parts:
        return ()
    small = (k for k, size in enumerate(meshes.sizes) if size.cells <= _MOST_CELLS)
    level = first if meshes.finer else min(max(small, default=0), 2)
    bent = meshes.with_mesh(first, with_surfaces(mesh, parts, may_split=False)[0])
    z = np.random.default_rng(0).standard_normal((_SAMPLES, dim))
    try:
        plain, changed = g(meshes, level, z), g(bent, level, z)
    except (ValueError, FloatingPointError):  # a point or a predicate may not hold on the curve
        return (_caveat(mesh, facets, "the quantity may feel that"),)
    usable = np.isfinite(plain - changed) & (abs(plain) + abs(changed) < 1e300)
    if usable.sum() < 2:
        return ()
    effect = _BETA * abs(changed - plain)[usable].mean() / (plain[usable].std(ddof=1) + 1e-300)
    if effect <= _MATTERS:
        return ()
    amount = f"about {math.expm1(effect):.0%}" if effect < 0.7 else "a factor of 2 or more"
    return (_caveat(mesh, facets, f"on the curve a small probability would differ by {amount}"),)


def _suspects(mesh: Mesh) -> np.ndarray:
    facets = mesh.facets[:, outline(mesh)]
    suspect = polygonal(mesh.p, facets)
    if (curves := curves_of(mesh)) is not None:
        suspect[curves.touched(facets)] = False
    return np.asarray(facets[:, suspect])


def _caveat(mesh: Mesh, facets: np.ndarray, finding: str) -> str:
    numbers = locate(facets, mesh.facets)
    names = [name for name, own in (mesh.boundaries or {}).items() if np.isin(own, numbers).any()]
    place = ", ".join(f"{x:.4g}" for x in mesh.p[:, facets[:, 0]].mean(axis=1))
    what = f"The boundary {names[0]!r}" if names else f"The boundary or interface near ({place})"
    name = names[0] if names else "NAME"
    return (
        f"{what} looks like a polygon that stands for a curve. The levels converge to the polygon, "
        f"and {finding}, which is not in the error bar. If it is a curve, export the mesh with "
        f"second-order cells, or bend it by fem.curved(mesh, {name!r}); in a case file, by "
        f"curved = [{name!r}] under [mesh]."
    )
