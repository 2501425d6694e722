"""Checks of the numbers that describe a model."""

import math
from numbers import Real


def finite(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number, not {value!r:.80}")
    if not math.isfinite(value):
        raise ValueError(f"{name} must be finite, not {value!r}")
    return float(value)


def positive(name: str, value: object) -> float:
    if (number := finite(name, value)) <= 0:
        raise ValueError(f"{name} must be positive, not {value!r}")
    return number


def not_negative(name: str, value: object) -> float:
    if (number := finite(name, value)) < 0:
        raise ValueError(f"{name} must not be negative, but is {value!r}")
    return number
