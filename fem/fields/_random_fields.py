"""Gaussian and log-normal random fields, as a user states them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np

from mlsus.checks import fraction, one_of, whole_number

from .._checks import finite, not_negative, positive
from ._covariance import COVARIANCES, MAX_SMOOTHNESS
from ._expansion import MAX_TERMS

BySubdomain = float | Mapping[str, float]


@dataclass(frozen=True)
class StationaryField:
    """The correlation and truncation that both kinds of field share."""

    _: KW_ONLY
    length: float | Sequence[float]
    covariance: str = "matern"
    smoothness: float = 1.5
    variance: float | None = None
    terms: int | None = None

    def __post_init__(self) -> None:
        one_of("covariance", self.covariance, COVARIANCES)
        for length in np.atleast_1d(np.array(self.length, object)):
            positive("length", length)
        if positive("smoothness", self.smoothness) > MAX_SMOOTHNESS:
            raise ValueError(
                f"smoothness may be at most {MAX_SMOOTHNESS:g}; "
                "its limit is covariance='squared_exponential'"
            )
        if self.variance is not None:
            fraction("variance, the share to retain,", self.variance, 0.95)
        if self.terms is not None:
            whole_number("terms", self.terms, 1, MAX_TERMS)
        if self.variance is not None and self.terms is not None:
            raise ValueError("truncate by variance or by terms, not by both")


@dataclass(frozen=True)
class GaussianField(StationaryField):
    """`mean + std * g(x)`, where g is a stationary Gaussian field of unit variance.

    Args:
        mean, std: Each a number, or a dict of numbers by subdomain.
        length: The correlation length, or one for each axis.
        covariance: "matern", "exponential" or "squared_exponential".
        smoothness: Of the Matern covariance.
        variance: The share of the variance that the truncated series retains; by default 0.95.
        terms: The number of terms to keep instead.

    Example:
        >>> recharge = fem.GaussianField(mean=2e-8, std=5e-9, length=30.0)
    """

    mean: BySubdomain
    std: BySubdomain

    def __post_init__(self) -> None:
        super().__post_init__()
        _check_each(finite, "mean", self.mean)
        _check_each(not_negative, "std", self.std)


@dataclass(frozen=True)
class LogNormalField(StationaryField):
    """``median * exp(log_std * g(x))``: a positive field, such as a permeability or a modulus.

    See `GaussianField` for g and for the arguments not listed here.

    Args:
        median: A number, or a dict of numbers by subdomain.
        log_std: The standard deviation of the field's natural logarithm, given likewise.

    Example:
        >>> layered = fem.LogNormalField({"clay": 1e-9, "sand": 1e-5}, 0.8, length=(50, 5))
    """

    median: BySubdomain
    log_std: BySubdomain

    def __post_init__(self) -> None:
        super().__post_init__()
        _check_each(positive, "median", self.median)
        _check_each(not_negative, "log_std", self.log_std)


def _check_each(check: Callable[[str, object], float], name: str, values: BySubdomain) -> None:
    if not isinstance(values, Mapping):
        check(name, values)
        return
    for zone, value in values.items():
        check(f"{name} of {zone!r}", value)
