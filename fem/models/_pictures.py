"""One figure of a model: its mesh and names, its random fields, and its solution."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from mpl_toolkits.mplot3d.art3d import Poly3DCollection
from skfem import ElementComposite, Mesh

from ..equations._problem import Problem
from ..equations._setting import LevelSetting
from ..mesh.cells._geometry import unrolled
from ..quantities._quantity import Quantity
from ..quantities._solution import Solution
from ..quantities._stress import Stress
from ..simd._lanes import LANES

_MOST_FIELDS, _MOST_NAMES = 3, 18  # free choices: what fits on a page, and in a legend
_WIDTH = 12.0  # inches


class Row(NamedTuple):
    """One thing to draw, by cell, for each sample."""

    name: str
    values: list[np.ndarray]
    is_field: bool = False


def draw_model(coarsest: Mesh, problem: Problem, samples: Mapping[str, Solution]) -> Figure:
    """A column for each of the `samples`, by its title."""
    solutions, coarsest = list(samples.values()), unrolled(coarsest)
    rows, solid = list(_rows(problem, solutions)), coarsest.dim() == 3
    width, height = np.ptp(coarsest.p[:2], axis=1) if coarsest.dim() > 1 else (3, 1)
    fine = unrolled(solutions[0].mesh)
    panel = 3.6 if solid else float(np.clip(0.4 * _WIDTH * height / width, 0.8, 3.6)) + 0.7
    heights = [max(1.3 * panel, 3.0), *[panel] * len(rows)]
    figure = plt.figure(figsize=(_WIDTH, sum(heights)), layout="constrained")
    top, *others = figure.subfigures(1 + len(rows), height_ratios=heights, squeeze=False).flat
    options = {"subplot_kw": {"projection": "3d" if solid else None}, "squeeze": False}
    _draw_mesh(top.subplots(**options)[0, 0], coarsest, problem.quantity)
    for part, row in zip(others, rows, strict=True):
        if fine.dim() == 1:
            _draw_graphs(part.subplots(), fine, row, list(samples))
            continue
        low, high = np.min(row.values), np.max(row.values)
        scale = LogNorm if row.is_field and 0 < 5 * low < high else Normalize
        colours = ScalarMappable(scale(low, high), "cividis" if row.is_field else "viridis")
        panels = part.subplots(1, len(samples), **options)[0]
        for axes, title, values in zip(panels, samples, row.values, strict=True):
            _draw_cells(axes, fine, colours.to_rgba(values))
            uniform = f" ({values[0]:.4g})" * (not np.ptp(values))
            axes.set_title(f"{row.name}: {title}{uniform}", parse_math=False, size="medium")
        part.colorbar(colours, ax=panels, shrink=0.8, aspect=12, pad=0.08 if solid else 0.02)
    return figure


def _rows(problem: Problem, solutions: list[Solution]) -> Iterator[Row]:
    first, fields = solutions[0], problem.coefficients.fields
    in_space = [name for name in fields if any(np.ptp(s.coefficients[name]) for s in solutions)]
    for name in (in_space or list(fields)[:1])[:_MOST_FIELDS]:
        yield Row(name, [solution.coefficients[name] for solution in solutions], True)
    if isinstance(problem.element, ElementComposite):
        for k in range(len(problem.element.elems)):
            means = [np.asarray(own.basis.interpolate(own.dofs)[k]).mean(-1) for own in solutions]
            sizes = (own if own.ndim == 1 else np.linalg.norm(own, axis=0) for own in means)
            yield Row(f"{'size of ' * (means[0].ndim > 1)}field {k} of {first.name}", list(sizes))
    elif first.values.size:
        is_vector = first.values.ndim == 2
        sizes = (np.linalg.norm(s.values, axis=1) if is_vector else s.values for s in solutions)
        name = f"size of the {first.name}" if is_vector else first.name
        yield Row(name, [own[first.mesh.t].mean(axis=0) for own in sizes])
    for stress in [q for q in problem.quantity.simplest() if isinstance(q, Stress)][:1]:
        gauge = Stress(stress.component, _law=stress._law).gauge(LevelSetting(problem, first.basis))
        values = []
        for own in solutions:
            arrays = (np.r_[(*own.coefficients.values(), 1.0)], np.r_[own.dofs, 1.0])
            readings = gauge.readings(*(np.repeat(a[None, :, None], LANES, 2) for a in arrays))[0]
            values.append(readings[0, :, 0].reshape(first.mesh.nelements, -1).mean(axis=1))
        yield Row(f"stress ({stress.component.replace('_m', ' M')})", values)


def _draw_graphs(axes: Any, mesh: Mesh, row: Row, titles: list[str]) -> None:
    order = np.argsort(x := mesh.p[0, mesh.t].mean(axis=0))
    for title, values in zip(titles, row.values, strict=True):
        axes.plot(x[order], values[order], label=title)
    axes.set_title(row.name, parse_math=False, size="medium")
    axes.legend()


def _draw_cells(axes: Any, mesh: Mesh, colours: np.ndarray, **edges: Any) -> None:
    if mesh.dim() == 3:
        outer = mesh.boundary_facets()
        _draw_facets(axes, mesh, outer, colours[mesh.f2t[0, outer]], **edges)
        return
    style: dict[str, Any] = edges or {"edgecolors": "none", "antialiased": False}
    cells = PolyCollection(mesh.p.T[mesh.t.T], facecolors=colours, rasterized=True, **style)
    axes.add_collection(cells)
    axes.autoscale_view()
    axes.set(aspect="equal", xmargin=0.02 * bool(edges), ymargin=0.02 * bool(edges))


def _draw_facets(axes: Any, mesh: Mesh, facets: np.ndarray, colours: Any, **edges: Any) -> None:
    faces = mesh.p.T[mesh.facets[:, facets].T]
    axes.add_collection3d(Poly3DCollection(faces, facecolors=colours, antialiased=False, **edges))
    axes.auto_scale_xyz(*mesh.p)
    axes.set_box_aspect(np.ptp(mesh.p, axis=1))
    axes.locator_params(nbins=3)


def _draw_mesh(axes: Any, mesh: Mesh, quantity: Quantity) -> None:
    shades, keys = np.tile([0.96, 0.96, 0.96, 1.0], (mesh.nelements, 1)), list[tuple[Any, str]]()
    for index, (name, cells) in enumerate([*(mesh.subdomains or {}).items()][:_MOST_NAMES]):
        shades[cells] = colour = plt.get_cmap("Pastel2")(index % 8)
        keys.append((Patch(color=colour), name))
    named = sorted((mesh.boundaries or {}).items(), key=lambda item: -len(item[1]))[:_MOST_NAMES]
    colours = [plt.get_cmap("tab10")(index % 10) for index in range(len(named))]
    keys += [(Line2D([], [], c=c, lw=3), name) for (name, _), c in zip(named, colours, strict=True)]
    edges: dict[str, Any] = {"edgecolors": "0.45", "linewidths": 0.25}
    if mesh.dim() == 1:
        segments = np.dstack([mesh.p[0, mesh.t.T], np.zeros(mesh.t.T.shape)])
        axes.add_collection(LineCollection(list(segments), colors=0.9 * shades, linewidths=12))
        axes.plot(mesh.p[0], 0 * mesh.p[0], "k|")
        for (_, facets), colour in zip(named, colours, strict=True):
            axes.plot(mesh.p[0, mesh.facets[0, facets]], 0 * facets, "o", color=colour)
        axes.set_yticks([])
    elif mesh.dim() == 2:
        _draw_cells(axes, mesh, shades, **edges)
        outline = mesh.p.T[mesh.facets[:, mesh.boundary_facets()].T]  # with any slit
        axes.add_collection(LineCollection(list(outline), colors="k", linewidths=1))
        for (_, facets), colour in zip(named, colours, strict=True):
            lines = mesh.p.T[mesh.facets[:, facets].T]
            axes.add_collection(LineCollection(list(lines), colors=[colour], linewidths=3))
    else:  # seen through, so that inner and far boundaries show
        faces, shown = shades[mesh.f2t[0]] * [1, 1, 1, 0.15], mesh.f2t[1] < 0
        for (_, facets), colour in zip(named, colours, strict=True):
            faces[facets], shown[facets] = (*colour[:3], 0.55), True
        _draw_facets(axes, mesh, np.flatnonzero(shown), faces[shown], **edges | {"linewidths": 0.1})
    stated = (
        getattr(q, key, None) for q in quantity.simplest() for key in ("point", "start", "end")
    )
    if points := [point for point in stated if point is not None]:
        at = np.pad(np.transpose(points), ((0, int(mesh.dim() == 1)), (0, 0)))
        keys.append((axes.plot(*at, "k*", ms=9, zorder=9)[0], "quantity"))
    axes.set_title(f"level 0: {mesh.nelements:,} cells", size="medium")
    if keys:
        place = {"loc": "center left", "bbox_to_anchor": (1.02 + 0.2 * (mesh.dim() == 3), 0.5)}
        handles, names = zip(*keys, strict=True)
        legend = axes.legend(handles, [""] * len(keys), ncols=1 + len(keys) // 11, **place)
        for label, name in zip(legend.get_texts(), names, strict=True):
            label.set(text=name, parse_math=False, size="small")
