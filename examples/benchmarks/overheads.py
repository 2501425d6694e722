"""What a run takes besides its solves.

python examples/benchmarks/overheads.py {driver,scaling,start,memory}
"""

import argparse
import subprocess
import sys
import time

import numpy as np
from study import print_row
from threadpoolctl import threadpool_limits

import mlsus

DEPENDENCIES = "import numpy, scipy.stats, scipy.sparse.linalg, numba, skfem, meshio, rich.console"
START_UP = """
import numpy as np, fem, mlsus
model = fem.darcy_benchmark()
model.evaluate(np.zeros((1, model.dim)), 0)
"""
MEASURED = """
import resource, time, tracemalloc, mlsus
{set_up}
if {traced}: tracemalloc.start()
start = time.process_time()
result = {run}
peak = tracemalloc.get_traced_memory()[1] or resource.getrusage(0).ru_maxrss * 1024
print(sum(result.calls), time.process_time() - start, peak / 1e6, result.probability)
"""


def fresh(code: str) -> tuple[str, float]:
    """The output and seconds of a new interpreter."""
    start = time.perf_counter()
    output = subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout
    return output.decode(), time.perf_counter() - start


def measured(set_up: str, run: str, traced: bool = False) -> list[float]:
    return list(
        map(float, fresh(MEASURED.format(set_up=set_up, run=run, traced=traced))[0].split())
    )


def driver() -> None:
    from peer import openturns_subset_sampling

    model = mlsus.LimitState(lambda z: 4.753 - z[:, 0], 100)
    print_row("calls", "mlsus, µs a call", "OpenTURNS, µs a call", "ratio", head=True)
    for calls in (20_000, 200_000):
        times = []
        for seed in range(7):
            start = time.process_time()
            result = mlsus.subset_simulation(model, rel_tol=None, max_calls=calls, seed=seed)
            middle = time.process_time()
            _, made = openturns_subset_sampling(
                lambda z: 4.753 - z[:, 0], 100, calls // 60 * 10, seed
            )
            times.append(
                [(middle - start) / sum(result.calls), (time.process_time() - middle) / made]
            )
        ours, theirs = np.median(times, axis=0) * 1e6
        print_row(f"{calls:,}", f"{ours:.1f}", f"{theirs:.1f}", f"{theirs / ours:.1f}")


def scaling() -> None:
    set_up = "model = mlsus.problems.linear()"
    runs = {
        calls: f"mlsus.subset_simulation(model, rel_tol=None, max_calls={calls}, seed=1)"
        for calls in (200_000, 2_000_000, 20_000_000)
    }
    # In turns, so that a busy moment harms all alike.
    turns = [[measured(set_up, run) for run in runs.values()] for _ in range(3)]
    print_row("calls", "seconds", "peak memory, MB", "of which the run's own", head=True)
    for (calls, run), (_, seconds, peak, _) in zip(runs.items(), np.median(turns, 0), strict=True):
        own = measured(set_up, run, traced=True)[2]
        print_row(f"{calls:,}", f"{seconds:.2f}", f"{peak:.0f}", f"{own:.0f}")


def start() -> None:
    fresh(START_UP)  # warms the compile cache
    times = [
        [fresh(code)[1] for code in (START_UP, DEPENDENCIES, "import mlsus")] for _ in range(7)
    ]
    ours, theirs, bare = np.median(times, axis=0)
    print(f"To the first solve: {ours:.2f} s; the dependencies' imports: {theirs:.2f} s")
    print(f"Ratio: {ours / theirs:.2f}. import mlsus: {bare:.2f} s")


def memory() -> None:
    print_row("`rel_tol`", "calls", "peak memory, MB", head=True)
    for rel_tol in (0.1, 0.01):
        run = f"mlsus.multilevel_subset_simulation(model, rel_tol={rel_tol}, seed=1)"
        calls, _, peak, _ = measured("import fem; model = fem.darcy_benchmark()", run)
        print_row(rel_tol, f"{calls:,.0f}", f"{peak:.0f}")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (driver, scaling, start, memory)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("part", choices=parts)
    with threadpool_limits(1):
        parts[parser.parse_args().part]()
