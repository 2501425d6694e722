"""Time a Darcy sample, field included, on one core: the solver beside two baselines.

The first baseline is a scikit-fem loop that reuses its basis and field matrix. The second, if
scikit-sparse is installed, is CHOLMOD in the fastest of its modes and orderings, with its
analysis reused, and with our field and assembly map.
"""

import argparse
import itertools
import time
from collections.abc import Callable

import numba
import numpy as np
from scipy import sparse
from skfem import Basis
from threadpoolctl import threadpool_limits

import fem
from fem._assembly import assembly_map
from fem._blocks import by_sample, vectors
from fem._lanes import LANES, add_product, load, store
from fem._level import Level
from fem._multifrontal import functional
from fem._reference import ReferenceSolver

try:
    from sksparse import cholmod
except ImportError:
    cholmod = None

Solver = Callable[[np.ndarray], np.ndarray]


class Cholmod:
    def __init__(self, level: Level, mode: str, ordering: str) -> None:
        system = assembly_map(level.problem, Basis(level.mesh, level.problem.element))
        n = system.unknowns
        # One product gives a row for each sample: the matrix's entries, b, -c, and d.
        inner = system.rows < n
        keys, slot = np.unique((system.columns * n + system.rows)[inner], return_inverse=True)
        slots = len(keys) + (system.rows - n) * n + system.columns
        slots[inner] = slot
        shape = len(keys) + 2 * n + 1, len(level.problem.fields) * level.mesh.nelements + 1
        self.map = sparse.csr_array((system.weights, (slots, system.sources)), shape)
        self.matrix = sparse.csc_matrix((np.ones(len(keys)), (keys % n, keys // n)), (n, n))
        self.factor = cholmod.analyze(self.matrix, mode=mode, ordering_method=ordering)
        self.level, self.splits = level, len(keys) + n * np.arange(3)

    def __call__(self, z: np.ndarray) -> np.ndarray:
        entries = (self.map @ by_sample(self.level.coefficients(z), len(z)).T).T.copy()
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
    return solvers[np.argmin(best_times([(solver, z) for solver in solvers], rounds=3))]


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
    blocks = max(2, 32_768 // level.mesh.nelements)
    z = np.random.default_rng(0).standard_normal((min(blocks, 256) * LANES, level.problem.dim))
    baselines = [(ReferenceSolver(level.problem, level.mesh).quantities, z[: max(2, len(z) // 64)])]
    if cholmod:
        some = z[: max(LANES, len(z) // 8)]
        baselines.append((best_cholmod(level, some), some))
    for baseline, _ in baselines:
        np.testing.assert_allclose(baseline(z[:2]), level.quantities(z[:2]), rtol=1e-9)
    few = z[: 16 * LANES]
    coefficients = vectors(*level.coefficients(few).shape[:2])
    coefficients[:] = level.coefficients(few)
    jobs = [(solver, z), (solver, z[:1]), (lambda _: functional(level.plan, coefficients), few)]
    ours, alone, factorisation, *others = best_times(jobs + baselines, rounds)
    ratios = [f"{other / ours:.1f}" for other in others] + ["-"] * (cholmod is None)
    share = level.plan.flops / factorisation / peak
    return [f"{ours * 1e6:.2f}", *ratios, f"{share:.0%}", f"{alone * 1e6:.0f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--levels", type=int, default=6)
    parser.add_argument("--rounds", type=int, default=9, help="timings, of which the best counts")
    options = parser.parse_args()
    model, peak = fem.darcy_benchmark(options.levels), peak_flop_rate()
    fem.darcy_benchmark(1).evaluate(np.zeros((1, model.dim)), 0)  # compile, or load the cache
    print(f"{LANES} lanes; peak {peak / 1e9:.1f} Gflop/s\n")
    print(
        "| cells a side | µs a sample | times scikit-fem | times CHOLMOD | share of peak "
        "| µs for a batch of 1 | `cost` | set-up, s |\n" + "|---" * 8 + "|"
    )
    for index in range(model.levels):
        start = time.process_time()
        level = model._level(index)
        set_up = time.process_time() - start
        figures = compare(level, lambda z, k=index: model.evaluate(z, k), peak, options.rounds)
        row = [str(4 << index), *figures, f"{model.cost(index):.1f}", f"{set_up:.2f}"]
        print("| " + " | ".join(row) + " |", flush=True)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
