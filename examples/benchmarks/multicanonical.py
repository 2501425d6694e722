"""Multicanonical Monte Carlo beside the published errors; the figures of docs/multicanonical.md.

python examples/benchmarks/multicanonical.py [subset] [plain] [quantiles] [tolerance]
"""

import sys
import warnings

import numpy as np
from study import ONE_LEVEL, coverage, print_row, relative_rmse

import mlsus

BUDGETS = (20_000, 100_000, 300_000)
# Relative mean square errors at those budgets (Chen and Li), by `subset` and problem.
PUBLISHED = {
    True: {"two discs": (0.49, 0.078, 0.017), "ball": (0.5, 0.2, 0.02)},
    False: {"two discs": (25.9, 2.56, 2.13), "ball": (7.1, 2.7, 2.4)},
}


def runs(problem, seeds, **options):
    return [mlsus.multicanonical(problem, seed=seed, **options) for seed in range(seeds)]


def errors(subset, seeds):
    print_row("problem", "calls", "seeds", "published", "measured", "coverage", head=True)
    for name, published in PUBLISHED[subset].items():
        problem = ONE_LEVEL[name]()
        for budget, count, theirs in zip(BUDGETS, seeds, published, strict=True):
            results = runs(problem, count, subset=subset, rel_tol=None, max_calls=budget)
            ours = relative_rmse(results, problem.reference) ** 2
            held = coverage(results, problem.reference)
            print_row(name, f"{budget:,}", count, theirs, f"{ours:.2g}", f"{held:.0%}")


def quantiles(seeds=5):
    """G is 0.0198 less the travel, so one run to G = -0.003 resolves both quantiles."""
    car = mlsus.problems.quarter_car(0.0198)
    results = runs(car, seeds, rel_tol=None, max_calls=100_000, value_range=(-0.003, 0.0198))
    print_row("probability", "published travel", "mean", "largest deviation", head=True)
    for probability, published in ((1e-8, 0.0198), (1e-10, 0.0224)):
        travel = np.array([0.0198 - result.quantile(probability) for result in results])
        worst = np.abs(travel / published - 1).max()
        print_row(probability, published, f"{travel.mean():.5f}", f"{worst:.1%}")


def tolerance(rel_tol=0.25):
    print_row("problem", "form", "seeds", "relative RMSE", "coverage", "calls", head=True)
    for name in ("linear, 100 inputs", "two discs", "ball"):
        problem = ONE_LEVEL[name]()
        for subset in (True, False):
            # The longest chains, whose error bar is the hardest to get right, get the most seeds.
            seeds = 160 if problem.dim >= 100 else 40
            results = runs(problem, seeds, subset=subset, rel_tol=rel_tol)
            print_row(
                name,
                "subset" if subset else "plain",
                seeds,
                f"{relative_rmse(results, problem.reference):.2f}",
                f"{coverage(results, problem.reference):.0%}",
                f"{np.mean([result.calls for result in results]):,.0f}",
            )


STUDIES = {
    "subset": lambda: errors(True, (100, 100, 100)),
    "plain": lambda: errors(False, (100, 20, 10)),
    "quantiles": quantiles,
    "tolerance": tolerance,
}

if __name__ == "__main__":
    warnings.simplefilter("ignore", mlsus.AccuracyWarning)
    for study in sys.argv[1:] or STUDIES:
        print(f"\n{study}\n")
        STUDIES[study]()
