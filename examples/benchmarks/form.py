"""FORM on the one-level problems, beside their reference probabilities."""

import warnings

from study import ONE_LEVEL, print_row

import mlsus

if __name__ == "__main__":
    warnings.simplefilter("ignore", mlsus.AccuracyWarning)
    heads = ["beta", "first order", "second order", "reference", "points", "calls", "warns"]
    print_row("problem", *heads, head=True)
    for name, make in ONE_LEVEL.items():
        problem = make()
        result = mlsus.form(problem)
        probabilities = result.probability, result.second_order_probability, problem.reference
        print_row(
            name,
            f"{result.reliability_index:.3f}",
            *(f"{p:.2e}" for p in probabilities),
            len(result.design_points),
            f"{sum(result.calls):,}",
            "yes" if result.warnings else "no",
        )
