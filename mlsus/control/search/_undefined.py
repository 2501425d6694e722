"""Inputs at which the model gives no value: are they likely enough to matter?"""

import numpy as np
from scipy.special import ndtr, ndtri

from ..._types import Floats
from ._walker import Walker

_CHAINS, _BURN_IN, _STEPS = 6, 15, 25  # 150 moves give the distance to about 0.3


def undefined_probability(walker: Walker, errors: Floats) -> tuple[float, Floats]:
    """Roughly, from chains that stay where the model raises, were that a half-space; and a place.

    The share of moves that stay inside gives its distance in any dimension. So does the chains'
    mean, which a small region does not mislead, but which many inputs lengthen with noise.
    """
    z = errors[np.argsort((errors**2).sum(axis=1), kind="stable")[:_CHAINS]]
    z = np.resize(z, (_CHAINS, z.shape[1]))
    for _ in range(_BURN_IN):
        walker.shake(z, np.isnan)
    stayed, total = 0, np.zeros_like(z)
    for _ in range(_STEPS):
        stayed += int(walker.shake(z, np.isnan).sum())
        total += z
    kept = np.sqrt(1 - walker.step**2)
    rate = (stayed + 0.5) / (_CHAINS * _STEPS + 1)
    by_moves = -ndtri(rate / 2) * np.sqrt((1 + kept) / (1 - kept))
    by_mean = np.linalg.norm(total / _STEPS, axis=1).min()
    distance = by_mean - 0.2 if z.shape[1] < 10 else min(by_mean, by_moves)
    return float(ndtr(-distance)), z[(z**2).sum(axis=1).argmin()]
