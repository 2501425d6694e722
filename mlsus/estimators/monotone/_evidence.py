"""The evaluations of a monotone model: each is checked against the others, then put to use."""

import numpy as np
from scipy.special import ndtr, ndtri

from ..._errors import ModelError
from ..._types import Floats
from ...execution._ledger import Ledger
from ...models._model import show_input, to_physical
from ._region import Region

# G may fall by this share of its typical size where it should grow: the noise of a solver. A free
# choice.
_NOISE = 1e-6
HIGHEST = 8.0  # in standard deviations; beyond it a coordinate of the cube rounds to 1
# Where the diagonal is tried. Free choices that double, down to Phi(-10), which is below 1e-20.
_UPWARD, _DOWNWARD = (1.0, 2.0, 4.0, HIGHEST), (-1.0, -2.0, -4.0, -8.0, -10.0)
# Along the diagonal. A free choice: each costs a call and halves the bracket.
_BISECTIONS = 3


class Evidence:
    def __init__(self, ledger: Ledger, level: int, directions: Floats) -> None:
        self._ledger, self._level, self._directions = ledger, level, directions
        self.region = Region(ledger.dim)
        self.points, self.values = np.empty((0, ledger.dim)), np.empty(0)
        self.history = [(0.0, 1.0)]

    def standard(self, points: Floats) -> Floats:
        return ndtri(points) * self._directions

    def fails(self, u: Floats) -> bool:
        """Evaluate the model at a point of the cube."""
        value = float(self._ledger.evaluate(self.standard(u[None]), self._level)[0])
        self._check(u, value)
        self.points, self.values = np.vstack([self.points, u]), np.append(self.values, value)
        self.region.add(u, value <= 0)
        self.history.append((self.region.lower, self.region.upper))
        return value <= 0

    def start(self) -> None:
        """Bisect the diagonal, then move each input alone from the safe end, down and far up.

        Later points are seldom comparable and never lie in the part taken as safe. Without these
        moves a wrong direction could pass, and so could an input that fails at both its ends.
        """
        dim, safe = self.region.dim, self._bisect_diagonal()
        down, up = safe - 2.0, float(np.clip(abs(safe) + 1, 3.0, HIGHEST))
        for moved in (down, up) if dim > 1 else (up,):
            for axis in range(dim):
                self.fails(ndtr(np.where(np.arange(dim) == axis, moved, safe)))

    def _bisect_diagonal(self) -> float:
        """A place just on the safe side of G = 0, in standard deviations; 0 if there is none."""

        def fails_at(t: float) -> bool:
            return self.fails(np.full(self.region.dim, ndtr(t)))

        near, centre_fails = 0.0, fails_at(0)
        for far in _UPWARD if centre_fails else _DOWNWARD:
            if fails_at(far) != centre_fails:
                break
            near = far
        else:
            return 0.0
        for _ in range(_BISECTIONS):
            middle = (near + far) / 2
            near, far = (middle, far) if fails_at(middle) == centre_fails else (near, middle)
        return max(near, far)

    def _check(self, u: Floats, value: float) -> None:
        values = np.append(self.values, value)
        finite = np.abs(values[np.isfinite(values)])
        slack = _NOISE * np.median(finite) if len(finite) else 0.0
        side = (self.points <= u).all(axis=1).astype(int) - (self.points >= u).all(axis=1)
        with np.errstate(invalid="ignore"):
            fall = side * (self.values - value)
        # An infinity may stand for a failed evaluation, of which only the sign is known.
        crosses = (self.values <= 0) != (value <= 0)
        wrong = (crosses & (fall > 0)) | (np.isfinite(fall) & (fall > slack))
        if wrong.any():
            other = int(wrong.argmax())
            pair = [(self.points[other], float(self.values[other])), (u, value)]
            raise ModelError(self._contradiction(*pair[:: side[other]]))

    def _contradiction(self, low: tuple[Floats, float], high: tuple[Floats, float]) -> str:
        x = to_physical(self._ledger.model, self.standard(np.array([low[0], high[0]])))
        moved = np.flatnonzero(low[0] != high[0])
        suspect = f"directions[{moved[0]}]" if len(moved) == 1 else "directions"
        return (
            f"G is not monotone as directions says: it should grow from x = {show_input(x[0])} "
            f"to x = {show_input(x[1])}, but falls from {low[1]:.8g} to {high[1]:.8g}. Check "
            f"{suspect} (+1 where G grows with the input, else -1), or use subset_simulation"
        )
