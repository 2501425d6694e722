"""The slopes of ln P for a field, from gradients of G at a few failures.

A field's score is a sum over its inputs, and so has the noise of them all. Instead, if a change
moves the inputs at the speed u, the limit state moves along a direction d at the speed
``q = u.n / d.n``, where n is its normal. By the divergence theorem the slope of ln P is the mean
of ``q z.d - dq/dd`` over the failures. The turning of n along d is left out.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ..._types import Floats
from ...execution._ledger import GRADIENT_PRICE, Ledger, OutOfCalls
from ...models._gradients import GradientError

_GRADIENTS, _LEAST = 32, 5  # free choices: the first gives a slope to about 5%
# Of the run's cost, for gradients on the finest level that it pays for; and on the coarsest.
_SHARE_OF_COST, _MOST_OF_COST = 0.04, 0.1
_ALIKE = 0.3  # a cosine between normals, above which two failures are of one region


class Normals(NamedTuple):
    z: Floats
    normals: Floats  # toward failure, each of length 1 along its direction
    directions: Floats
    level: int
    doubt: float  # relative: how far that level's limit state is from where the failures lie

    def slope(self, columns: slice, shift: Floats | None = None) -> tuple[float, float]:
        """With its error: for a `shift` of these inputs, or else for stretching them."""
        depths, normals = (self.z * self.directions).sum(axis=1), self.normals[:, columns]
        if shift is None:
            speeds = depths[:, None] * self.z[:, columns] - self.directions[:, columns]
        else:
            speeds = depths[:, None] * shift
        each = (speeds * normals).sum(axis=1)
        # Twice the variance, since failures of one chain or one line are alike; and Student's.
        error = np.hypot(each.std(ddof=1) * np.sqrt(2 / (len(each) - 3)), self.doubt * each.mean())
        return float(each.mean()), float(error)


def normals_at(failures: Floats, ledger: Ledger) -> Normals | None:
    """None if the model has no gradients, they cost too much, or they point to no region."""
    shares = _GRADIENTS * GRADIENT_PRICE * ledger.unit_costs / max(ledger.cost, 1e-300)
    used = np.flatnonzero((ledger.calls > 0) & (shares <= _MOST_OF_COST))
    if not ledger.has_gradients or len(used) == 0 or len(failures) < _LEAST:
        return None
    level, found = int(max(used[shares[used] <= _SHARE_OF_COST], default=used[0])), None
    z = failures[np.unique(np.linspace(0, len(failures) - 1, _GRADIENTS).astype(int))]
    with suppress(OutOfCalls, GradientError):  # the probability is known by now, and is kept
        found = ledger.attempt_gradient(z, level)
    if found is None or not (lengths := np.linalg.norm(found[1], axis=1)).all():
        return None
    normals = -found[1] / lengths[:, None]
    # The others' normals alone, or the direction would share the sample's own noise.
    alike = (np.einsum("ni,mi->nm", normals, normals) > _ALIKE) & ~np.eye(len(z), dtype=bool)
    if not alike.any(axis=1).all():
        return None
    directions = np.einsum("nm,mi->ni", alike, normals)
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    along = (normals * directions).sum(axis=1)
    # Beyond a flat limit state, the mean failure lies deep by one over its distance.
    distance = max(float((z * directions).sum(axis=1).mean()), 1.0)
    moved = float(np.mean(-found[0] / lengths / along)) - 1 / distance
    doubt = np.hypot(moved / distance, 0.25 / distance**2)
    return Normals(z, normals / along[:, None], directions, level, float(doubt))
