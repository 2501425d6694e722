"""Checks for those who write a model: each error names the argument and what it may be."""

import re
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np

from ._errors import ModelError
from ._types import Floats

__all__ = [
    "ON_ERROR",
    "as_values",
    "batch",
    "flag",
    "fraction",
    "looks_void",
    "one_of",
    "whole_number",
    "worker_count",
]

ON_ERROR = ("raise", "failure", "safe")
"""What a failed evaluation may count as."""
_NINES = re.compile(r"9{3,}(\.9+|\.25)?|99\.9{2,}")
# The largest single and double, the blank of Surfer's grids, and the fill value of netCDF.
_FORMAT_LIMITS = (3.4028235e38, 1.7976931e308, 1.70141e38, 9.96921e36)
_MOST_WORKERS = 4096  # a free choice, far above the cores of one machine


def whole_number(name: str, value: object, least: int, most: int | None = None) -> int:
    """Check a count. A float such as 1e6 will do; True and False will not.

    Args:
        name: What the error calls the argument.
        value: What the user gave.
        least: The smallest value allowed.
        most: The largest, if there is one.

    Returns:
        The value as an int.

    Example:
        >>> mlsus.checks.whole_number("steps", 1e3, least=1)
        1000
    """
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
    """Check a number strictly between 0 and 1.

    Args:
        name: What the error calls the argument.
        value: What the user gave.
        example: A sensible value, for the error to suggest.

    Returns:
        The value as a float.

    Example:
        >>> mlsus.checks.fraction("porosity", 30, example=0.3)
        Traceback (most recent call last):
        ValueError: porosity must be a number between 0 and 1, such as 0.3, not 30
    """
    message = f"{name} must be a number between 0 and 1, such as {example}, not {value!r}"
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(message)
    if not 0 < float(value) < 1:
        raise ValueError(message)
    return float(value)


def flag(name: str, value: object) -> bool:
    """Check a switch: True or False, and nothing that merely counts as one.

    Args:
        name: What the error calls the argument.
        value: What the user gave.

    Returns:
        The value as a bool.

    Example:
        >>> mlsus.checks.flag("drained", "no")
        Traceback (most recent call last):
        TypeError: drained must be True or False, not 'no'
    """
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def one_of(name: str, value: object, choices: Collection[str]) -> str:
    """Check a choice among names.

    Args:
        name: What the error calls the argument.
        value: What the user gave.
        choices: The names allowed.

    Returns:
        The value.

    Example:
        >>> mlsus.checks.one_of("on_error", "safe", mlsus.checks.ON_ERROR)
        'safe'
    """
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")
    return value


def batch(z: object, dim: int) -> Floats:
    """Check the shape of a batch of samples.

    Args:
        z: What the user gave: one sample a row.
        dim: The number of inputs.

    Returns:
        An ``(n, dim)`` array of floats, which may be `z` itself.

    Example:
        >>> mlsus.checks.batch([[1, 2]], dim=2)
        array([[1., 2.]])
    """
    array = np.asarray(z, dtype=float)
    if array.ndim != 2 or array.shape[1] != dim:
        raise ValueError(f"z must have shape (n, {dim}), one sample a row, not {array.shape}")
    return array


def as_values(returned: Any, count: int, source: str, remedy: str) -> Floats:
    """Read what a user's function returned as one float a sample, or raise `mlsus.ModelError`.

    Args:
        returned: What the function returned. A masked value becomes NaN.
        count: How many samples it was given.
        source: What the error calls the function.
        remedy: What the error advises if the shape is wrong.

    Returns:
        A ``(count,)`` array.

    Example:
        >>> mlsus.checks.as_values([[1], [2]], 2, "g", "return one value a row")
        array([1., 2.])
    """
    try:
        values = np.ma.filled(returned, np.nan) if np.ma.is_masked(returned) else returned
        array = np.asarray(values)
        kind = array.dtype.kind
        floats = array.astype(float) if kind in "fiuO" and returned is not None else None
    except (TypeError, ValueError):
        kind, floats = "O", None
    if floats is None:
        hint = "; failure is G <= 0, so return a margin, not True or False" if kind == "b" else ""
        raise ModelError(f"{source} must return real numbers, not {returned!r:.80}{hint}")
    if floats.shape not in {(count,), (count, 1)} and not (count == 1 and floats.shape == ()):
        raise ModelError(
            f"{source} returned shape {floats.shape} for {count} sample(s), "
            f"but must return one value a sample; {remedy}"
        )
    return floats.reshape(count)


def worker_count(name: str, value: object) -> int:
    """Check a number of workers.

    Args:
        name: What the error calls the argument.
        value: What the user gave: a count, or -1 for all cores.

    Returns:
        The count, or -1.

    Example:
        >>> mlsus.checks.worker_count("workers", -1)
        -1
    """
    if isinstance(value, Real) and value == -1:
        return -1
    try:
        return whole_number(name, value, 1, _MOST_WORKERS)
    except (TypeError, ValueError) as error:
        raise type(error)(f"{error}; -1 uses all cores") from None


def looks_void(values: Any) -> Any:
    """Whether numbers are of the kinds that files and programs write for "no value".

    Those are rows of nines, powers of ten from 1e20, and the ends of a number format's range.

    Args:
        values: A number or an array.

    Returns:
        True or False for each.

    Example:
        >>> mlsus.checks.looks_void([-999.25, 99.99, 1e30, 3.4028235e38, 2.1e11, 0]).tolist()
        [True, True, True, True, False, False]
    """
    sizes = np.abs(np.asarray(values, float))
    found = np.zeros(sizes.shape, bool)
    with np.errstate(invalid="ignore"):
        near_power = np.abs(np.log10(sizes + 1) - np.round(np.log10(sizes + 1))) < 0.005
    for place in map(tuple, np.argwhere((sizes > 99) & (near_power | (sizes > 1e36)))):
        found[place] = _is_mark(float(sizes[place]))
    return found[()]


def _is_mark(size: float) -> bool:
    if size < 9e19:
        return _NINES.fullmatch(f"{size:.7g}" if size < 1e7 else f"{size:.15g}") is not None
    mantissa = f"{size:.6e}".partition("e")[0].rstrip("0").rstrip(".")
    is_limit = any(abs(size / limit - 1) < 2e-3 for limit in _FORMAT_LIMITS)
    return is_limit or re.fullmatch(r"1|9\.99+", mantissa) is not None
