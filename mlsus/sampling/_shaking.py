"""The default kernel: shaking, also known as the preconditioned Crank-Nicolson step."""

import numpy as np

from .._types import Floats
from ._kernel import Attempt

_LEAST_CENTRED = 10  # with fewer chains, any two would be too closely tied; a free choice
_ENTRIES_IN_CACHE = 2**14  # three arrays of these fit a second-level cache of 512 kB


class Shaking:
    """Mix each state with fresh noise, which keeps the normal law in any dimension.

    The noise is centred over the chains and rescaled. Each chain's own is still standard normal,
    but they no longer drift one way together by chance, which is up to a fifth of P's variance.
    """

    def move(self, z: Floats, attempt: Attempt, step: float, rng: np.random.Generator) -> None:
        candidates, chains = rng.standard_normal(z.shape), len(z)
        mean, scale = 0.0, step
        if chains >= _LEAST_CENTRED:
            mean, scale = candidates.sum(axis=0) / chains, step * np.sqrt(chains / (chains - 1))
        rows = max(_ENTRIES_IN_CACHE // z.shape[1], 1)
        for start in range(0, chains, rows):
            block = candidates[start : start + rows]
            block -= mean
            block *= scale
            block += np.sqrt(1 - step * step) * z[start : start + rows]
        attempt(candidates)
