"""Random series systems with exact answers, to which no rule of an estimator can be fitted.

    python examples/benchmarks/random_systems.py FIRST COUNT [--estimator NAME] [--kinds NAME ...]

A system has one to four independent ways of failing, joined by `min` in one G. Half are
hierarchies, in which each way has its own error and rate. A run is *vouched for* if it has
converged without a warning, and *silently wrong* if it is then over 1.5 times outside its interval.
"""

import argparse
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import optimize, stats
from scipy.special import log_ndtr, ndtr, ndtri
from study import is_silently_wrong, print_row

import mlsus

SETTINGS = {"rel_tol": 0.15, "max_calls": 300_000}


class Way(NamedTuple):
    """It fails where the `response` to its inputs passes the `limit`."""

    inputs: int
    response: Callable
    limit: float
    shows_its_margin: bool = True


def flat(rng, p):
    return Way(1, lambda x: x[:, 0], -ndtri(p))


def step(rng, p):
    return flat(rng, p)._replace(shows_its_margin=False)


def either_side(rng, p):
    return Way(1, lambda x: np.abs(x[:, 0]), -ndtri(p / 2))


def all_of_few(rng, p):
    count = int(rng.integers(2, 4))
    return Way(count, lambda x: x.min(axis=1), -ndtri(p ** (1 / count)))


def any_of_many(rng, p):
    count = int(rng.integers(4, 40))
    return Way(count, lambda x: x.max(axis=1), -ndtri(1 - (1 - p) ** (1 / count)))


def radius(rng, p):
    count = int(rng.integers(2, 12))
    return Way(count, lambda x: np.sqrt((x * x).sum(axis=1)), stats.chi.isf(p, count))


def shared_load(rng, p):
    """Two flat criteria that feel one load."""
    shared = rng.uniform(0.3, 0.9)
    load, weights = np.linspace(-2, 12, 2801), stats.norm.pdf(np.linspace(-2, 12, 2801)) * 0.005

    def excess(limit):
        each = ndtr((np.sqrt(shared) * load - limit) / np.sqrt(1 - shared))
        return np.log(weights @ (each * (2 - each)) / p)

    def response(x):
        return np.sqrt(shared) * x[:, 0] + np.sqrt(1 - shared) * x[:, 1:].max(axis=1)

    return Way(3, response, optimize.brentq(excess, 1, 9))


def exponential_sum(rng, p):
    count = int(rng.integers(2, 10))
    limit = np.sqrt(2 * stats.gamma.isf(p, count))
    return Way(count, lambda x: np.sqrt(-2 * log_ndtr(-x).sum(axis=1)), limit)


KINDS = {
    kind.__name__: kind
    for kind in (
        flat,
        step,
        either_side,
        all_of_few,
        any_of_many,
        radius,
        shared_load,
        exponential_sum,
    )
}


def system(number, kinds=tuple(KINDS), rarest=1e-7):
    """The model and its exact probability, in the limit of its levels."""
    rng = np.random.default_rng([0x5E71E5, number])
    levels, spread_of_units = rng.choice([1, 10]), rng.choice([0.3, 4.0])
    typical = 10 ** rng.uniform(np.log10(rarest), -3)
    each = typical * 10 ** rng.uniform(-1.3, 0, rng.integers(1, 5))
    ways = [KINDS[rng.choice(kinds)](rng, p) for p in each]
    units = 10 ** rng.uniform(-spread_of_units, spread_of_units, len(ways))
    firsts = np.cumsum([0, *(way.inputs for way in ways)])
    dim = firsts[-1] + rng.choice([0, 5, 40])
    axes = np.linalg.qr(rng.standard_normal((dim, firsts[-1])))[0]
    errors, rates = rng.uniform(-0.2, 0.4, len(ways)), rng.choice([2.0, 4.0], len(ways))

    def g(z, level):
        x, margins = np.einsum("ni,ik->nk", z, axes), []
        for way, first, unit, error, rate in zip(ways, firsts, units, errors, rates, strict=False):
            seen = 1 - (levels > 1) * error / rate**level
            margin = way.limit - seen * way.response(x[:, first : first + way.inputs])
            margins.append(unit * (margin if way.shows_its_margin else np.sign(margin)))
        return np.min(margins, axis=0)

    model = mlsus.Hierarchy(g, int(dim), levels=int(levels), cost=lambda level: 4.0**level)
    return model, float(-np.expm1(np.log1p(-each).sum()))


def study(estimator, systems):
    """The result and the truth of one run on each."""
    with warnings.catch_warnings(action="ignore", category=mlsus.AccuracyWarning):
        return [(estimator(m, seed=k, **SETTINGS), truth) for k, (m, truth) in enumerate(systems)]


def vouched_for(runs):
    return [(r, truth) for r, truth in runs if r.status == "converged" and not r.warnings]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("first", type=int)
    parser.add_argument("count", type=int)
    parser.add_argument("--estimator", default="estimate")
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=list(KINDS))
    options = parser.parse_args()
    numbers = range(options.first, options.first + options.count)
    runs = study(getattr(mlsus, options.estimator), (system(k, options.kinds) for k in numbers))
    vouched = vouched_for(runs)
    held = np.mean([r.interval[0] <= truth <= r.interval[1] for r, truth in vouched])
    wrong = sum(is_silently_wrong(*run) for run in runs)
    calls = np.median([sum(result.calls) for result, _ in runs])
    print_row("runs", "vouched for", "of those, held", "silently wrong", "median calls", head=True)
    print_row(len(runs), len(vouched), f"{held:.1%}", wrong, f"{calls:,.0f}")


if __name__ == "__main__":
    main()
