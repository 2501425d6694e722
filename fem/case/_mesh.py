"""The mesh of a case: from a file or a box, with the boundaries that the case marks out."""

import math
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from skfem import Element, ElementVector, Mesh, MeshTet, MeshTri

from ..mesh._cutting import NEAR_VERTEX
from ..mesh._hierarchy import DEFAULT_LEVELS, REFINEMENTS
from ..mesh._notes import cut_from
from ..mesh._ranges import Coverage
from ..mesh._sizes import Entities, level_sizes, too_large
from ..mesh.elements._kinds import lagrange
from ..mesh.io._read import read_mesh
from ..models.adaptive._adapting import planned_sizes
from ._curves import with_stated_curves
from ._table import (
    Table,
    boolean,
    choice,
    file_path,
    number,
    one_or_each_axis,
    positive,
    table,
    whole,
)
from .inputs._materials import with_materials
from .inputs._slots import AXES

_MOST_ADAPTED = {2: 250_000, 3: 40_000}  # cells, by dimension, that take a few seconds to adapt
_OF_ANY_MESH = "levels", "refinement", "fit"
# Of the mesh's size: how far a vertex may lie outside a range, and rounding. Free choices.
_SLACK, _ROUNDING = 1e-6, 1e-12
# Of a facet around a corner. A free choice: a range that covers less only allows for rounding.
_LEAST_SHARE = 0.1
_SIDES = {2: ["left right", "bottom top"], 3: ["left right", "front back", "bottom top"]}


def case_mesh(case: Table, folder: Path, index: int = 0) -> Mesh:
    """The one mesh, or one of a list."""
    section = case.section("mesh").allow("file", "box", "cells", "curved", "join", *_OF_ANY_MESH)
    if section.one_of("file", "box") == "box":
        mesh = _box(section.allow("box", "cells", *_OF_ANY_MESH), case.section("physics"))
    else:
        section.allow("file", "curved", "join", *_OF_ANY_MESH)
        path = folder / section.get("file", _paths)[index]
        curved = section.entries.get("curved") is not False
        mesh = read_mesh(path, curved=curved, **section.given(join=boolean))
        mesh = with_stated_curves(mesh, section)
    mesh = with_materials(case, mesh)
    boundaries, fit = case.section("boundary"), section.given(fit=boolean).get("fit", True)
    marked = _with_ranges(mesh, boundaries, fit)
    if marked.nelements > mesh.nelements:
        with suppress(ValueError):  # a range may hold no whole facet
            return cut_from(marked, _with_ranges(mesh, boundaries, fit=False))
    return marked


def level_keywords(case: Table, mesh: Mesh, folder: Path) -> dict[str, Any]:
    """The keywords of a model that say what its levels are; `mesh` is the case's first."""
    section = case.section("mesh")
    count = len(section.get("file", _paths)) if "file" in section else 1
    meshes = [mesh, *(case_mesh(case, folder, index) for index in range(1, count))]
    return {"mesh": meshes, **_levels(section, count)}


def unadapted(case: Table, mesh: Mesh, folder: Path) -> tuple[dict[str, Any], list[int]]:
    """For a quick look: uniform levels, which cost nothing until used, for large adaptive ones.

    These are keys for [mesh], if any. With them come the unknowns of the levels that they replace.
    """
    element = _element(mesh.dim(), case.section("physics"))
    stated = level_keywords(case, mesh, folder)
    if stated.get("refinement") != "adaptive" or len(stated["mesh"]) > 1:
        return {}, []
    sizes = planned_sizes(element, mesh, stated.get("levels"))
    if sizes[-1].cells <= _MOST_ADAPTED[mesh.dim()]:
        return {}, []
    halvings = int(math.log(sizes[-1].cells / mesh.nelements, 2 ** mesh.dim()))
    keys = {"refinement": "uniform", "levels": 1 + max(halvings, len(sizes) > 1)}
    return keys, [size.unknowns(element) for size in sizes]


def _element(dimension: int, physics: Table) -> Element:
    solid = physics.entries.get("kind") == "elasticity"
    degree = physics.given(degree=whole).get("degree", 1 + solid)
    element = lagrange((MeshTri if dimension == 2 else MeshTet)(), 2 if degree == 2 else 1)
    return ElementVector(element) if solid else element


def _levels(section: Table, meshes: int) -> dict[str, Any]:
    given = section.given(levels=whole, refinement=choice(REFINEMENTS))
    uniform = given.get("refinement", "uniform") == "uniform"
    return {"levels": DEFAULT_LEVELS} | given if uniform and meshes == 1 else given


def _paths(name: str, value: Any) -> list[Path]:
    if value == []:
        raise ValueError(f"{name} lists no file; give one, or one for each level")
    return [file_path(name, own) for own in (value if isinstance(value, list) else [value])]


def _with_ranges(mesh: Mesh, boundaries: Table, fit: bool) -> Mesh:
    for name in boundaries.entries:
        if "where" in (boundary := boundaries.section(name)):
            if name in (mesh.boundaries or {}):
                raise ValueError(f"the mesh has a boundary {name!r}; drop `where`, or rename yours")
            where = boundary.get("where", table)
            if fit:
                mesh = Coverage(mesh, _range(mesh, where, _ROUNDING), _LEAST_SHARE).fitted_mesh()
            mesh = mesh.with_boundaries({name: _facets_at(mesh, where)})
    return mesh


def _box(section: Table, physics: Table) -> Mesh:
    lengths = section.get("box", _lengths)
    cells = section.given(cells=one_or_each_axis(whole, len(lengths))).get("cells", 4)
    counts = cells if isinstance(cells, tuple) else (cells,) * len(lengths)
    _require_room(counts, section, physics)
    axes = [np.linspace(0, size, count + 1) for size, count in zip(lengths, counts, strict=True)]
    mesh = (MeshTri if len(axes) == 2 else MeshTet).init_tensor(*axes)
    sides = {
        name: _facets_at(mesh, Table("mesh.box", {axis: end}))
        for axis, names in zip(AXES, _SIDES[len(axes)], strict=False)
        for name, end in zip(names.split(), ("min", "max"), strict=True)
    }
    return mesh.with_boundaries(sides)


def _require_room(counts: tuple[int, ...], section: Table, physics: Table) -> None:
    """Refuses before the box is built, which may itself take minutes."""
    stated, element, box = (
        _levels(section, 1),
        _element(len(counts), physics),
        Entities.of_box(counts),
    )
    if excess := too_large([box], element):
        raise ValueError(f"mesh.cells is too large: the box {excess}; ask for fewer")
    if stated.get("refinement", "uniform") == "uniform":
        level_sizes([box], element, stated["levels"])


def _lengths(name: str, value: Any) -> list[float]:
    if not isinstance(value, list) or len(value) not in (2, 3):
        raise ValueError(f"{name} must list 2 or 3 lengths, such as [2.0, 1.0], not {value!r}")
    return [positive(name, length) for length in value]


def _range(mesh: Mesh, where: Table, slack: float) -> Callable[[np.ndarray], np.ndarray]:
    """Whether points lie within a range, or at a value, of each axis named."""
    where.allow(*AXES[: mesh.dim()])
    limits = []
    for axis, value in where.entries.items():
        x = mesh.p[AXES.index(axis)]
        ends = value if isinstance(value, list) and len(value) == 2 else [value]
        low, *_, high = sorted(2 * [_place(where.full_name(axis), end, x) for end in ends])
        # An end at the mesh's own edge may miss it by the rounding in a mesh file.
        low, high = (
            end + sign * np.ptp(x) * (slack if low < high and x.min() < end < x.max() else _SLACK)
            for end, sign in ((low, -1), (high, 1))
        )
        limits.append((AXES.index(axis), low, high))

    def inside(x: np.ndarray) -> np.ndarray:
        within = [(x[axis] >= low) & (x[axis] <= high) for axis, low, high in limits]
        return np.all(within, axis=0) if within else np.zeros(x.shape[1:], bool)

    return inside


def _facets_at(mesh: Mesh, where: Table) -> np.ndarray:
    """The outer facets that lie wholly within the range; a corner too near to cut off counts."""
    outer = mesh.boundary_facets()
    corners = mesh.p[:, mesh.facets[:, outer]]
    drawn_in = corners + 4 * NEAR_VERTEX * (corners.mean(axis=1, keepdims=True) - corners)
    facets = outer[_range(mesh, where, _SLACK)(drawn_in).all(axis=0)]
    if not len(facets):
        raise ValueError(f"{where.name} holds no side of a cell; the mesh spans {extent(mesh)}")
    return facets


def _place(name: str, value: Any, x: np.ndarray) -> float:
    if value in ("min", "max"):
        return float(x.min() if value == "min" else x.max())
    if isinstance(value, list) or str(value).strip().lower() in ("min", "max"):
        raise ValueError(f'{name} must be a number, "min", "max" or [low, high], not {value!r}')
    return number(name, value)


def extent(mesh: Mesh) -> str:
    spans = zip(AXES, mesh.p.min(axis=1), mesh.p.max(axis=1), strict=False)
    return ", ".join(f"{axis} from {low:.7g} to {high:.7g}" for axis, low, high in spans)
