"""On models with levels: how often the 95% interval holds, and the error beside the tolerance.

python examples/benchmarks/validation.py PART [--share 0.1]
"""

import argparse
import warnings
from collections import Counter

import numpy as np
from hard_hierarchies import HARD
from study import coverage, darcy, print_row, relative_rmse

import mlsus
from mlsus import problems

MULTILEVEL, IMPORTANCE = mlsus.multilevel_subset_simulation, mlsus.importance_sampling
HIERARCHIES = {"toy": problems.toy, "Brownian minimum": problems.brownian_minimum, "Darcy": darcy}

# Each row: a name, the problem's maker, the estimator, rel_tol, and the number of seeds.
PARTS = {
    "reference": [(name, make, MULTILEVEL, 0.2, 40) for name, make in HIERARCHIES.items()],
    "importance": [(name, make, IMPORTANCE, 0.2, 40) for name, make in HIERARCHIES.items()],
    "estimate": [(name, make, mlsus.estimate, 0.2, 100) for name, make in HIERARCHIES.items()],
    "hard": [(name, make, MULTILEVEL, 0.2, 60) for name, make in HARD.items()],
    "darcy": [
        ("Darcy", darcy, MULTILEVEL, 0.1, 40),
        ("Darcy, 3 levels", lambda: darcy(levels=3), MULTILEVEL, 0.03, 20),
    ],
}


def measure(name: str, make, estimator, rel_tol: float, seeds: int) -> None:
    problem = make()
    results = [estimator(problem, rel_tol=rel_tol, seed=seed) for seed in range(seeds)]
    converged = [result for result in results if result.status == "converged"]
    others = Counter(str(result.status) for result in results if result.status != "converged")
    others.update("fell back" for result in results if "in place of" in result.method)
    print_row(
        name,
        rel_tol,
        seeds,
        f"{coverage(results, problem.reference):.1%}",
        f"{relative_rmse(converged, problem.reference):.3f}" if converged else "-",
        f"{np.mean([result.probability for result in results]) / problem.reference:.3f}",
        f"{np.mean([sum(result.calls) for result in results]):,.0f}",
        ", ".join(f"{count} {what}" for what, count in others.items()),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("part", choices=PARTS)
    parser.add_argument("--share", type=float, default=1, help="of the seeds, for a quick look")
    parser.add_argument("--only", default="", help="the rows whose name holds this")
    options = parser.parse_args()
    warnings.simplefilter("ignore", mlsus.AccuracyWarning)
    heads = ["held", "error", "mean over truth", "calls", "other outcomes"]
    print_row("problem", "`rel_tol`", "seeds", *heads, head=True)
    for *row, seeds in PARTS[options.part]:
        if options.only in row[0]:
            measure(*row, max(round(seeds * options.share), 2))


if __name__ == "__main__":
    main()
