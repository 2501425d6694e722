"""Time to answer on the Darcy problem: mlsus beside OpenTURNS around plain scikit-fem.

    python examples/benchmarks/time_to_answer.py

Needs `pip install openturns`. The peer gets the coarsest mesh whose bias is within rel_tol/sqrt(2),
and the calls that bring its sampling error alone to our whole measured error. At 25% it runs in
full; below, its time a call, measured between our runs, is multiplied by those calls.
"""

import argparse
import time

import numpy as np
from peer import openturns_subset_sampling
from study import DARCY, coverage, print_row, relative_rmse
from threadpoolctl import threadpool_limits

import fem
import mlsus
from fem.solvers._reference import ReferenceSolver

BY_LEVEL = np.array([3.12, 5.33, 7.37, 8.43, 8.71, 8.79]) * 1e-5  # by an independent program
ROWS = [
    (mlsus.multilevel_subset_simulation, 0.25, 60),
    (mlsus.multilevel_subset_simulation, 0.1, 60),
    (mlsus.multilevel_subset_simulation, 0.05, 30),
    (mlsus.importance_sampling, 0.05, 60),
]
STAGES, PEER_SEEDS, TURNS = 5, 100, 3


def timed(function, *arguments, **keywords):
    start = time.process_time()
    return function(*arguments, **keywords), time.process_time() - start


def peer_work(model: fem.LinearModel, seeds: int) -> float:
    """The peer's relative variance times calls. Its solver does not matter here, so use ours."""
    runs = [
        openturns_subset_sampling(lambda z: model.evaluate(z, 2), model.dim, 2000, seed)
        for seed in range(seeds)
    ]
    probabilities, calls = np.array(runs).T
    return float(probabilities.var(ddof=1) / probabilities.mean() ** 2 * calls.mean())


def compare(model: fem.LinearModel, estimator, rel_tol: float, seeds: int, work: float) -> None:
    bias = 1 - BY_LEVEL / DARCY
    level = int(np.argmax(bias <= rel_tol / np.sqrt(2)))
    plain = ReferenceSolver(model._problem, model.mesh(level)).quantities

    def peer(samples: int, seed: int) -> tuple[int, float]:
        (_, calls), seconds = timed(
            openturns_subset_sampling, lambda z: 0.92 - plain(z), model.dim, samples, seed
        )
        return calls, seconds

    ours, theirs = [], []
    for turn, part in enumerate(np.array_split(np.arange(seeds), TURNS)):
        ours += [timed(estimator, model, rel_tol=rel_tol, seed=int(seed)) for seed in part]
        theirs.append(peer(100, turn))
    results, seconds = [result for result, _ in ours], np.mean([s for _, s in ours])
    error = relative_rmse(results, DARCY)
    calls, each = work / error**2, np.divide(*np.sum(theirs, axis=0)[::-1])
    if rel_tol >= 0.25:
        made, spent = peer(10 * round(calls / STAGES / 10), 0)
        each = spent / made
    nominal = work / (rel_tol**2 - bias[level] ** 2)
    print_row(
        estimator.__name__,
        f"{rel_tol:.0%}",
        seeds,
        f"{error:.1%}",
        f"{coverage(results, DARCY):.0%}",
        f"{np.mean([result.cost for result in results]):.3g}",
        f"{seconds:.2f}",
        f"{4 << level}",
        f"{calls:,.0f} x {each * 1e3:.1f} ms",
        f"{calls * each / seconds:,.0f}",
        f"{nominal * each / seconds:,.0f}",
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--share", type=float, default=1, help="of the seeds, for a quick look")
    share = parser.parse_args().share
    model = fem.darcy_benchmark()
    _, set_up = timed(lambda: [model.evaluate(np.zeros((1, model.dim)), k) for k in range(6)])
    work = peer_work(model, max(round(PEER_SEEDS * share), 5))
    print(f"Our set-up: {set_up:.1f} s. The peer's variance times calls: {work:.0f}.\n")
    ours, theirs = ["error", "held", "cost", "seconds"], ["peer's cells a side", "peer's calls"]
    ratios = ["times as fast", "were the peer only to meet `rel_tol`"]
    print_row("estimator", "`rel_tol`", "seeds", *ours, *theirs, *ratios, head=True)
    for estimator, rel_tol, seeds in ROWS:
        compare(model, estimator, rel_tol, max(round(seeds * share), TURNS), work)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
