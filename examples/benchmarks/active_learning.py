"""Active learning on the standard problems and the hidden ways of failing, with up to ten inputs.

    python examples/benchmarks/active_learning.py [--seeds 20] [--plain] [--only NAME ...]

`--plain` runs the plain method instead: the same library's Gaussian process, fitted anew after each
call at the sample whose side is most in doubt, until none is within two deviations of G = 0
(AK-MCS). Its samples come from a wider normal law and are weighted back, or it could not reach
these probabilities. A run is *silently wrong* if it is converged, has no warning on its number,
and is over 1.5 times outside its interval. The time is the CPU time of the method itself.
"""

import argparse
import time
import warnings
from typing import NamedTuple

import numpy as np
from hidden_failures import CASES
from sklearn.gaussian_process import GaussianProcessRegressor, kernels
from standard_problems import STANDARD
from study import print_row

import mlsus

PLAIN_SAMPLES, PLAIN_SPREAD, PLAIN_CALLS = 50_000, 2.0, 150


class Run(NamedTuple):
    probability: float
    interval: tuple
    vouched: bool  # converged, with no warning but that of a hand-over
    handed_over: bool
    calls: int


def ours(model, seed):
    result = mlsus.active_learning(model, seed=seed, max_calls=100_000)
    doubts = [text for text in result.warnings if "handed over" not in text]
    vouched = result.status == "converged" and not doubts
    handed_over = result.method != "active learning"
    return Run(result.probability, result.interval, vouched, handed_over, sum(result.calls))


def plain(model, seed):
    rng, dim = np.random.default_rng(seed), model.dim
    samples = PLAIN_SPREAD * rng.standard_normal((PLAIN_SAMPLES, dim))
    weights = PLAIN_SPREAD**dim * np.exp((samples**2).sum(axis=1) * (PLAIN_SPREAD**-2 - 1) / 2)
    rows = list(range(max(12, 2 * dim)))
    values = list(model.evaluate(samples[rows], 0))
    kernel = 1.0 * kernels.Matern(np.full(dim, 5.0), (0.1, 1e3), nu=2.5)
    while True:
        process = GaussianProcessRegressor(kernel, alpha=1e-8, normalize_y=True)
        kernel = process.fit(samples[rows], values).kernel_
        parts = [process.predict(part, True) for part in np.array_split(samples, 50)]
        mean, std = np.concatenate(parts, axis=1)
        sureness = np.abs(mean) / np.maximum(std, 1e-300)
        sureness[rows] = np.inf
        if (converged := sureness.min() >= 2) or len(rows) == PLAIN_CALLS:
            break
        rows.append(sureness.argmin())
        values.append(model.evaluate(samples[rows[-1:]], 0)[0])
    terms = weights * (mean <= 0)
    probability, half = terms.mean(), 1.96 * terms.std() / np.sqrt(len(terms))
    interval = probability - half, probability + half
    return Run(probability, interval, converged and probability > 0, False, len(rows))


def problems():
    for name, make in STANDARD.items():
        yield "standard", name, make(), make().reference
    for name, case in CASES.items():
        yield "hidden", name, case.model, case.reference


def print_summary(name, rows):
    """Each row is a run, the truth and the seconds."""
    runs, truths, seconds = zip(*rows, strict=True)
    p, ends, vouched, handed_over, calls = map(np.array, zip(*runs, strict=True))
    (low, high), truths = ends.T, np.array(truths)
    wrong = vouched & ((truths > 1.5 * high) | (truths < low / 1.5))
    print_row(
        name,
        f"{np.median(calls):,.0f}",
        f"{np.mean(p / truths):.2f}",
        f"{np.sqrt(np.mean((p / truths - 1) ** 2)):.0%}",
        f"{np.mean((low <= truths) & (truths <= high)):.1%}",
        handed_over.sum(),
        (~vouched).sum(),
        wrong.sum(),
        f"{1e3 * np.median(seconds / calls):.1f}",
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--plain", action="store_true")
    parser.add_argument("--only", nargs="+", default=[""], help="parts of the problems' names")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    heads = "median calls", "mean / P", "error", "held", "handed over", "warned", "silently wrong"
    print_row("problem", *heads, "ms a call", head=True)
    groups = {}
    for group, name, model, truth in problems():
        if model.dim <= 10 and any(part in name for part in arguments.only):
            rows = []
            for seed in range(arguments.first_seed, arguments.first_seed + arguments.seeds):
                start = time.process_time()
                run = (plain if arguments.plain else ours)(model, seed)
                rows.append((run, truth, time.process_time() - start))
            print_summary(name, rows)
            groups.setdefault(group, []).extend(rows)
    for group, rows in groups.items():
        print_summary(f"all {group} problems", rows)


if __name__ == "__main__":
    main()
