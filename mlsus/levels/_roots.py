"""Where each line starts to fail, for many lines at once."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._types import Floats, Ints

# In standard deviations. Free choices: a first stride of about the roots' spread, and no leap so
# long that it would pass over a region of failure.
_FIRST_STRIDE, _LONGEST_STEP = 0.3, 2.0
# A smooth G needs three or four secant steps. After these, every other step halves the bracket.
_SECANT_STEPS, _MOST_STEPS = 6, 60
# A secant's slope is wrong by this share for each standard deviation between its points. That is
# so where the slope changes e-fold in one, as steep as a log-normal input makes it.
_BENDING = 0.5


class Start(NamedTuple):
    """For each line, the first point to try and what is known there."""

    at: Floats
    slope: Floats  # of G along the line; NaN if unknown
    slope_doubt: Floats  # its likely relative error


def find_roots(
    g: Callable[[Floats, Ints], Floats],
    start: Start,
    limits: tuple[Floats, Floats],
    accuracy: Callable[[Floats, Ints], Floats],
    bisect: bool = False,
) -> tuple[Floats, Floats]:
    """The roots, and the slopes there, by secant steps that keep within a bracket.

    A line that fails at its lower limit has its root there; one that is safe at its upper limit
    has none, which is infinity. With `bisect` only the sign of G is used.
    """
    lowest, highest = limits
    roots, slopes = np.full(len(lowest), np.inf), np.full(len(lowest), np.nan)
    rows = np.flatnonzero(lowest < highest)
    t = np.clip(start.at, lowest, highest)[rows]
    safe, failed = np.full(len(rows), -np.inf), np.full(len(rows), np.inf)
    slope, doubt = start.slope[rows], start.slope_doubt[rows]
    last_t = last_value = t
    for step in range(_MOST_STEPS):
        if len(rows) == 0:
            break
        value = g(t, rows)
        fails = value <= 0
        safe, failed = np.where(fails, safe, t), np.where(fails, t, failed)
        with np.errstate(all="ignore"):
            if step:
                slope = (value - last_value) / (t - last_t)
            guess, middle = t - value / slope, (safe + failed) / 2
            if step:
                doubt = np.minimum(_BENDING * np.abs(guess - last_t), 1)
            usable = (slope < 0) & (slope > -np.inf) & (safe <= guess) & (guess <= failed)
            usable &= np.isfinite(guess) & (not bisect)
            allowed = accuracy(t, rows)
            # An exact 0 may be a plateau of G, so a point just before it must be safe.
            settled = usable & (value != 0) & (np.abs(guess - t) * doubt <= allowed)
        closed = failed - safe <= 2 * allowed
        at_lowest, rootless = fails & (t <= lowest[rows]), ~fails & (t >= highest[rows])
        found = np.where(usable, guess, np.where(closed, middle, np.where(fails, t, np.inf)))
        done = settled | closed | at_lowest | rootless
        found = np.where(rootless & ~settled, np.inf, np.maximum(found, lowest[rows]))
        roots[rows[done]], slopes[rows[done]] = found[done], np.where(usable, slope, np.nan)[done]
        bracketed = np.isfinite(middle)
        if step >= _SECANT_STEPS and step % 2:
            usable = np.zeros_like(usable)
        stride = min(_FIRST_STRIDE * 2**step, _LONGEST_STEP)
        blind = np.where(bracketed, middle, t + np.where(fails, -stride, stride))
        following = np.where(usable, np.clip(guess, t - _LONGEST_STEP, t + _LONGEST_STEP), blind)
        first_zero = (value == 0) & ((last_value != 0) | (step == 0))
        following = np.where(first_zero, t - allowed, following)
        following = np.clip(following, lowest[rows], highest[rows])
        rows, last_t, last_value, t, safe, failed = (
            each[~done] for each in (rows, t, value, following, safe, failed)
        )
    roots[rows] = failed
    return roots, slopes
