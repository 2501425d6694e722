"""Time the preparation of a level, which its first call pays for, beside a solve on that level."""

import argparse
import copy
import time
from collections.abc import Iterator

import numpy as np
from solver_speed import best_times, other_models
from threadpoolctl import threadpool_limits

import fem


def models() -> Iterator[tuple[str, fem.LinearModel, int]]:
    yield from (("Darcy benchmark", fem.darcy_benchmark(), level) for level in (2, 3, 4, 5))
    for label, model, level in other_models():
        if model.unknowns(level) > 2000:
            yield label, model, level


def print_row(label: str, model: fem.LinearModel, level: int, rounds: int) -> None:
    z, set_up = np.random.default_rng(0).standard_normal((8, model.dim)), np.inf
    for _ in range(rounds):
        fresh, start = copy.deepcopy(model), time.process_time()  # a copy has no built levels
        fresh._level(level)
        set_up = min(set_up, time.process_time() - start)
    (solve,) = best_times([(lambda z: fresh.evaluate(z, level), z)], rounds)
    print(
        f"| {label} | {model.unknowns(level):,} | {set_up:.2f} | {set_up / solve:.0f} |", flush=True
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=2, help="timings, of which the best counts")
    rounds = parser.parse_args().rounds
    print("| model | unknowns | set-up, s | in solves |\n|---|---|---|---|")
    for case in models():
        print_row(*case, rounds)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
