"""Cost against measured error, for Monte Carlo and the four subset estimators.

    python examples/benchmarks/cost_rates.py [--keep FILE] [--figure docs/cost_rates.png]

All share the kernel, the error estimate and the split of the tolerance; pilots and audits count.
Monte Carlo is by formula, at the cost a call of subset simulation at the same tolerance.
"""

import argparse
import json
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter, PercentFormatter
from study import darcy, print_row

import mlsus
from mlsus import problems

FULL, MULTILEVEL = "subset", "multilevel, selective"
ESTIMATORS = {
    FULL: mlsus.subset_simulation,
    "subset, selective": partial(mlsus.subset_simulation, selective=True),
    "multilevel": partial(mlsus.multilevel_subset_simulation, selective=False),
    MULTILEVEL: mlsus.multilevel_subset_simulation,
}
# The problem's maker, its tolerances, and the seeds for each.
STUDIES = {
    "toy": (problems.toy, [0.32, 0.16, 0.08, 0.04, 0.02], 20),
    "Brownian minimum": (problems.brownian_minimum, [0.4, 0.28, 0.2], 12),
    "Darcy, cost unknowns^1.5": (partial(darcy, power=1.5), [0.4, 0.25, 0.125], 12),
}
TOO_SLOW = {("Darcy, cost unknowns^1.5", FULL, 0.125)}
# The comparison with the paper, at its tolerance: a solve's cost, the estimators, the seeds.
SAVINGS = [(1.5, list(ESTIMATORS), 12), (1.0, [FULL, MULTILEVEL], 12)]


class Runs:
    """Each run's estimate over the truth, cost and calls; a file can keep them between calls."""

    def __init__(self, store: Path | None) -> None:
        self._store = store
        self._kept = json.loads(store.read_text()) if store and store.exists() else {}

    def get(self, label: str, problem, estimator: str, rel_tol: float, seeds: int) -> np.ndarray:
        runs = self._kept.setdefault(f"{label}; {estimator}; {rel_tol}", [])
        for seed in range(len(runs), seeds):
            result = ESTIMATORS[estimator](problem, rel_tol=rel_tol, seed=seed, wide_search=False)
            runs.append((result.probability / problem.reference, result.cost, sum(result.calls)))
        if self._store:
            self._store.write_text(json.dumps(self._kept))
        return np.array(runs[:seeds]).T


def curves(label: str, runs: Runs) -> dict[str, np.ndarray]:
    """For each method, rows of tolerance, measured error and mean cost."""
    make, tolerances, seeds = STUDIES[label]
    problem, points = make(), {"Monte Carlo (formula)": []}
    for name in ESTIMATORS:
        for rel_tol in (t for t in tolerances if (label, name, t) not in TOO_SLOW):
            ratio, cost, calls = runs.get(label, problem, name, rel_tol, seeds)
            error = np.sqrt(np.mean((ratio - 1) ** 2))
            points.setdefault(name, []).append((rel_tol, error, cost.mean()))
            if name == FULL:
                spread = rel_tol / np.sqrt(2)
                work = cost.sum() / calls.sum() / (problem.reference * spread**2)
                points["Monte Carlo (formula)"].append((rel_tol, spread, work))
    return {name: np.array(rows).T for name, rows in points.items()}


def rate(error: np.ndarray, cost: np.ndarray) -> float:
    # The noise is in the measured error, so that is the variable to fit.
    return -1 / np.polyfit(np.log(cost), np.log(error), 1)[0]


def draw(studies: dict[str, dict[str, np.ndarray]], path: Path) -> None:
    figure = Figure(figsize=(12, 4.4), layout="constrained")
    for axes, (label, methods) in zip(figure.subplots(1, 3), studies.items(), strict=True):
        for (name, (_, error, cost)), marker in zip(methods.items(), "xos^D", strict=True):
            noise = None if "formula" in name else error / np.sqrt(2 * STUDIES[label][2])
            axes.errorbar(error, cost, xerr=noise, marker=marker, elinewidth=0.7, label=name)
        axes.set(xscale="log", yscale="log")
        axes.set(title=label, xlabel="measured relative RMS error", ylabel="mean cost")
        low, high = axes.get_xlim()
        axes.set_xticks([t for t in (0.01, 0.02, 0.05, 0.1, 0.2, 0.3) if low <= t <= high])
        axes.xaxis.set(major_formatter=PercentFormatter(1, 0), minor_formatter=NullFormatter())
        axes.grid(alpha=0.3)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=5)
    figure.savefig(path, dpi=90)


def print_savings(runs: Runs) -> None:
    print_row("a solve costs", "estimator", "mean cost", "over the multilevel method's", head=True)
    for power, names, seeds in SAVINGS:
        label, problem = f"Darcy, cost unknowns^{power:g}", darcy(power=power)
        # The cheap estimators' costs vary most, and more seeds of them are affordable.
        counts = {name: seeds * (5 if "selective" in name else 1) for name in names}
        costs = {n: runs.get(label, problem, n, 0.25, counts[n])[1].mean() for n in names}
        for name, cost in costs.items():
            print_row(f"unknowns^{power:g}", name, f"{cost:.2e}", f"{cost / costs[MULTILEVEL]:.1f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--keep", type=Path, help="a file that keeps the runs")
    parser.add_argument("--figure", type=Path, default=Path("cost_rates.png"))
    options = parser.parse_args()
    warnings.simplefilter("ignore", mlsus.AccuracyWarning)
    runs = Runs(options.keep)
    studies = {label: curves(label, runs) for label in STUDIES}
    draw(studies, options.figure)
    heads = ["rate in the measured error", "in rel_tol", "over its last halving"]
    print_row("toy problem", *heads, head=True)
    for name, (rel_tol, error, cost) in studies["toy"].items():
        rates = rate(error, cost), rate(rel_tol, cost), rate(rel_tol[-2:], cost[-2:])
        print_row(name, *(f"{value:.1f}" for value in rates))
    print()
    print_savings(runs)


if __name__ == "__main__":
    main()
