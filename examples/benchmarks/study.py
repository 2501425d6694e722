"""What the benchmarks share: the reference problems, and Markdown tables."""

from functools import partial

import numpy as np

import fem
import mlsus
from mlsus import problems

DARCY = 8.81e-5
ONE_LEVEL = {
    "linear, 100 inputs": problems.linear,
    "two discs": problems.two_discs,
    "ball": problems.ball,
    "quarter car": problems.quarter_car,
    "linear, 1,000 inputs": partial(problems.linear, 1000, 3.0),
    "paraboloid": problems.paraboloid,
    "Duffing": problems.duffing,
}


def darcy(levels: int = 6, power: float | None = None) -> mlsus.problems.Problem:
    """The Darcy problem with its reference; a solve costs `unknowns**power` if that is given."""
    model = fem.darcy_benchmark(levels)
    cost = model.cost if power is None else lambda level: model.unknowns(level) ** power
    return problems.Problem(model.evaluate, model.dim, DARCY, levels, cost=cost)


def relative_rmse(results: list[mlsus.Result], reference: float) -> float:
    return float(np.sqrt(np.mean([(r.probability / reference - 1) ** 2 for r in results])))


def coverage(results: list[mlsus.Result], reference: float) -> float:
    return float(np.mean([r.interval[0] <= reference <= r.interval[1] for r in results]))


def print_row(*cells: object, head: bool = False) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)
    if head:
        print("|" + "---|" * len(cells))
