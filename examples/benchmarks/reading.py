"""Time and memory to read a mesh file, at one size and at ten times it; and to refuse bad input."""

import argparse
import contextlib
import io
import subprocess
import sys
import time
import tracemalloc
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import meshio
import numpy as np
from skfem import MeshTet, MeshTri

import fem
from fem.case._cli import main as command

FORMATS = {  # the ending, and how meshio writes it
    "Gmsh 2.2, text": ("msh", {"file_format": "gmsh22", "binary": False}),
    "Gmsh 4.1, text": ("msh", {"file_format": "gmsh", "binary": False}),
    "Gmsh 4.1, binary": ("msh", {"file_format": "gmsh"}),
    "Abaqus": ("inp", {}),
    "Medit, text": ("mesh", {}),
    "Medit, binary": ("meshb", {}),
    "MED": ("med", {}),
    "VTK, text": ("vtk", {"binary": False}),
    "VTK, binary": ("vtk", {}),
    "VTU, packed": ("vtu", {}),
}
CASE = """
[mesh]
{mesh}
levels = 1
[physics]
kind = "darcy"
[boundary.a]
where = {{x = "min"}}
pressure = 1.0
[field]
median = 1.0
log_std = 0.5
length = 1.0
{field}
[failure]
quantity = "mean_pressure"
above = 2.0
"""


def box(cells: int, dimension: int) -> meshio.Mesh:
    """Of about so many triangles or tetrahedra."""
    kind, name, each = (MeshTri, "triangle", 2) if dimension == 2 else (MeshTet, "tetra", 6)
    side = round((cells / each) ** (1 / dimension))
    counts = [side] * (dimension - 1) + [round(cells / each / side ** (dimension - 1))]
    mesh = kind.init_tensor(*(np.linspace(0, 1, count + 1) for count in counts))
    return meshio.Mesh(np.pad(mesh.p.T, [(0, 0), (0, 3 - dimension)]), [(name, mesh.t.T)])


def seconds(path: Path, times: int) -> float:
    start = time.process_time()
    for _ in range(times):
        fem.read_mesh(path)
    return (time.process_time() - start) / times


def megabytes(path: Path) -> float:
    tracemalloc.start()
    fem.read_mesh(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def print_growth(folder: Path, cells: int, dimension: int, rounds: int, only: str) -> None:
    meshes = box(cells // 10, dimension), box(cells, dimension)
    tenths = 10 * len(meshes[0].cells[0]) / len(meshes[1].cells[0])
    print("| format | s | MB | times the time | times the memory |\n|---|---|---|---|---|")
    for label, (suffix, options) in FORMATS.items():
        if only not in label:
            continue
        small, large = paths = folder / f"small.{suffix}", folder / f"large.{suffix}"
        for mesh, path in zip(meshes, paths, strict=True):
            with contextlib.redirect_stderr(io.StringIO()):
                mesh.write(path, **options)
        peaks = np.array([*map(megabytes, paths)])
        # In turns and for equally long, so that other work on the machine slows both alike.
        times = np.mean([[seconds(small, 10), seconds(large, 1)] for _ in range(rounds)], axis=0)
        ratios = (f"{own[1] / own[0] * tenths:.1f}" for own in (times, peaks))
        print(f"| {label} | {times[1]:.1f} | {peaks[1]:.0f} | {' | '.join(ratios)} |", flush=True)


def cases(folder: Path) -> Iterator[tuple[str, str]]:
    """The first is valid, and each other is past a limit."""
    small = "box = [1.0, 1.0]"
    yield "a small valid case", CASE.format(mesh=small, field="")
    yield "a 3-D box, cells = 100", CASE.format(mesh="box = [1, 1, 1]\ncells = 100", field="")
    yield "30 levels", CASE.format(mesh=small, field="").replace("levels = 1", "levels = 30")
    yield "100,000 terms", CASE.format(mesh=small, field="terms = 100000")
    yield "5,000 workers", CASE.format(mesh=small, field="") + "[run]\nworkers = 5000"
    yield "a case of 2 MB", "#" * 2 * 10**6
    yield "a case nested 5,000 deep", "a = " + "[" * 5000 + "]" * 5000
    for name, size in [("large.msh", 3 * 10**9), ("large.csv", 10**8)]:
        with (folder / name).open("wb") as file:
            file.truncate(size)
    part = "*Part, name=P\n*Node\n" + "1, 0., 0.\n" * 10**5 + "*End Part\n"
    texts = {
        "many.csv": "x,y,value\n" + "0.5,0.5,1\n" * 10**5,
        "grid.vtk": "# vtk DataFile Version 3.0\n\nASCII\nDATASET STRUCTURED_POINTS\n"
        "DIMENSIONS 999 999 999\n",
        "copies.inp": part + "*Instance, name=I, part=P\n*End Instance\n" * 2001,
    }
    for name, text in texts.items():
        (folder / name).write_text(text)
    for label, name in [
        ("a mesh file of 3 GB", "large.msh"),
        ("a grid of 10^9 cells", "grid.vtk"),
        ("instances that make 2 GB", "copies.inp"),
    ]:
        yield label, CASE.format(mesh=f'file = "{name}"', field="")
    for label, name in [("readings of 100 MB", "large.csv"), ("100,000 readings", "many.csv")]:
        yield label, CASE.format(mesh=small, field=f'measurements = "{name}"')


def print_refusals(folder: Path) -> None:
    """Each in a process of its own, as a user meets it."""
    print("| input | status | s | MB |\n|---|---|---|---|")
    for label, text in cases(folder):
        (folder / "case.toml").write_text(text)
        call = [sys.executable, __file__, "--check", str(folder / "case.toml")]
        print(f"| {label} | {subprocess.check_output(call, text=True).strip()} |", flush=True)


def print_check(case: str) -> None:
    import resource

    with contextlib.redirect_stdout(io.StringIO()):
        status = command(["check", case])
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3  # on Linux
    print(f"{status} | {time.process_time():.2f} | {megabytes:.0f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cells", type=int, default=10**6, help="of the larger mesh")
    parser.add_argument("--dimension", type=int, default=3, choices=(2, 3))
    parser.add_argument("--rounds", type=int, default=2, help="timings, of which the mean counts")
    parser.add_argument("--only", default="", help="a part of the formats' names")
    parser.add_argument("--refusals", action="store_true", help="time input past the limits")
    parser.add_argument("--check", help=argparse.SUPPRESS)
    given = parser.parse_args()
    with TemporaryDirectory() as folder:
        if given.check:
            print_check(given.check)
        elif given.refusals:
            print_refusals(Path(folder))
        else:
            print_growth(Path(folder), given.cells, given.dimension, given.rounds, given.only)


if __name__ == "__main__":
    main()
