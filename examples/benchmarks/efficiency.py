"""Relative mean square error times calls, beside OpenTURNS' subset sampling, at 20,000 calls.

    python examples/benchmarks/efficiency.py [--seeds 400] [--keep-peer FILE]

Needs `pip install openturns`. The peer runs with its defaults, and with as many samples a stage
as make 20,000 calls over the stages that the true probability needs.
"""

import argparse
import json
import math
import warnings
from pathlib import Path

import numpy as np
from peer import openturns_subset_sampling
from study import ONE_LEVEL, print_row

import mlsus

CALLS = 20_000
# These have about a thousand inputs, and take the peer seconds a run.
SLOW = {"linear, 1,000 inputs", "paraboloid", "Duffing"}


def score(runs: list[tuple[float, int]], reference: float) -> float:
    probabilities, calls = np.array([run for run in runs if run[1]]).T
    return float(np.mean((probabilities / reference - 1) ** 2) * calls.mean())


def ours(problem: mlsus.problems.Problem, seed: int) -> tuple[float, int]:
    result = mlsus.subset_simulation(
        problem, rel_tol=None, max_calls=CALLS, seed=seed, wide_search=False
    )
    return result.probability, sum(result.calls)


def theirs(problem: mlsus.problems.Problem, seed: int) -> tuple[float, int]:
    samples = CALLS // math.ceil(-math.log10(problem.reference))
    try:
        return openturns_subset_sampling(problem.evaluate, problem.dim, samples, seed)
    except TypeError as error:
        if "variance estimate" not in str(error):
            raise
        return math.nan, 0  # it refuses a rare run, which its score leaves out


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=400, help="an eighth on the slow problems")
    parser.add_argument("--keep-peer", type=Path, help="a file that keeps the peer's runs")
    options = parser.parse_args()
    warnings.simplefilter("ignore", mlsus.AccuracyWarning)
    store = options.keep_peer
    kept = json.loads(store.read_text()) if store and store.exists() else {}
    print_row("problem", "seeds", "mlsus", "OpenTURNS", "ratio", head=True)
    ratios = []
    for name, make in ONE_LEVEL.items():
        problem, seeds = make(), options.seeds // (8 if name in SLOW else 1)
        peer_runs = kept.setdefault(name, [])
        peer_runs += [theirs(problem, seed) for seed in range(len(peer_runs), seeds)]
        if store:
            store.write_text(json.dumps(kept))
        mine = score([ours(problem, seed) for seed in range(seeds)], problem.reference)
        peer = score(peer_runs[:seeds], problem.reference)
        ratios.append(mine / peer)
        print_row(name, seeds, f"{mine:,.0f}", f"{peer:,.0f}", f"{mine / peer:.2f}")
    print_row("geometric mean", "", "", "", f"{np.exp(np.log(ratios).mean()):.2f}")


if __name__ == "__main__":
    main()
