"""Gaussian and log-normal random fields, as a user states them."""

import copy
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

import numpy as np

from mlsus.checks import fraction, one_of, whole_number

from .._checks import finite, not_negative, positive
from ._covariance import (
    COVARIANCES,
    MAX_SMOOTHNESS,
    Correlation,
    Covariance,
    OwnCorrelation,
    bedding,
    is_gstools,
)
from ._expansion import MAX_TERMS
from .measurements._readings import as_readings

InSpace = float | Callable[[np.ndarray], Any]
BySubdomain = InSpace | Mapping[str, InSpace]

NEED_LENGTH = ("covariance", "smoothness", "angle", "measurements", "variance", "terms")
_SAME_SPREAD = 1e-3  # relative; a free choice, which lets a user round a fitted variance


@dataclass(frozen=True)
class StationaryField:
    """What both kinds of field share: a Gaussian field, or the logarithm of a log-normal one."""

    logarithmic: ClassVar[bool]
    # The keywords for the Gaussian field's mean, its deviation, and the deviation of its mean.
    keywords: ClassVar[tuple[str, str, str]]

    _: KW_ONLY
    length: float | Sequence[float] | None = None
    covariance: Any = "matern"
    smoothness: float = 1.5
    angle: float | Sequence[float] | None = None
    measurements: Any = None
    measurement_std: float | Sequence[float] | None = None
    variance: float | None = None
    terms: int | None = None

    def __post_init__(self) -> None:
        self._check_covariance()
        self._check_moments()
        if self.measurements is not None:
            readings = as_readings(self.measurements)
            readings.check(self.measurement_std, self.logarithmic)
            object.__setattr__(self, "measurements", readings)
        elif self.measurement_std is not None:
            raise ValueError("measurement_std is given, but there are no measurements")
        self._check_cut()

    def _check_covariance(self) -> None:
        if is_gstools(self.covariance):
            if self.length is not None or self.angle is not None:
                raise ValueError("a GSTools model has its own lengths and angles; leave these out")
            # A copy, since fitting the model again must not change the field.
            object.__setattr__(self, "covariance", copy.deepcopy(self.covariance))
            return
        if not callable(self.covariance):
            one_of("covariance, unless a function,", self.covariance, COVARIANCES)
        if self.length is None:
            self._check_one_number()
            return
        for length in np.atleast_1d(np.array(self.length, object)):
            positive("length", length)
        for angle in np.atleast_1d(np.array(() if self.angle is None else self.angle, object)):
            finite("angle", angle)
        if positive("smoothness", self.smoothness) > MAX_SMOOTHNESS:
            raise ValueError(
                f"smoothness may be at most {MAX_SMOOTHNESS:g}; "
                "its limit is covariance='squared_exponential'"
            )

    def _check_one_number(self) -> None:
        for keyword in NEED_LENGTH:
            given, default = getattr(self, keyword), getattr(StationaryField, keyword)
            if given is not default and not (np.isscalar(given) and given == default):
                raise TypeError(
                    f"length is missing, which a field with {keyword}= needs: give the "
                    "correlation length, or one for each axis"
                )

    def _check_moments(self) -> None:
        centre, spread, doubt = self.keywords
        if hasattr(getattr(self, centre), "cdf"):
            raise TypeError(
                f"for a {centre} that is uncertain, give its best estimate and {doubt}="
            )
        _check_each(positive if self.logarithmic else finite, centre, getattr(self, centre))
        given, deviation = getattr(self, spread), None
        if not isinstance(self.covariance, str):
            deviation = math.sqrt(OwnCorrelation.of(self.covariance).variance)
        if given is None and deviation is None:
            raise TypeError(f"{spread} is missing: give the field's standard deviation")
        object.__setattr__(self, spread, given := deviation if given is None else given)
        _check_each(not_negative, spread, getattr(self, spread))
        if deviation is not None and not any(
            np.isscalar(value) and math.isclose(value, deviation, rel_tol=_SAME_SPREAD)  # type: ignore[arg-type]
            for value in (1.0, given)
        ):
            raise ValueError(
                f"the covariance has variance {deviation**2:.6g}, which means {spread}="
                f"{deviation:.6g}, not {given!r:.40}; leave {spread} out, or make that variance 1"
            )
        if getattr(self, doubt) is not None:
            _check_each(not_negative, doubt, getattr(self, doubt))

    def _check_cut(self) -> None:
        if self.variance is not None:
            fraction("variance, the share to retain,", self.variance, 0.95)
        if self.terms is not None:
            whole_number("terms", self.terms, 1, MAX_TERMS)
        if self.variance is not None and self.terms is not None:
            raise ValueError("truncate by variance or by terms, not by both")
        if is_cut(self) and needs_whole(self):
            raise ValueError(
                f"a field with {needs_whole(self)[0]} must be whole; leave out variance and terms"
            )


@dataclass(frozen=True)
class GaussianField(StationaryField):
    """``mean + std * g(x)``, where g is a stationary Gaussian field of unit variance.

    Args:
        mean, std: Each a number, a function of x, or a dict of those by subdomain. Leave `std`
            out if the covariance has a variance of its own.
        mean_std: The standard deviation of an unknown shift of the whole mean, or a dict of one
            for each subdomain. Measurements narrow it.
        length: The correlation length, or one for each axis. Without it, g is one random
            number, the same everywhere.
        covariance: "matern", "exponential", "squared_exponential", "separable_exponential" or
            "spherical"; a function of the distance in lengths; or a GSTools model, in place of
            `length` too.
        smoothness: Of the Matern covariance.
        angle: Of the bedding, in degrees: from the x axis to that of the first length,
            anticlockwise. In 3-D, (turn, tilt) or (turn, tilt, roll).
        measurements: A CSV file with the columns x, y (z) and value; or ``(points, values)``,
            with a row of `points` for each value.
        measurement_std: The standard deviation of a reading's error, or one for each reading.
            Without it they are exact.
        variance: Cut the field off, to the leading modes that hold this share of its variance.
            By default it is whole.
        terms: Cut it off to this number of modes instead.

    Example:
        >>> recharge = fem.GaussianField(mean=2e-8, std=5e-9, length=30.0)
    """

    logarithmic = False
    keywords = ("mean", "std", "mean_std")

    mean: BySubdomain
    std: BySubdomain | None = None
    _: KW_ONLY
    mean_std: BySubdomain | None = None


@dataclass(frozen=True)
class LogNormalField(StationaryField):
    """``median * exp(log_std * g(x))``: a positive field, such as a permeability or a modulus.

    See `GaussianField` for g and for the arguments not listed here.

    Args:
        median: A number, a function of x, or a dict of those by subdomain.
        log_std: The standard deviation of the field's natural logarithm, given likewise.
        median_log_std: That of the median's logarithm, if the median is itself uncertain.
        measurement_std: That of a reading's logarithm: 0.1 is an error of about 10%.

    Example:
        >>> layered = fem.LogNormalField({"clay": 1e-9, "sand": 1e-5}, 0.8, length=(50, 5))
        >>> measured = fem.LogNormalField(3e4, 0.5, length=5, measurements=([[7, 2]], [2.5e4]))
    """

    logarithmic = True
    keywords = ("median", "log_std", "median_log_std")

    median: BySubdomain
    log_std: BySubdomain | None = None
    _: KW_ONLY
    median_log_std: BySubdomain | None = None


def is_cut(field: StationaryField) -> bool:
    return field.variance is not None or field.terms is not None


def is_one_number(field: StationaryField) -> bool:
    return field.length is None and not is_gstools(field.covariance)


def needs_whole(field: StationaryField) -> list[str]:
    """Those of its settings that a series which is cut off cannot have."""
    keywords = ("angle", "measurements", field.keywords[2])
    given = [keyword for keyword in keywords if getattr(field, keyword) is not None]
    given += ["the spherical covariance"] * (str(field.covariance) == "spherical")
    return given + ["a covariance of your own"] * (not isinstance(field.covariance, str))


def unit_covariance(field: StationaryField, origin: np.ndarray, name: str) -> Covariance:
    """Coordinates are taken from `origin`, which keeps the digits of map coordinates."""
    dimension, stated = len(origin), field.covariance
    if is_gstools(stated):
        if stated.dim != dimension or stated.latlon or getattr(stated, "temporal", False):
            raise ValueError(
                f"the GSTools model of {name} must have dim={dimension}, and neither latlon nor "
                "temporal"
            )
        axes = stated.isometrize(np.eye(dimension)) / stated.len_scale
        return Covariance(OwnCorrelation.of(stated), 2, axes, origin)
    lengths = np.asarray(field.length, float)
    if lengths.shape not in ((), (dimension,)):
        raise ValueError(f"the length of {name} must be one number, or {dimension} by axis")
    axes = bedding(field.angle, dimension, name) / lengths.reshape(-1, 1)
    if callable(stated):
        return Covariance(OwnCorrelation.of(stated), 2, axes, origin)
    named = Correlation(stated, field.smoothness)
    return Covariance(named.quickly, named.norm, axes, origin)


def _check_each(check: Callable[[str, object], float], name: str, values: BySubdomain) -> None:
    if isinstance(values, Mapping):
        named = {f"{name} of {zone!r}": value for zone, value in values.items()}
    else:
        named = {name: values}
    for label, value in named.items():
        if not callable(value):  # a function is checked where it is evaluated
            check(label, value)
