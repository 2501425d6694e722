"""Calls of the model far outside its usual inputs, and chains that stay in a set there."""

import warnings
from collections.abc import Callable

import numpy as np

from ..._types import Floats, Ints, Mask
from ...execution._screened import ScreenedLedger
from ...sampling._population import tuned_step
from ...sampling._shaking import Shaking

Test = Callable[[Floats], Mask]

# Shaking by this over the distance of a half-space is accepted 44% of the time.
_STEP_TIMES_DISTANCE = 1.55


def fails(values: Floats) -> Mask:
    return values <= 0


class Walker:
    """Works on one level. An error or a NaN is no failure here, and is not counted as one."""

    def __init__(
        self,
        ledger: ScreenedLedger,
        level: int,
        rng: np.random.Generator,
        beta: float,
        may_refine: bool = False,
    ) -> None:
        self.ledger, self.level, self.rng = ledger, level, rng
        self.may_refine = may_refine and ledger.levels > 1
        self.step = min(_STEP_TIMES_DISTANCE / max(beta, 1), 0.8)

    def values(self, z: Floats) -> Floats:
        """G, or NaN where the model raised."""
        ledger, failed = self.ledger, self.ledger.failed_evaluations
        try:
            with ledger.tolerating(np.nan), np.errstate(all="ignore"), warnings.catch_warnings():
                warnings.simplefilter("ignore")  # overflow out here is no news to the user
                return ledger.evaluate(z, self.level)
        finally:
            ledger.failed_evaluations = failed

    def shake(self, z: Floats, inside: Test = fails) -> Mask:
        """Move each row of `z` once, in place, if G at its candidate passes the test."""
        moved = np.zeros(len(z), dtype=bool)

        def attempt(candidates: Floats, chains: Ints | None = None) -> Mask:
            moved[:] = inside(self.values(candidates))
            z[moved] = candidates[moved]
            return moved

        Shaking().move(z, attempt, self.step, self.rng)
        return moved

    def walk(self, z: Floats, steps: int, keep: int = 1) -> Floats:
        """Shake the failures `z` in place; gives about `keep` of each chain's states, by time."""
        states = []
        for left in reversed(range(steps)):
            self.step = tuned_step(self.step, int(self.shake(z).sum()), len(z))
            if left % max(steps // keep, 1) == 0:
                states.append(z.copy())
        return np.array(states)

    def halfway_back(self, z: Floats, correlation: float, count: int) -> Floats:
        """G at `count` points for each row, which keep only a share of what made it fail."""
        noise = self.rng.standard_normal((len(z), count, z.shape[1]))
        points = correlation * z[:, None] + np.sqrt(1 - correlation**2) * noise
        return self.values(points.reshape(-1, z.shape[1])).reshape(len(z), count)
