"""The monotone strategies, in multiples of P: on the three published settings, or other shapes.

Usage: python examples/benchmarks/monotone.py [--seeds 20] [--shapes] [STRATEGY ...]
"""

import argparse
import time
import warnings

import numpy as np
from scipy.special import ndtr
from study import coverage, print_row, relative_rmse

import mlsus
from mlsus.problems import Problem, monotone

STRATEGIES = ["classifier", "volume_maximin", "quick_maximin", "uniform", "monte_carlo"]
PUBLISHED = {
    f"{dim}, {p:.0e}, {calls}": (monotone(dim, p), calls)
    for dim, p, calls in [(3, 1e-4, 200), (5, 1e-4, 250), (6, 1e-3, 300)]
}


def signs_only(z, level):
    return np.sign(3 + z.sum(axis=1) / np.sqrt(3))


def two_margins(z, level):
    return np.minimum(3 + z[:, :2].sum(axis=1) / 2**0.5, 100 * (3 + z[:, 2:].sum(axis=1) / 2**0.5))


# These mislead a smooth model of G, so they test the error bar where the guide is poor.
SHAPES = {
    "signs only: 3, 1.3e-03, 100": (Problem(signs_only, 3, ndtr(-3)), 100),
    "two margins: 4, 2.7e-03, 100": (Problem(two_margins, 4, 1 - ndtr(3) ** 2), 100),
}


def measure(strategy: str, problem: Problem, calls: int, seeds: int) -> list[str]:
    p, start = problem.reference, time.process_time()
    directions = getattr(problem, "directions", [1] * problem.dim)
    results = [
        mlsus.monotone_bounds(
            problem, directions, strategy=strategy, max_calls=calls, rel_tol=None, seed=seed
        )
        for seed in range(seeds)
    ]
    estimate, lower, upper = np.array([(r.probability, r.lower, r.upper) for r in results]).T / p
    return [
        f"{estimate.mean():.2f} / {np.median(lower):.2f} / {np.median(upper):.3g}",
        f"{relative_rmse(results, p):.1%}",
        f"{((lower <= 1) & (upper >= 1)).sum()} of {seeds}",
        f"{coverage(results, p) * seeds:.0f} of {seeds}",
        f"{(time.process_time() - start) / seeds:.1f}",
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("strategies", nargs="*", default=STRATEGIES)
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--shapes", action="store_true", help="a stepped and a kinked G instead")
    options = parser.parse_args()
    warnings.simplefilter("ignore", mlsus.AccuracyWarning)
    heads = ["estimate / lower / upper", "error", "bounds hold", "interval holds", "CPU s a run"]
    print_row("inputs, P, calls", "strategy", *heads, head=True)
    for name, setting in (SHAPES if options.shapes else PUBLISHED).items():
        for strategy in options.strategies:
            print_row(name, strategy, *measure(strategy, *setting, options.seeds))
