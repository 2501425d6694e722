"""The user's meshes as levels, fitted to boundary data that begin or end inside a facet."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from skfem import Element, Mesh
from skfem.assembly import Form

from ..fields._coefficients import is_distribution
from ..mesh._hierarchy import MeshHierarchy
from ..mesh._notes import before_cutting, cut_from
from ..mesh._ranges import Coverage, points_in
from ..mesh._regions import Region, facets_of, unknown_name
from ..mesh.cells._geometry import as_simplices, is_simplicial, unrolled
from ..mesh.coarser._coarsening import coarsened
from ..mesh.curved._curves import curves_of
from ..mesh.curved._mesh import straight
from ..quantities._flux import Flux

# In a boundary's size. A free choice: where a load varies by a fifth, this moves P by about 5%.
_HARMLESS = 3e-3
_LEAST_STEP = 1.3  # in cell size, between two meshes: the usual demand of a grid study (Roache)
_MOST_STEPS = 8  # values that a function takes, for it to count as a step function; a free choice


class BoundaryData(NamedTuple):
    """As the user stated them."""

    values: Any = None
    loads: Any = None
    quantity: Any = None
    cut: bool = False
    forms: Any = None


class EarlierLevels(NamedTuple):
    """What release 6726c5b made of the same mesh, and a sentence on each change since."""

    meshes: MeshHierarchy
    changes: list[str]


def first_levels(
    meshes: list[Mesh], element: Element, levels: int | None, how: str
) -> MeshHierarchy:
    """The levels that follow from the user's meshes alone."""
    if len(meshes) > 1 and how != "uniform":
        raise ValueError(f"refinement={how!r} makes the levels from one mesh, not from a list")
    if how != "uniform" and not is_simplicial(meshes[0]):
        raise ValueError(f"refinement={how!r} needs triangles or tetrahedra; use 'uniform'")
    if levels and levels < len(meshes):
        raise ValueError(f"levels={levels} is fewer than the {len(meshes)} meshes; leave it out")
    return MeshHierarchy.of(meshes, element, levels if levels and how == "uniform" else len(meshes))


def fitted_levels(
    meshes: MeshHierarchy, element: Element, levels: int | None, how: str, data: BoundaryData
) -> tuple[MeshHierarchy, EarlierLevels | None, tuple[str, ...]]:
    """The levels, those of the release, and what a result must say of them."""
    stated, count = [meshes.coarsest, *meshes.finer], len(meshes.sizes)
    fits = [_fitted(mesh, count - len(stated) + 1, *data) for mesh in stated]
    new, caveats = [mesh for mesh, _ in fits], fits[-1][1] * (how != "adaptive")
    earlier = _earlier(new[0], element, count) if how == "uniform" and len(new) == 1 else None
    for index, mesh in enumerate(new[1:], start=1):
        _require_names(mesh, index, data, new[0].subdomains or {})
    if how == "coarsen":
        parts = [facets_of(new[0], region) for region in _boundaries(data) if callable(region)]
        new = coarsened(new[0], levels, parts, _points(data, new[0].dim()))
    if len(new) >= max(count, 2):
        caveats += _too_alike(*new[-2:])
    return MeshHierarchy.of(new, element, max(count, len(new))), earlier, caveats


def outline_caveats(finest: Mesh, data: BoundaryData) -> tuple[str, ...]:
    return _fitted(finest, 1, *data._replace(cut=False))[1]


def _quantities(data: BoundaryData) -> list[Any]:
    return list(data.quantity.simplest()) if data.quantity else []


def _boundaries(data: BoundaryData) -> list[Region]:
    stated = [
        key
        for own in (data.values, data.loads, data.forms)
        if isinstance(own, Mapping)
        for key in own
    ]
    return stated + [own.boundary for own in _quantities(data) if isinstance(own, Flux)]


def _points(data: BoundaryData, dimension: int) -> list[np.ndarray]:
    """Where quantities are taken. One that is stated wrongly is refused later, by its quantity."""
    keys = "point", "start", "end"
    stated = (np.ravel(getattr(own, key, ())) for own in _quantities(data) for key in keys)
    return [
        x
        for x in stated
        if x.shape == (dimension,) and x.dtype.kind in "fiu" and np.isfinite(x).all()
    ]


def _require_names(mesh: Mesh, index: int, data: BoundaryData, subdomains: Iterable[str]) -> None:
    """Before a run, which would only find out when it reached that level."""
    try:
        for region in _boundaries(data):
            facets_of(mesh, region)
        for name in subdomains:
            if name not in (mesh.subdomains or {}):
                raise unknown_name("subdomain", name, mesh.subdomains or ())
    except ValueError as error:
        raise ValueError(f"in mesh {index} of the list, {error}") from None


def _too_alike(coarse: Mesh, fine: Mesh) -> tuple[str, ...]:
    if fine.nelements >= (least := _LEAST_STEP ** fine.dim()) * coarse.nelements:
        return ()
    return (
        f"The two finest meshes, of {coarse.nelements:,} and {fine.nelements:,} cells, are too "
        "alike for their difference to show the error of either, so the error bar may be too "
        f"small. Let each mesh have at least {least:.1f} times the cells of the one before.",
    )


def _earlier(mesh: Mesh, element: Element, levels: int) -> EarlierLevels | None:
    changes = []
    if (uncut := before_cutting(mesh)) is not None:
        mesh = uncut
        changes.append(
            "The mesh is now cut where a boundary ends inside a facet; fit_mesh=False, or "
            "fit = false under [mesh], restores the earlier mesh."
        )
    if curves_of(mesh) is not None:
        changes.append(
            "A second-order mesh now keeps its curves; read_mesh(..., curved=False), or "
            "curved = false under [mesh], restores the straight one."
        )
    if not changes:
        return None
    return EarlierLevels(MeshHierarchy.uniform(straight(mesh), element, levels), changes)


def _fitted(
    mesh: Mesh, levels: int, values: Any, loads: Any, quantity: Any, cut: bool, forms: Any
) -> tuple[Mesh, tuple[str, ...]]:
    parts = [*_places("value", values), *_places("load", loads), *_places("form", forms)]
    if mesh.dim() == 1:
        return mesh, ()
    if not is_simplicial(mesh):  # it cannot be cut, so only the error is of interest
        own = unrolled(mesh) if mesh.dim() == 2 else as_simplices(mesh)
        return mesh, _errors(own, levels, [*parts, *_steps(own, loads)])
    parts += _steps(mesh, loads)
    for own in quantity.simplest() if quantity else ():
        if isinstance(own, Flux) and callable(own.boundary):
            parts.append(("the flux", own.boundary, None))

    new = mesh
    for _, holds, within in parts if cut else ():
        new = _coverage(new, levels, holds, within).fitted_mesh()
    return cut_from(new, mesh), _errors(new, levels, parts)


def _coverage(
    mesh: Mesh, levels: int, holds: Callable[..., Any], within: Region | None
) -> Coverage:
    facets = None if within is None else facets_of(mesh, within)
    # Across a corner, as much counts as reaches a midpoint of the finest level.
    return Coverage(mesh, holds, 0.5**levels, facets)


def _errors(mesh: Mesh, levels: int, parts: list["_Part"]) -> tuple[str, ...]:
    errors = {
        name: _coverage(mesh, levels, holds, within).error_in_size(levels - 1)
        for name, holds, within in parts
    }
    return tuple(
        f"The meshes do not resolve the boundary of {name}: on the finest level it is "
        f"{abs(error):.1%} too {'large' if error > 0 else 'small'}, which the error bar may leave "
        "out. Use a mesh whose edges follow its outline."
        for name, error in errors.items()
        if abs(error) > _HARMLESS
    )


_Part = tuple[str, Callable[..., Any], Region | None]


def _places(kind: str, stated: Any) -> Iterator[_Part]:
    for index, boundary in enumerate(stated if isinstance(stated, Mapping) else ()):
        if callable(boundary):
            yield f"{kind} {index}", boundary, None


def _steps(mesh: Mesh, loads: Any) -> Iterator[_Part]:
    """A load that is a step function of x marks out a part of its boundary for each value."""
    for index, (boundary, stated) in enumerate(loads.items() if isinstance(loads, Mapping) else ()):
        for function in stated if isinstance(stated, tuple | list) else [stated]:
            if not callable(function) or is_distribution(function) or isinstance(function, Form):
                continue
            try:
                x = points_in(mesh.p[:, mesh.facets[:, facets_of(mesh, boundary)]])
                seen = _components(function, x.reshape(len(x), -1))
            except (ValueError, TypeError, IndexError):  # the reader of conditions says why
                continue
            for component, values in enumerate(seen):
                if 1 < len(steps := np.unique(values)) <= _MOST_STEPS:
                    for step in steps:
                        yield f"a step in load {index}", _takes(function, component, step), boundary


def _components(function: Callable[..., Any], x: np.ndarray) -> list[np.ndarray]:
    returned = function(x)
    is_vector = isinstance(returned, tuple | list) or np.ndim(returned) == 2
    parts = returned if is_vector else [returned]
    return [np.broadcast_to(np.asarray(part, float), x.shape[1:]) for part in parts]


def _takes(function: Callable[..., Any], component: int, value: float) -> Callable[..., Any]:
    return lambda x: _components(function, x)[component] == value
