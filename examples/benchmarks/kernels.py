"""The three kernels in subset simulation; the figures of docs/kernels.md.

python examples/benchmarks/kernels.py [equal_calls] [tolerance]
"""

import sys
import warnings

import numpy as np
from study import coverage, print_row, relative_rmse

import mlsus
from mlsus import problems

KERNELS = ("shaking", "modified_metropolis", "spherical")


def compare(cases, kernels, seeds, **options):
    print_row("problem", "kernel", "relative RMSE", "coverage", "calls", head=True)
    for name, problem in cases.items():
        for kernel in kernels:
            results = [
                mlsus.subset_simulation(problem, kernel=kernel, seed=seed, **options)
                for seed in range(seeds)
            ]
            print_row(
                name,
                kernel,
                f"{relative_rmse(results, problem.reference):.2f}",
                f"{coverage(results, problem.reference):.0%}",
                f"{np.mean([result.calls for result in results]):,.0f}",
            )


def equal_calls():
    cases = {
        "linear, any direction": problems.linear(1000, 3.0),
        "linear, along an axis": problems.linear(1000, 3.0, along_axis=True),
        "paraboloid": problems.paraboloid(),
    }
    compare(cases, KERNELS, 300, rel_tol=None, max_calls=6000)


def tolerance():
    cases = {
        "linear, 10 inputs": problems.linear(10),
        "two discs": problems.two_discs(),
        "ball": problems.ball(),
    }
    compare(cases, KERNELS[1:], 50, rel_tol=0.25)


STUDIES = {"equal_calls": equal_calls, "tolerance": tolerance}

if __name__ == "__main__":
    warnings.simplefilter("ignore", mlsus.AccuracyWarning)
    for study in sys.argv[1:] or STUDIES:
        print(f"\n{study}\n")
        STUDIES[study]()
