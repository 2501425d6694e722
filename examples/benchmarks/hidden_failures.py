"""Problems whose likeliest way of failing G hides, as one function and as a system.

    python examples/benchmarks/hidden_failures.py [--seeds 40] [--only NAME ...] [--systems]

Each problem is a list of criteria on independent directions, so that P is exact. A run is
*silently wrong* if it is converged, has no warning, and is over 1.5 times outside its interval.
"""

import argparse
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.special import ndtr
from study import is_silently_wrong, own_seeds

import mlsus


class Case(NamedTuple):
    """`criteria` take the inputs and a level; `probabilities` are theirs, in the limit."""

    criteria: list[Callable]
    probabilities: list[float]
    inputs: object
    levels: int = 1
    exclusive: bool = False

    @property
    def reference(self):
        p = np.array(self.probabilities)
        return float(p.sum() if self.exclusive else -np.expm1(np.log1p(-p).sum()))

    def model_of(self, g):
        return mlsus.Hierarchy(g, self.inputs, levels=self.levels)

    @property
    def model(self):
        return self.model_of(lambda x, level: np.min([g(x, level) for g in self.criteria], axis=0))

    @property
    def system(self):
        return mlsus.any_of(*map(self.model_of, self.criteria))


def directions(dim, count):
    """At right angles to each other, and along no axis."""
    return np.linalg.qr(np.random.default_rng(dim).standard_normal((dim, count)))[0].T


def flat(direction, beta, unit):
    return lambda z, level: unit * (beta - np.einsum("ni,i->n", z, direction))


def jump(direction, beta):
    return lambda z, level: np.where(np.einsum("ni,i->n", z, direction) >= beta, -1.0, 50.0)


def flats(rows, betas, units, **options):
    criteria = [flat(*each) for each in zip(rows, betas, units, strict=True)]
    return Case(criteria, [ndtr(-beta) for beta in betas], len(rows[0]), **options)


def with_jump(dim, beta):
    first, second = directions(dim, 2)
    return Case([jump(first, beta), flat(second, 5, 1)], [ndtr(-beta), ndtr(-5)], dim)


def beam():
    """A log-normal strength and load in Pa, and a Gumbel sag in m."""
    inputs = [stats.lognorm(0.1, scale=3e8), stats.lognorm(0.2, scale=1.2e8)]
    sag = stats.gumbel_r(0.010, 0.001)
    criteria = [lambda x, level: x[:, 0] - x[:, 1], lambda x, level: 0.0235 - x[:, 2]]
    exact = [ndtr(-np.log(3 / 1.2) / np.hypot(0.1, 0.2)), sag.sf(0.0235)]
    return Case(criteria, exact, [*inputs, sag])


def footing():
    """Settlement in m and bearing in kPa; coarse levels are too stiff and too strong."""
    bearing, settlement, other = directions(12, 3)

    def margin(direction, beta, unit):
        exact = flat(direction, beta, 1)
        return lambda z, level: unit * (exact(z, 0) + 0.5 / 4**level * (1 + 0.5 * z @ other))

    criteria = [margin(bearing, 3.9, 40), margin(settlement, 4.5, 0.004)]
    return Case(criteria, [ndtr(-3.9), ndtr(-4.5)], 12, levels=6)


def paraboloid():
    """A hidden region that curves away from the origin."""
    along, across, other = directions(10, 3)
    nodes, weights = np.polynomial.hermite_e.hermegauss(80)
    exact = np.average(ndtr(-3.7 - 0.3 * nodes**2), weights=weights)
    criteria = [
        lambda z, level: 1e6 * (3.7 + 0.3 * (z @ across) ** 2 - z @ along),
        flat(other, 4.8, 1e-2),
    ]
    return Case(criteria, [exact, ndtr(-4.8)], 10)


TWO_SIDES = np.outer([1, -1], directions(30, 1)[0])
CASES = {
    "mixed units, 2 inputs": flats(np.eye(2), [4, 5], [1e7, 1e-3]),
    "mixed units, 200 inputs, no axis": flats(directions(200, 2), [4, 4.6], [1e7, 1e-3]),
    "mixed units, 200 inputs, axes": flats(np.eye(2, 200, 50), [4.5, 5], [1e5, 1]),
    "mixed units, skewed inputs": beam(),
    "curved, 10 inputs": paraboloid(),
    "jump, 5 inputs": with_jump(5, 4.2),
    "jump, 100 inputs": with_jump(100, 3.8),
    "two-sided, 30 inputs": flats(TWO_SIDES, [4.2, 4.6], [50, 1], exclusive=True),
    "five criteria, 50 inputs": flats(
        directions(50, 5), [4.1, 4.2, 4.3, 4.4, 4.7], [1e6, 1e4, 1e2, 1e8, 1e-2]
    ),
    "hierarchy, 12 inputs": footing(),
}
ESTIMATORS = ["estimate", "multilevel_subset_simulation", "importance_sampling"]
SETTINGS = {"rel_tol": 0.15, "max_calls": 100_000}


def summary(results, truth):
    low, high = np.array([result.interval for result in results]).T
    converged = np.array([result.status == "converged" for result in results])
    warned = np.array([bool(result.warnings) for result in results])
    wrong = sum(is_silently_wrong(result, truth) for result in results)
    mean = np.mean([result.probability for result in results]) / truth
    held = np.mean(converged & (low <= truth) & (truth <= high))
    calls = np.mean([sum(result.calls) for result in results])
    return f"{mean:.2f} | {held:.0%} | {warned.sum()} | {wrong} | {calls:,.0f}"


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=40)
    parser.add_argument("--only", nargs="+", default=[""], help="parts of the problems' names")
    parser.add_argument("--estimators", nargs="+", default=ESTIMATORS)
    parser.add_argument("--systems", action="store_true", help="join the criteria by any_of")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", mlsus.AccuracyWarning)
    heads = "problem | estimator | mean / P | converged and held | warned | silently wrong | calls"
    heads += " | calls apart" * arguments.systems
    print(f"| {heads} |\n" + "|---" * (heads.count("|") + 1) + "|")
    for place, (name, case) in enumerate(CASES.items()):
        for estimator in arguments.estimators if any(k in name for k in arguments.only) else ():

            def runs(model, count=arguments.seeds, estimator=estimator, place=place):
                run = getattr(mlsus, estimator)
                return [run(model, seed=seed, **SETTINGS) for seed in own_seeds(place, count)]

            row = summary(runs(case.system if arguments.systems else case.model), case.reference)
            if arguments.systems:
                apart = [r for g in case.criteria for r in runs(case.model_of(g), 10)]
                row += f" | {sum(sum(result.calls) for result in apart) / 10:,.0f}"
            print(f"| {name} | {estimator} | {row} |", flush=True)


if __name__ == "__main__":
    main()
