"""Proposals for chains that roam over many orders of magnitude of probability.

Far in the tail the inputs are larger than standard normals. Shaking pulls them back toward the
origin, so that only short steps pass. These proposals shake about a normal law as wide as the
samples at that depth, and the acceptance ratio makes up for the difference.
"""

import numpy as np

from ..._types import Floats, Ints, Mask

# The best step depends on the depth, but two different steps are never each other's way back in
# many dimensions. So a move takes the step of a random depth nearby, which the way back can too. In
# ln P; a free choice: a wider blur is refused less often, but fits the step less well.
_BLUR = 5.0
# The target is near the 0.44 that suits a random walk. The phantom moves steady the rate where
# moves are few; a free choice.
_ACCEPTANCE, _PHANTOM_MOVES = 0.4, 30


class Proposals:
    """A step and a variance for each of several depths, -ln P."""

    def __init__(self, depths: Floats, steps: Floats, variances: Floats) -> None:
        self._borders = (depths[1:] + depths[:-1]) / 2
        self._steps, self._variances = np.minimum(steps, 1), variances
        self._made, self._accepted = np.zeros((2, len(depths)), dtype=np.intp)

    def draw(
        self, z: Floats, depth: Floats, rng: np.random.Generator
    ) -> tuple[Floats, Floats, Floats]:
        """Candidates, the depths whose settings made them, and ln of their normal density ratio."""
        aim = depth + _BLUR * rng.standard_normal(len(z))
        setting = self._setting(aim)
        step, variance = self._steps[setting], self._variances[setting]
        candidates = rng.standard_normal(z.shape)
        candidates *= (step * np.sqrt(variance))[:, None]
        candidates += np.sqrt(1 - step * step)[:, None] * z
        growth = np.einsum("ni,ni->n", candidates, candidates) - np.einsum("ni,ni->n", z, z)
        return candidates, aim, growth * (1 / variance - 1) / 2

    @staticmethod
    def way_back(aim: Floats, depth: Floats, new_depth: Floats) -> Floats:
        """ln of how much likelier the same aim is from the candidate's depth."""
        return ((aim - depth) ** 2 - (aim - new_depth) ** 2) / (2 * _BLUR**2)

    def count(self, aim: Floats, accepted: Mask) -> None:
        setting = self._setting(aim)
        self._made += np.bincount(setting, minlength=len(self._made))
        self._accepted += np.bincount(setting[accepted], minlength=len(self._made))

    def tune(self) -> None:
        """Called between batches alone, so that each batch's chains keep their law."""
        # Few sweeps run, so go all the way: where a step is too long, acceptance is inverse to it.
        rate = (self._accepted + _PHANTOM_MOVES * _ACCEPTANCE) / (self._made + _PHANTOM_MOVES)
        self._steps = np.clip(self._steps * rate / _ACCEPTANCE, 1e-12, 1)
        self._made[:] = self._accepted[:] = 0

    def _setting(self, aim: Floats) -> Ints:
        return np.searchsorted(self._borders, aim)
