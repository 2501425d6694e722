"""What many runs of an estimator must show, with bounds from the theory.

A sound estimator fails each check about once in 10,000 studies, whatever its random streams.
"""

import warnings

import numpy as np
from scipy import stats

import mlsus

FALSE_ALARM = 1e-4
SIGMAS = stats.norm.isf(FALSE_ALARM / 2)


def runs(model, count, estimator=mlsus.multilevel_subset_simulation, first_seed=0, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mlsus.AccuracyWarning)
        return [estimator(model, seed=first_seed + k, **options) for k in range(count)]


def assert_covers(results, truth):
    """The 95% intervals miss no more often than chance allows. `truth` may have a value a run."""
    low, high = np.transpose([r.interval for r in results])
    misses = np.count_nonzero(~((low <= truth) & (truth <= high)))
    allowed = stats.binom.isf(FALSE_ALARM, len(results), 0.05)
    assert misses <= allowed, f"{misses} of {len(results)} intervals miss"


def assert_unbiased(results, truth, truth_error=0.0):
    """The mean is off by no more than its noise and the discretisation error that the runs state.

    `truth_error` is the relative standard error of a truth that is itself an estimate.
    """
    ratios = np.array([r.probability for r in results]) / truth
    # Capped, so that a run cannot buy a wider bound by claiming a larger error.
    variance = np.mean([min(r.cov, r.rel_tol) ** 2 for r in results])
    stated = np.mean([min(np.nan_to_num(r.discretisation_error), r.rel_tol) for r in results])
    noise = np.sqrt(variance / len(results) + truth_error**2)
    # To stop on an estimated variance is itself a bias, of the order of that variance.
    allowed = SIGMAS * noise + stated + variance
    bias = np.log(ratios.mean())
    assert abs(bias) <= allowed, f"bias {bias:+.3f} in ln P, where {allowed:.3f} is allowed"


def assert_meets_tolerance(results, truth):
    """The root mean square error is at most `rel_tol`, in ln P, where errors are near normal."""
    errors = np.log(np.array([r.probability for r in results]) / truth)
    squares = np.sum(np.square(errors / [r.rel_tol for r in results]))
    allowed = stats.chi2.isf(FALSE_ALARM, len(results))
    assert squares <= allowed, f"errors are {np.sqrt(squares / len(results)):.2f} times rel_tol"


def assert_keeps_promise(results, truth):
    """All intervals hold, and the runs that converged are unbiased and within their tolerance."""
    assert_covers(results, truth)
    converged = [r.status == "converged" for r in results]
    # A few runs may rightly give up. More than one in ten is a fault.
    allowed = min(stats.binom.isf(FALSE_ALARM, len(results), 0.1), len(results) - 1)
    assert converged.count(False) <= allowed, f"only {sum(converged)} runs converged"
    truth = np.broadcast_to(truth, len(results))[converged]
    results = [r for r in results if r.status == "converged"]
    assert_unbiased(results, truth)
    assert_meets_tolerance(results, truth)


def assert_near(result, truth):
    """One run: it converged without a warning, and is within three of its errors."""
    assert result.status == "converged" and not result.warnings
    assert abs(np.log(result.probability / truth)) < 3 * result.rel_tol
