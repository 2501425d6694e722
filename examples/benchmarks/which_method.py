"""Each method's cost and measured error at rel_tol=0.2, on problems of several kinds.

python examples/benchmarks/which_method.py
"""

import warnings

import numpy as np
from study import ONE_LEVEL, darcy, print_row, relative_rmse

import mlsus

REL_TOL, SEEDS = 0.2, 20
SAMPLERS = [
    mlsus.estimate,
    mlsus.multilevel_subset_simulation,
    mlsus.importance_sampling,
    mlsus.multicanonical,
]
NAMES = ["linear, 100 inputs", "two discs", "ball", "quarter car", "paraboloid"]


def rounded(cost: float) -> str:
    return f"{float(f'{cost:.2g}'):,.0f}"


def cell(results: list[mlsus.Result], reference: float) -> str:
    warned = sum(bool(result.warnings) for result in results)
    error = relative_rmse(results, reference)
    cost = rounded(np.mean([result.cost for result in results]))
    return f"{cost}; {error:.0%}" + (" (warns)" if warned > len(results) / 2 else "")


def main() -> None:
    warnings.simplefilter("ignore", mlsus.AccuracyWarning)
    names = ["`estimate`", "subset simulation", "importance sampling", "multicanonical", "FORM"]
    print_row("problem", "P", *names, "monotone bounds", head=True)
    problems = {name: ONE_LEVEL[name]() for name in NAMES}
    problems |= {"monotone, 3 inputs": mlsus.problems.monotone(3, 1e-4), "Darcy": darcy()}
    for name, problem in problems.items():
        # Multicanonical Monte Carlo would solve every sample on the finest level.
        samplers = SAMPLERS if problem.levels == 1 else SAMPLERS[:-1]
        runs = [[run(problem, rel_tol=REL_TOL, seed=k) for k in range(SEEDS)] for run in samplers]
        runs += [[]] * (len(SAMPLERS) - len(samplers)) + [[mlsus.form(problem)], []]
        if directions := getattr(problem, "directions", None):
            runs[-1] = [
                mlsus.monotone_bounds(problem, directions, rel_tol=REL_TOL, seed=seed)
                for seed in range(SEEDS)
            ]
        cells = [cell(results, problem.reference) if results else "-" for results in runs]
        print_row(name, f"{problem.reference:.1e}", *cells)


if __name__ == "__main__":
    main()
