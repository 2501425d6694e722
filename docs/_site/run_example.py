"""Run one example's command in an empty folder, and keep its pictures for the gallery.

python run_example.py FOLDER python examples/SCRIPT.py ...
python run_example.py FOLDER mlsus run examples/CASE/CASE.toml ...
"""

import contextlib
import runpy
import shutil
import sys
import tempfile
from pathlib import Path

import meshio
import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from mpl_toolkits.mplot3d.art3d import Poly3DCollection
from skfem import MeshTet

from fem.case._cli import main as mlsus_command

ROOT = Path(__file__).resolve().parents[2]
PREFIX = "most_likely_"


def run_script(path, arguments):
    """A script that draws nothing gets the pictures of its `result` and `model`."""
    sys.argv = [str(path), *arguments]
    names = runpy.run_path(str(path), run_name="__main__")
    result, model = names.get("result"), names.get("model")
    if result is not None and not any(Path().rglob("*.png")):
        result.plot().savefig("result.png", dpi=110)
    if result is not None and hasattr(model, "save_failure") and not any(Path().rglob("*.vtu")):
        model.save_failure(result, "failure.vtu")


def draw_failure(path, picture):
    """The most likely failure in a file of `save_failure`: each varying field, and the solution."""
    grid = meshio.read(path)
    solid = grid.cells[0].type.startswith("tetra")
    points, cells = grid.points, grid.cells[0].data[:, : 4 if solid else 3]
    panels = {name: blocks[0] for name, blocks in grid.cell_data.items() if np.ptp(blocks[0]) > 0}
    for name, values in grid.point_data.items():
        size = values if values.ndim == 1 else np.linalg.norm(values, axis=1)
        panels[name] = size[cells].mean(axis=1)
    panels = {n.removeprefix(PREFIX): v for n, v in panels.items() if n.startswith(PREFIX)}
    if not panels:
        return
    width, height = np.ptp(points[:, :2], axis=0)
    stacked = not solid and width > 1.8 * height
    shape = (len(panels), 1) if stacked else (1, len(panels))
    size = (8, 0.4 + len(panels) * (6.4 * height / width + 0.8)) if stacked else (4.6 * shape[1], 4)
    figure = Figure(size, layout="constrained")
    figure.suptitle("The most likely failure")
    for place, (name, values) in enumerate(panels.items(), start=1):
        axes = figure.add_subplot(*shape, place, title=name, projection="3d" if solid else None)
        wide = PREFIX + name in grid.cell_data and 0 < 10 * values.min() < values.max()
        colours = ScalarMappable((LogNorm if wide else Normalize)(values.min(), values.max()))
        if solid:
            draw_surface(axes, points, cells, colours.to_rgba(values))
        else:
            axes.tripcolor(*points.T[:2], cells, facecolors=values, norm=colours.norm)
            axes.set(aspect="equal", xmargin=0, ymargin=0)
        beside = (1.15, 0.15, 0.04, 0.7) if solid else (1.02, 0, 0.02 if stacked else 0.04, 1)
        figure.colorbar(colours, cax=axes.inset_axes(beside))
    figure.savefig(picture, dpi=110, bbox_inches="tight")


def draw_surface(axes, points, cells, colours):
    mesh = MeshTet(points.T.copy(), cells.T.copy())
    outer = mesh.boundary_facets()
    faces, shades = points[mesh.facets[:, outer].T], colours[mesh.f2t[0, outer]]
    axes.add_collection3d(Poly3DCollection(faces, facecolors=shades, antialiased=False))
    axes.auto_scale_xyz(*points.T)
    axes.set_box_aspect(np.ptp(points, axis=0))
    axes.locator_params(nbins=3)


def main(folder, program, *arguments):
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        if program == "python":
            run_script(ROOT / arguments[0], arguments[1:])
        # Status 1 is a result that fell short, and its page shows the warning.
        elif mlsus_command([arguments[0], str(ROOT / arguments[1]), *arguments[2:]]) > 1:
            sys.exit(1)
        for grid in Path().rglob("*.vtu"):
            draw_failure(grid, Path(folder) / f"1-{grid.stem}.png")
        for picture in Path().rglob("*.png"):
            shutil.copy(picture, Path(folder) / f"2-{picture.name}")


if __name__ == "__main__":
    main(*sys.argv[1:])
