"""Whether the sampling estimators lean, and whether their intervals hold, on one-level problems.

python examples/benchmarks/one_level.py ESTIMATOR [--seeds 40] [--problems standard] [--only NAME]

On one level `multilevel_subset_simulation` is `subset_simulation`, sample for sample.
"""

import argparse
import warnings

import numpy as np
from scipy import stats
from standard_problems import STANDARD
from study import ONE_LEVEL, coverage, own_seeds, print_row, relative_rmse

import mlsus

ESTIMATORS = {
    "estimate": mlsus.estimate,
    "lines": mlsus.line_sampling,
    "subset": mlsus.subset_simulation,
    "importance": mlsus.importance_sampling,
    "multicanonical": mlsus.multicanonical,
    "monte_carlo": mlsus.monte_carlo,
}
PROBLEMS = {"standard": STANDARD, "library": ONE_LEVEL, "all": STANDARD | ONE_LEVEL}
REL_TOL = 0.2
LEAST_FOR_COUNTING = 1e-4  # Monte Carlo takes 25 / P calls a run


def alarms(result: mlsus.Result) -> list[str]:
    """A run's warnings, but for an estimator's notice that it changed method."""
    return [message for message in result.warnings if "fell back" not in message]


def mean_with_error(ratios: list[float]) -> str:
    return f"{np.mean(ratios):.3f} ± {stats.sem(ratios):.3f}"


def measure(name: str, problem, estimator, seeds: range) -> list[tuple]:
    """Prints the problem's row; gives each run's ratio to the truth, hit, and alarms."""
    truth = problem.reference
    results = [estimator(problem, rel_tol=REL_TOL, seed=seed) for seed in seeds]
    ratios = [result.probability / truth for result in results]
    print_row(
        name,
        mean_with_error(ratios),
        f"{coverage(results, truth):.1%}",
        f"{relative_rmse(results, truth):.3f}",
        f"{np.mean([sum(result.calls) for result in results]):,.0f}",
        ", ".join(str(result.seed) for result in results if alarms(result)),
        sum("in place of" in result.method for result in results) or "",
    )
    return [
        (ratio, coverage([result], truth), bool(alarms(result)))
        for ratio, result in zip(ratios, results, strict=True)
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("estimator", choices=ESTIMATORS)
    parser.add_argument("--seeds", type=int, default=40, help="for each problem")
    parser.add_argument("--problems", choices=PROBLEMS, default="standard")
    parser.add_argument("--only", default="", help="the problems whose name holds this")
    options = parser.parse_args()
    warnings.simplefilter("ignore", mlsus.AccuracyWarning)
    heads = ["mean over truth", "held", "error", "calls", "seeds that warned", "fell back"]
    print_row("problem", *heads, head=True)
    runs, estimator = [], ESTIMATORS[options.estimator]
    for place, (name, make) in enumerate(PROBLEMS["all"].items()):
        if name not in PROBLEMS[options.problems] or options.only not in name:
            continue
        problem = make()
        if estimator is not mlsus.monte_carlo or problem.reference > LEAST_FOR_COUNTING:
            runs += measure(name, problem, estimator, own_seeds(place, options.seeds))
    ratios, held, warned = zip(*runs, strict=True)
    totals = f"{np.mean(held):.1%}", "", "", f"{np.mean(warned):.1%}", ""
    print_row(f"all {len(runs):,} runs", mean_with_error(list(ratios)), *totals)


if __name__ == "__main__":
    main()
