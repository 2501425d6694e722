"""Time a sample, field included, on one core: the solver beside two baselines.

The first baseline is a scikit-fem loop that reuses its basis and field matrix. The second, if
scikit-sparse is installed, is CHOLMOD in the fastest of its modes and orderings, with its
analysis reused, and with our field and assembly map.
"""

import argparse
import itertools
import re
import runpy
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numba
import numpy as np
from scipy import sparse
from scipy.spatial import Delaunay
from skfem import MeshTet, MeshTri
from threadpoolctl import threadpool_limits

import fem
from fem.equations._space import Space
from fem.equations._system import linear_system
from fem.simd._blocks import by_sample, vectors
from fem.simd._lanes import LANES, add_product, load, store
from fem.solvers._bordered import assembly_map
from fem.solvers._level import Level
from fem.solvers._reference import ReferenceSolver
from fem.solvers.frontal._multifrontal import functional

try:
    from sksparse import cholmod
except ImportError:
    cholmod = None

Solver = Callable[[np.ndarray], np.ndarray]


class Cholmod:
    def __init__(self, level: Level, mode: str, ordering: str) -> None:
        system = assembly_map(linear_system(Space(level.problem, level.mesh)))[0]
        n = system.unknowns
        # One product gives a row for each sample: the matrix's entries, b, -c, and d.
        inner = system.rows < n
        keys, slot = np.unique((system.columns * n + system.rows)[inner], return_inverse=True)
        slots = len(keys) + (system.rows - n) * n + system.columns
        slots[inner] = slot
        shape = len(keys) + 2 * n + 1, level.sources.rows
        self.map = sparse.csr_array((system.weights, (slots, system.sources)), shape)
        self.matrix = sparse.csc_matrix((np.ones(len(keys)), (keys % n, keys // n)), (n, n))
        self.factor = cholmod.analyze(self.matrix, mode=mode, ordering_method=ordering)
        self.level, self.splits = level, len(keys) + n * np.arange(3)

    def __call__(self, z: np.ndarray) -> np.ndarray:
        coefficients = self.level.sources.of(self.level.problem.coefficients.to_physical(z))
        entries = (self.map @ by_sample(coefficients, len(z)).T).T.copy()
        data, loads, weights, constants = np.split(entries, self.splits, axis=1)
        solutions = np.empty_like(loads)
        for k in range(len(z)):
            self.matrix.data = data[k]
            self.factor.cholesky_inplace(self.matrix)
            solutions[k] = self.factor.solve_A(loads[k])
        return constants[:, 0] - np.einsum("ij,ij->i", weights, solutions)


def best_times(jobs: list[tuple[Solver, np.ndarray]], rounds: int) -> list[float]:
    """Seconds a sample. The jobs take turns, so that a busy moment harms all alike."""
    times = np.empty((rounds, len(jobs)))
    for turn, (index, (solver, z)) in itertools.product(range(rounds), enumerate(jobs)):
        start = time.process_time()
        solver(z)
        times[turn, index] = (time.process_time() - start) / len(z)
    return times.min(axis=0).tolist()


def best_cholmod(level: Level, z: np.ndarray) -> Solver:
    settings = itertools.product(("simplicial", "supernodal"), ("amd", "metis", "nesdis"))
    solvers = [Cholmod(level, *setting) for setting in settings]
    return solvers[np.argmin(best_times([(solver, z) for solver in solvers], rounds=2))]


@numba.njit
def multiply_add(data: np.ndarray, repeats: int) -> None:
    """Twelve independent chains in registers, which keep every arithmetic unit busy."""
    a, b, c, d = load(data, 0), load(data, 1), load(data, 2), load(data, 3)
    e, f, g, h = load(data, 4), load(data, 5), load(data, 6), load(data, 7)
    i, j, k, m = load(data, 8), load(data, 9), load(data, 10), load(data, 11)
    x = load(data, 12)
    for _ in range(repeats):
        a, b, c = add_product(a, x, x), add_product(b, x, x), add_product(c, x, x)
        d, e, f = add_product(d, x, x), add_product(e, x, x), add_product(f, x, x)
        g, h, i = add_product(g, x, x), add_product(h, x, x), add_product(i, x, x)
        j, k, m = add_product(j, x, x), add_product(k, x, x), add_product(m, x, x)
    store(data, 0, a + b + c + d + e + f + g + h + i + j + k + m)


def peak_flop_rate() -> float:
    data, repeats = vectors(13), 5_000_000
    data[:] = 1.0
    (seconds,) = best_times([(lambda data: multiply_add(data, repeats), data)], rounds=6)
    return 2 * 12 * LANES * repeats / (seconds * len(data))


def compare(level: Level, solver: Solver, peak: float, rounds: int) -> list[str]:
    """Our time, the baselines' as multiples of it, the share of the peak, and a lone sample."""
    blocks = max(1, 16_384 // len(level.solver.sums.border.plan.position))
    z = np.random.default_rng(0).standard_normal((min(blocks, 256) * LANES, level.problem.dim))
    baselines = [(ReferenceSolver(level.problem, level.mesh).quantities, z[: max(2, len(z) // 64)])]
    if cholmod:
        some = z[: max(LANES, len(z) // 8)]
        baselines.append((best_cholmod(level, some[: max(1, len(some) // 8)]), some))
    x = level.problem.coefficients.to_physical(z)
    for baseline, _ in baselines:
        np.testing.assert_allclose(baseline(z[:2]), level.quantities(x[:2]), rtol=1e-7)
    few = x[: 16 * LANES]
    coefficients = vectors(*level.sources.of(few).shape[:2])
    coefficients[:] = level.sources.of(few)
    jobs = [
        (solver, z),
        (solver, z[:1]),
        (lambda _: functional(level.solver.sums.border.plan, coefficients), few),
    ]
    ours, alone, factorisation, *others = best_times(jobs + baselines, rounds)
    ratios = [f"{other / ours:.1f}" for other in others] + ["-"] * (cholmod is None)
    share = level.solver.sums.border.plan.flops / factorisation / peak
    return [f"{ours * 1e6:.2f}", *ratios, f"{share:.0%}", f"{alone * 1e6:.0f}"]


def scattered_square(points: int) -> MeshTri:
    """Delaunay triangles of random points, so that no level has the structure of a grid."""
    edge = MeshTri.init_tensor(*[np.linspace(0, 1, round(points**0.5))] * 2)
    inner = np.random.default_rng(0).uniform(0.01, 0.99, (2, points))
    p = np.hstack([edge.p[:, edge.boundary_nodes()], inner])
    return MeshTri(p, np.ascontiguousarray(Delaunay(p.T).simplices.T)).with_defaults()


def other_models() -> Iterator[tuple[str, fem.LinearModel, int]]:
    field = fem.LogNormalField(1.0, 0.5, length=0.5)
    flow = {"pressure": {"left": 1, "right": 0}, "quantity": fem.Flux("right"), "above": 2}
    for points in (200, 2000, 20_000):
        mesh = scattered_square(points)
        yield "Darcy, unstructured", fem.darcy(mesh, permeability=field, levels=1, **flow), 0
    cube = MeshTet.init_tensor(*[np.linspace(0, 1, 4)] * 3).with_defaults()
    for level in (1, 2):  # larger ones go to multigrid, which solver_3d.py times
        yield "Darcy, 3-D", fem.darcy(cube, permeability=field, levels=4, **flow), level
    examples = Path(__file__).parents[1]
    for level in (1, 3, 4):
        yield "elasticity, P2", runpy.run_path(str(examples / "cantilever.py"))["model"], level
    solid = fem.elasticity(
        cube,
        young=field,
        poisson=0.3,
        displacement={"left": 0},
        traction={"right": (0, 0, -1)},
        quantity=fem.PointValue((1, 0.5, 0.5), component=2),
        below=-10,
        levels=3,
        degree=1,
    )
    yield "elasticity, 3-D", solid, 1


def print_row(label: str, model: fem.LinearModel, index: int, peak: float, rounds: int) -> None:
    level = model._level(index)
    figures = compare(level, lambda z: model.evaluate(z, index), peak, rounds)
    row = [
        label,
        f"{model.unknowns(index):,}",
        *figures,
        f"{model.cost(index):.1f}",
    ]
    print("| " + " | ".join(row) + " |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--levels", type=int, default=6, help="of the Darcy benchmark")
    parser.add_argument(
        "--others", nargs="?", const=".", help="time other models: all, or those that match this"
    )
    parser.add_argument("--rounds", type=int, default=9, help="timings, of which the best counts")
    options = parser.parse_args()
    model, peak = fem.darcy_benchmark(options.levels), peak_flop_rate()
    fem.darcy_benchmark(1).evaluate(np.zeros((1, model.dim)), 0)  # compile, or load the cache
    print(f"{LANES} lanes; peak {peak / 1e9:.1f} Gflop/s\n")
    print(
        f"| {'model' if options.others else 'cells a side'} | unknowns | µs a sample "
        "| times scikit-fem | times CHOLMOD | share of peak | µs for a batch of 1 | `cost` "
        "|\n" + "|---" * 8 + "|"
    )
    benchmark = ((str(4 << level), model, level) for level in range(model.levels))
    others = (case for case in other_models() if re.search(options.others, case[0]))
    for case in others if options.others else benchmark:
        print_row(*case, peak, options.rounds)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
