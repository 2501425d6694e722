"""What the benchmarks share: the reference problems, and Markdown tables."""

from functools import partial
from pathlib import Path

import numpy as np

import fem
import mlsus
from fem.case._mesh import case_mesh
from fem.case._model import case_model
from fem.case._table import load_table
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


def case_file_model(path: Path) -> mlsus.Model:
    case = load_table(path)
    return case_model(case, case_mesh(case, path.parent))


def relative_rmse(results: list[mlsus.Result], reference: float) -> float:
    return float(np.sqrt(np.mean([(r.probability / reference - 1) ** 2 for r in results])))


def coverage(results: list[mlsus.Result], reference: float) -> float:
    return float(np.mean([r.interval[0] <= reference <= r.interval[1] for r in results]))


def is_far_off(result, reference: float) -> bool:
    """Whether the reference lies over 1.5 times outside the interval."""
    return not result.interval[0] / 1.5 <= reference <= 1.5 * result.interval[1]


def is_silently_wrong(result: mlsus.Result, reference: float) -> bool:
    return result.status == "converged" and not result.warnings and is_far_off(result, reference)


def own_seeds(place: int, count: int) -> range:
    """Seeds for a table's row. With shared ones, problems with as many inputs err together."""
    return range(10_000 * place, 10_000 * place + count)


def print_row(*cells: object, head: bool = False) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)
    if head:
        print("|" + "---|" * len(cells))
