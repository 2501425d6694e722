"""Time and memory of a 3-D sample, beside CHOLMOD and pyamg.

The baselines are handed the assembled matrix, and only their solves are timed; our time includes
the field and the assembly. pyamg stops at a residual of 1e-8. It is the fastest of smoothed
aggregation and Ruge-Stuben, each set up for the sample or reused from the median. CHOLMOD, if
scikit-sparse is installed, reuses its analysis. Each case runs in a process of its own. The field
is cut off, so that its set-up and memory do not hide the solver's.
"""

import argparse
import resource
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pyamg
import skfem
from scipy import sparse
from scipy.sparse.linalg import cg
from threadpoolctl import threadpool_limits

import fem
import mlsus
from fem.simd._lanes import LANES

try:
    from sksparse import cholmod
except ImportError:
    cholmod = None

# The mesh, the cells along a side of level 0, and the levels.
CASES = [
    ("cube", 7, 3),
    ("cube", 9, 3),
    ("cube", 8, 4),
    ("cube", 10, 4),
    ("shaft", 0, 2),
    ("shaft", 0, 3),
]
MOST_FACTORISED = 60_000  # unknowns; CHOLMOD has fallen far behind pyamg by then


def model_of(name: str, cells: int, levels: int) -> fem.LinearModel:
    if name == "cube":
        mesh = skfem.MeshTet.init_tensor(*[np.linspace(0, 1, cells + 1)] * 3).with_defaults()
        inlet, outlet, length = "left", "right", 0.3
    else:
        mesh = fem.read_mesh(Path(__file__).parent / "../shaft/shaft.msh")
        inlet, outlet, length = "ground", "floor", 20.0
    return fem.darcy(
        mesh,
        permeability=fem.LogNormalField(1.0, 1.0, length=length, terms=20),
        pressure={inlet: 1.0, outlet: 0.0},
        quantity=fem.Flux(outlet),
        above=1e3,
        levels=levels,
    )


def seconds(job: Callable[[], Any]) -> float:
    start = time.process_time()
    job()
    return time.process_time() - start


def equations(level: Any, z: np.ndarray) -> tuple[sparse.csr_matrix, np.ndarray]:
    sources, matrix = (
        level.sources.of(z[None])[0, :, 0].copy(),
        level.solver.sums.border.solver.matrix,
    )
    (starts, columns), load = matrix.pattern, np.zeros(matrix.count + 1)
    own = slice(starts[matrix.count], starts[matrix.count + 1])
    load[columns[own]] = (matrix.entries @ sources)[own]
    return sparse.csr_matrix(matrix.at(sources)), load[:-1]


def by_pyamg(median: Any, matrix: Any, load: np.ndarray) -> Iterator[Callable[[], Any]]:
    def solve(grids: Any) -> None:
        assert cg(matrix, load, rtol=1e-8, M=grids.aspreconditioner())[1] == 0

    for make in (pyamg.smoothed_aggregation_solver, pyamg.ruge_stuben_solver):
        yield lambda make=make: solve(make(matrix))
        yield lambda grids=make(median): solve(grids)  # noqa: B008


def by_cholmod(matrix: Any, load: np.ndarray) -> Callable[[], Any]:
    matrix = matrix.tocsc()
    factor = cholmod.analyze(matrix, mode="supernodal", ordering_method="best")
    return lambda: (factor.cholesky_inplace(matrix), factor.solve_A(load))


def row(name: str, cells: int, levels: int) -> str:
    warnings.simplefilter("ignore", mlsus.AccuracyWarning)
    with threadpool_limits(1):
        model, last = model_of(name, cells, levels), levels - 1
        z = np.random.default_rng(1).standard_normal((LANES, model.dim))
        set_up = seconds(lambda: model._level(last))
        ours = min(seconds(lambda: model.evaluate(z, last)) for _ in range(2)) / LANES
        memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
        alone = seconds(lambda: model.evaluate(z[:1], last))
        matrix, load = equations(model._level(last), z[0])
        median = equations(model._level(last), 0 * z[0])[0]
        multigrid = min(map(seconds, by_pyamg(median, matrix, load)))
        direct = "-"
        if cholmod and len(load) <= MOST_FACTORISED:
            direct = f"{min(map(seconds, [by_cholmod(matrix, load)] * 2)) / ours:.0f}"
    return (
        f"| {name} | {model.unknowns(last):,} | {1e3 * ours:.1f} | {multigrid / ours:.1f} "
        f"| {direct} | {1e3 * alone:.0f} | {model._time(last) / 1e5:.1f} | {set_up:.0f} "
        f"| {memory:.2f} |"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, nargs="*", default=range(len(CASES)))
    chosen = [CASES[index] for index in parser.parse_args().cases]
    print(
        "| mesh | unknowns | ms a sample | times pyamg | times CHOLMOD | ms for a batch of 1 "
        "| ms by the formula | s to prepare | GB at the peak |\n" + "|---" * 9 + "|"
    )
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as processes:
        for line in processes.map(row, *zip(*chosen, strict=True)):
            print(line, flush=True)
