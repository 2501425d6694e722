"""scikit-learn's Gaussian process, tuned now and then, for values of about unit size."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_ndtr, ndtr
from threadpoolctl import ThreadpoolController

from ..._types import Floats

# In standard deviations of the inputs. Free choices: the prior keeps a few points from declaring
# an input idle, and hardly matters beside many.
_USUAL_LENGTH, _LENGTHS, _LOG_LENGTH_SPREAD = 5.0, (0.2, 100.0), 1.5
_RETUNE = 1.4  # growth of the data between two tunings, which cost most; a free choice
_TUNING_STEPS = 15  # evaluations of the likelihood; the next tuning starts where this one ends
_ROWS_AT_ONCE = 1024  # keeps the kernel's matrices in the cache


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def lean() -> Iterator[None]:
    """One BLAS thread, so that a restart with other workers rounds alike and finds its solves."""
    from sklearn import config_context

    with (
        _libraries().limit(limits=1, user_api="blas"),
        config_context(assume_finite=True, skip_parameter_validation=True),
    ):
        yield


class Prediction(NamedTuple):
    mean: Floats
    std: Floats

    @property
    def chance(self) -> Floats:
        """Of failure."""
        return ndtr(-self.mean / self.std)

    @property
    def log_chance(self) -> Floats:
        return log_ndtr(-self.mean / self.std)

    @property
    def log_doubt(self) -> Floats:
        """The standard deviation of "it fails", as a logarithm."""
        return (self.log_chance + log_ndtr(self.mean / self.std)) / 2


def usual_kernel(dim: int) -> Any:
    """A Matern 5/2 field with a length for each input, a plane, and noise."""
    from sklearn.gaussian_process import kernels as k

    field = k.Matern(np.full(dim, _USUAL_LENGTH), _LENGTHS, nu=2.5)
    return (
        k.ConstantKernel(0.5, (1e-4, 1e2)) * field
        + k.ConstantKernel(0.05, (1e-4, 1e1)) * k.DotProduct(4.0, "fixed")
        + k.WhiteKernel(1e-4, (1e-7, 1.0))
    )


class Process:
    def __init__(self, kernel: Any, is_tuned: bool = True) -> None:
        """Only a `usual_kernel` can be tuned."""
        self._kernel, self._tuned_with = kernel, 0.0 if is_tuned else np.inf

    def fit(self, z: Floats, values: Floats, noise: Floats) -> None:
        """`noise` is a standard deviation for each value, beside the one that is fitted."""
        from sklearn.gaussian_process import GaussianProcessRegressor

        tuner = self._tuned if len(z) >= _RETUNE * self._tuned_with else None
        self._fitted = GaussianProcessRegressor(self._kernel, alpha=noise**2, optimizer=tuner)
        with lean():
            self._fitted.fit(z, values)
        if tuner:
            self._kernel, self._tuned_with = self._fitted.kernel_, len(z)

    @property
    def evidence(self) -> float:
        """The log-likelihood of the values."""
        return float(self._fitted.log_marginal_likelihood_value_)

    @property
    def noise_variance(self) -> float:
        return float(self._kernel.k2.noise_level)

    def retune(self) -> None:
        """At the next fit, since the data have changed in kind."""
        self._tuned_with = 0

    def predict(self, z: Floats) -> Prediction:
        """The noise is included."""
        starts = range(0, len(z), _ROWS_AT_ONCE)
        with lean():
            parts = [self._fitted.predict(z[i : i + _ROWS_AT_ONCE], True) for i in starts]
        mean, std = np.concatenate(parts, axis=1)
        return Prediction(mean, np.maximum(std, 1e-6))

    def _tuned(self, cost: Any, start: Floats, bounds: Floats) -> tuple[Floats, float]:
        def with_prior(theta: Floats) -> tuple[float, Floats]:
            value, slope = cost(theta)
            lengths = slice(1, -2)
            off = (theta[lengths] - np.log(_USUAL_LENGTH)) / _LOG_LENGTH_SPREAD
            slope[lengths] += off / _LOG_LENGTH_SPREAD
            return value + off @ off / 2, slope

        options = {"maxfun": _TUNING_STEPS, "ftol": 1e-3}
        best = minimize(with_prior, start, jac=True, bounds=bounds, options=options)
        # Just inside the bounds, of which scikit-learn would warn.
        return best.x.clip(bounds[:, 0] + 1e-3, bounds[:, 1] - 1e-3), best.fun
