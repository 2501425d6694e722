"""How well sensitivities, `limit_for` and `fragility` hold exact values, and what they cost.

python examples/benchmarks/design_questions.py [--seeds 200]
"""

import argparse

import numpy as np
from scipy import stats
from scipy.special import ndtr, ndtri

import mlsus

TARGET = 1e-6
WEIGHTS = np.array([0.25, 0.15, 0.1, 0.05, 0.05, 0.03])
SPREAD = np.linalg.norm(WEIGHTS)


def response(z, level=None):
    """Log-normal; a level's error depends on the inputs, and falls fourfold to the next."""
    error = 0 if level is None else 4.0**-level * (0.08 + 0.02 * z[:, 0] + 0.02 * z[:, 3])
    return np.exp(z @ WEIGHTS - error)


def one_level(load, limit=5.0):
    return mlsus.LimitState(lambda z: limit - load * response(z), len(WEIGHTS))


def hierarchy(load, limit=5.0):
    return mlsus.Hierarchy(lambda z, k: limit - load * response(z, k), len(WEIGHTS), levels=6)


def ball(load, limit=50.0):
    """Failure lies all around, so lines do not apply."""
    return mlsus.LimitState(lambda z: limit - load * (z**2).sum(axis=1), 10)


def sensitivities(seeds):
    print("slopes by the first input: mean over exact; error bar; within two of those")
    index = np.log(5) / SPREAD
    by_mean = stats.norm.pdf(index) / ndtr(-index) * WEIGHTS[0] / SPREAD
    exact = np.array([by_mean, by_mean * index * WEIGHTS[0] / SPREAD])
    for make in (one_level, hierarchy):
        runs = [mlsus.estimate(make(1.0), seed=seed).sensitivities["x[0]"] for seed in range(seeds)]
        slopes, errors = np.array([[(s.slope, s.error) for s in r.values()] for r in runs]).T
        for key, own, error, known in zip(("mean", "std"), slopes, errors, exact, strict=True):
            print(
                f"  {make.__name__:<10} {key:<4} {own.mean() / known:.3f}   "
                f"{error.mean() / known:.1%}   {np.mean(abs(own - known) < 2 * error):.0%}"
            )


def limits(seeds):
    print(f"limit for P = {TARGET:g}: runs whose interval holds it; cost over one run's there")
    lognormal = np.exp(-SPREAD * ndtri(TARGET))
    for make, exact in [
        (one_level, lognormal),
        (hierarchy, lognormal),
        (ball, stats.chi2(10).isf(TARGET)),
    ]:
        count = seeds // 10 if make is ball else seeds  # it takes thirty times the calls
        curves = [mlsus.limit_for(make(1.0, 0.0), TARGET, seed=seed) for seed in range(count)]
        held = np.mean([c.target.interval[0] <= -exact <= c.target.interval[1] for c in curves])
        single = np.mean([mlsus.estimate(make(1.0, exact), seed=k).cost for k in range(5)])
        ratio = np.mean([curve.cost for curve in curves]) / single
        print(f"  {make.__name__:<10} {held:.1%} of {count}   {ratio:.2f}")


def fragilities(seeds):
    print("ten loads: intervals that hold P (the worst load's); cost over one run's")
    loads = np.linspace(1.0, 4.0, 10)
    exact = ndtr(np.log(loads / 5) / SPREAD)
    for make in (one_level, hierarchy):
        curves = [mlsus.fragility(make, loads, seed=seed) for seed in range(seeds)]
        held = np.mean(
            [(c.intervals[:, 0] <= exact) & (exact <= c.intervals[:, 1]) for c in curves], 0
        )
        each = [np.mean([mlsus.estimate(make(x), seed=k).cost for k in range(5)]) for x in loads]
        cost = np.mean([curve.cost for curve in curves])
        print(
            f"  {make.__name__:<10} {held.mean():.1%} ({held.min():.1%})   {cost / each[0]:.2f} at "
            f"the rarest load, {cost / np.mean(each):.2f} on average"
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=200)
    count = parser.parse_args().seeds
    sensitivities(count // 4)
    limits(count)
    fragilities(count // 4)
