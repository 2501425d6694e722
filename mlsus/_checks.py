"""Argument checks whose errors name the argument and what it may be."""

from collections.abc import Collection
from numbers import Integral, Real

import numpy as np

from ._types import Floats


def whole_number(name: str, value: object, least: int, most: int | None = None) -> int:
    allowed = f"of at least {least}" if most is None else f"from {least} to {most}"
    message = f"{name} must be a whole number {allowed}, not {value!r}"
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(message)
    # 1e6 is a common way to write a count.
    if not isinstance(value, Integral) and not float(value).is_integer():
        raise ValueError(message)
    number = int(value)  # type: ignore[call-overload]
    if number < least or (most is not None and number > most):
        raise ValueError(message)
    return number


def fraction(name: str, value: object, example: float) -> float:
    message = f"{name} must be a number between 0 and 1, such as {example}, not {value!r}"
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(message)
    if not 0 < float(value) < 1:
        raise ValueError(message)
    return float(value)


def flag(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def one_of(name: str, value: object, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")
    return value


def batch(z: object, dim: int) -> Floats:
    array = np.asarray(z, dtype=float)
    if array.ndim != 2 or array.shape[1] != dim:
        raise ValueError(f"z must have shape (n, {dim}), one sample a row, not {array.shape}")
    return array
