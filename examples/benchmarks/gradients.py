"""Time value and gradient together, as a multiple of the value alone, on one core.

The last column is the largest error of a gradient along a random direction, against central
differences of G, as a share of the gradient's length.
"""

import argparse
import re
from collections.abc import Iterator

import numpy as np
from scipy import stats
from skfem import MeshTet, MeshTri
from solver_speed import best_times
from threadpoolctl import threadpool_limits

import fem

STEP = 1e-4


def models() -> Iterator[tuple[str, fem.LinearModel, int]]:
    benchmark = fem.darcy_benchmark()
    for level in range(benchmark.levels):
        yield "Darcy benchmark", benchmark, level
    ticks, field = np.linspace(0, 1, 5), fem.LogNormalField(1.0, 0.5, length=0.5, terms=100)
    square = MeshTri.init_tensor(ticks, ticks).with_defaults()
    cube = MeshTet.init_tensor(ticks, ticks, ticks).with_defaults()
    flow = {
        "permeability": field,
        "pressure": {"left": stats.norm(1, 0.1), "right": 0},
        "quantity": fem.Flux("right"),
        "above": 2,
    }
    for degree, levels in [(1, (2, 3, 4)), (2, (2, 3))]:
        model = fem.darcy(square, levels=5, degree=degree, **flow)
        yield from ((f"Darcy, flux, random head, P{degree}", model, level) for level in levels)
    yield "Darcy, 3-D", fem.darcy(cube, levels=3, **flow), 2
    for degree, levels in [(1, (2, 4)), (2, (2,))]:
        model = fem.elasticity(
            square,
            young=field,
            poisson=0.3,
            displacement={"left": 0},
            traction={"right": (0, stats.gumbel_r(1, 0.2))},
            quantity=fem.PointValue((1, 0.5), component=1),
            above=20,
            levels=5,
            degree=degree,
        )
        yield from ((f"elasticity, random load, P{degree}", model, level) for level in levels)


def print_row(label: str, model: fem.LinearModel, level: int, rounds: int) -> None:
    count = 8 * int(np.clip(8192 // model.unknowns(level), 1, 128))
    z, direction = np.random.default_rng(0).standard_normal((2, count, model.dim))
    gradients = model.gradient(z[:4], level)[1]
    ahead, behind = (model.evaluate(z[:4] + s * direction[:4], level) for s in (STEP, -STEP))
    errors = (gradients * direction[:4]).sum(axis=1) - (ahead - behind) / (2 * STEP)
    error = (abs(errors) / np.linalg.norm(gradients, axis=1)).max()
    solvers = (lambda z: model.evaluate(z, level), lambda z: model.gradient(z, level))
    jobs = [(solver, batch) for batch in (z, z[:1]) for solver in solvers]
    value, both, lone_value, lone_both = best_times(jobs, rounds)
    print(
        f"| {label} | {4 << level} | {value * 1e6:,.1f} | {both / value:.2f} "
        f"| {lone_value * 1e6:,.0f} | {lone_both / lone_value:.2f} | {error:.0e} |",
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", default=".", help="the models whose names match this")
    parser.add_argument("--rounds", type=int, default=9, help="timings, of which the best counts")
    options = parser.parse_args()
    print(
        "| model | cells a side | µs a value | with gradient, times | µs for a batch of 1 "
        "| with gradient, times | error |\n" + "|---" * 7 + "|"
    )
    for case in models():
        if re.search(options.only, case[0]):
            print_row(*case, options.rounds)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
