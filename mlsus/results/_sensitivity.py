"""Which inputs a report or a plot should name."""

import numpy as np
from scipy.special import ndtri

from .._types import Floats, Ints
from ._record import Record

MOST_SHOWN = 10  # a free choice: what can be read at a glance
# The chance of naming any input that has no shift. A free choice: less hides weak inputs.
_FALSE_ALARM = 0.01
# In standard deviations. A free choice, well above the 1 of an input that plays no part.
_WIDE = 1.5


def shift_errors(result: Record) -> Floats:
    """The standard errors of `input_shifts`.

    Failure samples are correlated or weighted, so count as many as would give Monte Carlo the
    same error in P.
    """
    assert result.input_shifts is not None
    z, spread = result.standard_failure_samples, np.ones(len(result.input_shifts))
    if z is not None and len(z):
        spread = np.maximum(z.std(axis=0), 1)  # wider where failure lies on both sides
    if not (0 < result.cov < np.inf and result.probability < 1):
        return spread * np.inf
    return spread * result.cov / np.sqrt(1 - result.probability)


def shifted_inputs(result: Record) -> Ints:
    """The inputs whose mean given failure stands above noise, the largest shift first."""
    if result.input_shifts is None:
        return np.empty(0, dtype=np.intp)
    sizes = np.abs(result.input_shifts)
    noise = -ndtri(_FALSE_ALARM / (2 * len(sizes))) * shift_errors(result)
    order = np.argsort(-sizes, kind="stable")
    return order[sizes[order] > noise[order]]


def two_sided_inputs(result: Record) -> dict[int, float]:
    """The spread of each input that fails when far out either way, which its mean would hide."""
    z = result.standard_failure_samples
    if result.input_shifts is None or z is None or len(z) == 0:
        return {}
    spread = z.std(axis=0)
    wide = np.flatnonzero(spread - 2 * shift_errors(result) > _WIDE)
    return {int(i): float(spread[i]) for i in wide[np.argsort(-spread[wide])]}


def leading_inputs(result: Record) -> Ints:
    """The inputs with the largest importance factors, the largest first."""
    assert result.importance_factors is not None
    return np.argsort(-result.importance_factors, kind="stable")[:MOST_SHOWN]
