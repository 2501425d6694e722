"""Time to answer on the Darcy problem: mlsus beside OpenTURNS around plain scikit-fem.

    python examples/benchmarks/time_to_answer.py subset    # about a quarter of an hour
    python examples/benchmarks/time_to_answer.py expert    # about two minutes

Needs `pip install openturns`. Either peer gets the coarsest mesh whose bias is within
rel_tol/sqrt(2). Its time a call, measured between our runs, is multiplied by the calls that bring
its sampling error alone to our whole measured error, and by those that just meet rel_tol.

subset: subset sampling. At 25% it runs in full.
expert: FORM on 8 cells a side, in full, then importance sampling about that design point.
"""

import argparse
import time
from functools import partial

import numpy as np
from peer import openturns_form, openturns_importance_sampling, openturns_subset_sampling
from study import DARCY, coverage, print_row, relative_rmse
from threadpoolctl import threadpool_limits

import fem
import mlsus
from fem.solvers._reference import ReferenceSolver

BY_LEVEL = np.array([3.12, 5.33, 7.37, 8.43, 8.71, 8.79]) * 1e-5  # by an independent program
ROWS = [  # our estimator, rel_tol, and its seeds beside each peer; 0 leaves the row out
    (mlsus.multilevel_subset_simulation, 0.25, {"subset": 60, "expert": 0}),
    (mlsus.multilevel_subset_simulation, 0.1, {"subset": 60, "expert": 0}),
    (mlsus.multilevel_subset_simulation, 0.05, {"subset": 30, "expert": 3}),
    (mlsus.importance_sampling, 0.05, {"subset": 60, "expert": 24}),
    (mlsus.estimate, 0.05, {"subset": 100, "expert": 100}),
]
STAGES, PEER_SEEDS, TURNS = 5, 100, 3
FORM_LEVEL, VARIANCE_SAMPLES, TIMED_SAMPLES = 1, 20_000, 100
LEAST_SEEDS = 20  # fewer measure our error to worse than 16%, and its square to worse than 32%
RATIOS = ["times as fast", "were the peer only to meet `rel_tol`"]
OURS = ["estimator", "`rel_tol`", "seeds", "error", "held", "cost", "seconds"]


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


def peer_mesh(rel_tol: float) -> tuple[int, float]:
    """The peer's level, and the variance that its bias leaves of rel_tol**2."""
    bias = 1 - BY_LEVEL / DARCY
    level = int(np.argmax(bias <= rel_tol / np.sqrt(2)))
    return level, rel_tol**2 - bias[level] ** 2


def plain_margin(model: fem.LinearModel, level: int):
    """G by scikit-fem's assemble, condense and solve."""
    quantities = ReferenceSolver(model._problem, model.mesh(level)).quantities
    return lambda z: 0.92 - quantities(z)


def take_turns(model: fem.LinearModel, estimator, rel_tol: float, seeds: int, peer):
    """Our cells of a row, our error and seconds a run, and what `peer(turn)` gave between them."""
    ours, theirs = [], []
    for turn, part in enumerate(np.array_split(np.arange(seeds), TURNS)):
        ours += [timed(estimator, model, rel_tol=rel_tol, seed=int(seed)) for seed in part]
        theirs.append(peer(turn))
    results, seconds = [result for result, _ in ours], np.mean([s for _, s in ours])
    error, cost = relative_rmse(results, DARCY), np.mean([result.cost for result in results])
    cells = [estimator.__name__, f"{rel_tol:.0%}", seeds, f"{error:.1%}"]
    cells += [f"{coverage(results, DARCY):.0%}", f"{cost:.3g}", f"{seconds:.2f}"]
    return cells, error, seconds, theirs


def beside_subset_sampling(model: fem.LinearModel, rows: list, share: float, work=None) -> None:
    work = work or peer_work(model, max(round(PEER_SEEDS * share), 5))
    print(f"The peer's variance times calls: {work:.0f}.\n")
    print_row(*OURS, "peer's cells a side", "peer's calls", *RATIOS, head=True)
    for estimator, rel_tol, seeds in rows:
        level, allowed = peer_mesh(rel_tol)
        peer = partial(timed, openturns_subset_sampling, plain_margin(model, level), model.dim)
        cells, error, seconds, theirs = take_turns(
            model, estimator, rel_tol, seeds, partial(peer, TIMED_SAMPLES)
        )
        calls = work / error**2
        if rel_tol >= 0.25:
            theirs = [peer(10 * round(calls / STAGES / 10), 0)]
        each = sum(spent for _, spent in theirs) / sum(made for (_, made), _ in theirs)
        ratios = [f"{needed * each / seconds:,.0f}" for needed in (calls, work / allowed)]
        print_row(*cells, 4 << level, f"{calls:,.0f} x {each * 1e3:.1f} ms", *ratios)


def beside_the_expert(model: fem.LinearModel, rows: list, share: float) -> None:
    (centre, calls), search = timed(openturns_form, plain_margin(model, FORM_LEVEL), model.dim)
    print(f"FORM: beta = {np.linalg.norm(centre):.3f}, in {calls:,} calls and {search:.1f} s.")
    variance = {}
    for level in sorted({peer_mesh(rel_tol)[0] for _, rel_tol, _ in rows}):
        # The solver does not matter to the variance, so use ours.
        fast = partial(model.evaluate, level=level)
        p, variance[level] = openturns_importance_sampling(fast, centre, VARIANCE_SAMPLES, 0)
        print(f"On {4 << level} cells a side: P = {p:.3g}, variance {variance[level]:.1f} a call.")
    print()
    print_row(*OURS, "peer's cells a side", "peer's calls for `rel_tol`", *RATIOS, head=True)
    for estimator, rel_tol, seeds in rows:
        level, allowed = peer_mesh(rel_tol)
        plain = plain_margin(model, level)
        peer = partial(timed, openturns_importance_sampling, plain, centre, TIMED_SAMPLES)
        cells, error, seconds, theirs = take_turns(model, estimator, rel_tol, seeds, peer)
        each = np.mean([spent for _, spent in theirs]) / TIMED_SAMPLES
        equal, calls = variance[level] / error**2, variance[level] / allowed
        ratios = [f"{(search + needed * each) / seconds:,.0f}" for needed in (equal, calls)]
        ratios[0] = ratios[0] if seeds >= LEAST_SEEDS else "-"
        print_row(*cells, 4 << level, f"{calls:,.0f} x {each * 1e3:.1f} ms", *ratios)


def main() -> None:
    peers = {"subset": beside_subset_sampling, "expert": beside_the_expert}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("peer", choices=peers, nargs="?", default="subset")
    names = sorted({estimator.__name__ for estimator, _, _ in ROWS})
    parser.add_argument("--only", nargs="+", choices=names, default=names, help="our estimators")
    parser.add_argument("--share", type=float, default=1, help="of the seeds, for a quick look")
    parser.add_argument("--rel-tol", type=float, help="just the rows with this tolerance")
    parser.add_argument(
        "--work", type=float, help="subset sampling's variance times calls, if known"
    )
    options = parser.parse_args()
    peers["subset"] = partial(beside_subset_sampling, work=options.work)
    rows = [
        (estimator, rel_tol, max(round(seeds[options.peer] * options.share), TURNS))
        for estimator, rel_tol, seeds in ROWS
        if seeds[options.peer] and estimator.__name__ in options.only
        if options.rel_tol in (None, rel_tol)
    ]
    model = fem.darcy_benchmark()
    _, set_up = timed(lambda: [model.evaluate(np.zeros((1, model.dim)), k) for k in range(6)])
    print(f"Our set-up: {set_up:.1f} s.")
    peers[options.peer](model, rows, options.share)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
