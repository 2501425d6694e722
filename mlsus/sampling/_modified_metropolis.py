"""The modified Metropolis kernel: each input takes a Metropolis step of its own."""

import numpy as np

from .._types import Floats
from ._kernel import Attempt

# The best random-walk step for one standard normal; a wider one would move it less.
_WIDEST = 2.4


class ModifiedMetropolis:
    """Step each input under its own normal density, and offer the whole as one candidate."""

    def move(self, z: Floats, attempt: Attempt, step: float, rng: np.random.Generator) -> None:
        proposed = z + _WIDEST * step * rng.standard_normal(z.shape)
        taken = 2 * rng.standard_exponential(z.shape) > proposed * proposed - z * z
        # A candidate that equals its chain's state is not worth a call.
        chains = np.flatnonzero(taken.any(axis=1))
        if len(chains):
            attempt(np.where(taken, proposed, z)[chains], chains)
