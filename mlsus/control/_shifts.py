"""The mean of the inputs given failure, with the noise taken out that gradients show to be noise.

By the divergence theorem that mean is a sum of gradients on G = 0, so it lies in their span. A
sample mean also has noise in every other direction, which among many inputs outweighs the rest.
"""

from contextlib import suppress

import numpy as np

from .._types import Floats
from ..execution._ledger import GRADIENT_PRICE, Ledger, OutOfCalls
from ..models._gradients import GradientError

# Free choices: more gradients span more of the mean, and leave more of the noise.
_GRADIENTS = 32
_SHARE_OF_COST = 0.01  # of the run, which decides the level of the gradients


def denoised(shifts: Floats, noise: float, failures: Floats, ledger: Ledger) -> Floats:
    """Shrink what lies outside the gradients' span by the share of it that `noise` explains.

    This is the rule of James and Stein: where the span is poor, little is taken away.
    """
    prices = _GRADIENTS * GRADIENT_PRICE * ledger.unit_costs
    affordable = np.flatnonzero((prices <= _SHARE_OF_COST * ledger.cost) & (ledger.calls > 0))
    worth_it = ledger.has_gradients and ledger.dim > 2 * _GRADIENTS and np.isfinite(noise)
    if not (worth_it and len(affordable) and len(failures)):
        return shifts
    rows = np.unique(np.linspace(0, len(failures) - 1, _GRADIENTS).astype(int))
    found = None
    with suppress(OutOfCalls, GradientError):  # the probability is known by now, and is kept
        found = ledger.attempt_gradient(failures[rows], int(affordable[-1]))
    if found is None:
        return shifts
    lengths = np.linalg.norm(found[1], axis=1, keepdims=True)
    _, sizes, axes = np.linalg.svd(found[1] / np.where(lengths, lengths, 1), full_matrices=False)
    span = axes[sizes > 1e-8 * sizes[0]]  # the others are rounding
    outside = shifts - (span @ shifts) @ span
    expected, seen = (ledger.dim - len(span) - 2) * noise**2, outside @ outside
    return shifts - outside * (expected / seen if seen > expected else 1.0)
