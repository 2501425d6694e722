"""A few more calls, which test what FORM takes for granted about its design points."""

import numpy as np
from numpy.linalg import norm
from scipy.special import log_ndtr, ndtri_exp

from ..._types import Floats, Ints
from ...models._model import Model, to_physical
from ._search import Point
from ._surface import Surface, axes

# How much farther out than the design point the axes are tried. A free choice: from beta = 2 on, a
# half-space that far out holds under a five-hundredth of P.
_PAST_BETA = 2.0
# The spacing is in standard deviations, as for the curvatures. Free choices; a direction costs two
# calls.
_SPACING, _MOST_DIRECTIONS = 0.05, 8
# Of the tail beyond the design point, left behind each probe. Free choices; each costs a call.
_TAIL_SHARES = (0.6, 0.4, 0.2)
# Free choices: a drop is in standard deviations along the normal, and each costs a call an angle.
_LEAST_DROP, _MOST_DROPS, _ANGLES = 0.5, 4, np.radians([20, 35, 50, 65, 80])
_WITHIN = 0.99  # of the design point's distance: beyond the search's tolerance


class OnAxes:
    """G on each axis, a little farther out than the design point.

    Where G is the least of several margins, a gradient sees only the one that is least there. A
    margin in larger units may be least nowhere but next to its own failure set.
    """

    def __init__(self, surface: Surface, nearest: Point) -> None:
        self._surface, self._radius = surface, abs(nearest.beta) + _PAST_BETA
        self._origin_fails = nearest.beta < 0
        origin, count = np.zeros(surface.dim), 2 * len(surface.main)
        self._values = surface.around(origin, self._points, count, each=True)

    def _points(self, indices: Ints) -> Floats:
        signs = (1 - 2 * (indices % 2))[:, None]
        return self._radius * signs * axes(self._surface.main[indices // 2], self._surface.dim)

    def crossings(self) -> Floats:
        """The points that lie across ``G = 0`` from the origin."""
        values = self._values
        across = np.flatnonzero(values > 0 if self._origin_fails else values <= 0)
        # The deepest first, and no more than could ever be searched from.
        return self._points(across[np.argsort(-np.abs(values[across]), kind="stable")][:100])

    def probe_drops(self, nearest: Point) -> None:
        """Look for a nearer failure toward the axes on which G is far below its tangent plane.

        A jump has no slope, and may fail only together with the inputs that do. The surface
        remembers what it was shown, so a failure here disproves the design point.
        """
        along = self._radius * np.outer(nearest.normal[self._surface.main], [1, -1]).ravel()
        drops = np.sign(nearest.beta) * (nearest.beta - along - self._values / nearest.slope)
        deepest = np.argsort(-np.nan_to_num(drops), kind="stable")[:_MOST_DROPS]
        outward = np.sign(nearest.beta) * nearest.normal
        for point in self._points(deepest[drops[deepest] > _LEAST_DROP]):
            sideways = point - (point @ outward) * outward
            if norm(sideways) > 0.1 * self._radius:
                arc = np.outer(np.cos(_ANGLES), outward)
                arc += np.outer(np.sin(_ANGLES), sideways / norm(sideways))
                self._surface.values(_WITHIN * abs(nearest.beta) * arc)


def stepped_inputs(model: Model) -> list[int]:
    """The inputs that vary, but only by jumps."""
    ramp = np.array([-8, 0.1, 0.1 + 1e-5, 8])  # off 0, where a fair coin has its jump
    low, here, near, high = to_physical(model, np.outer(ramp, np.ones(model.dim)))
    return np.flatnonzero((here == near) & (low != high)).tolist()


def is_explained(z: Floats, points: list[Point]) -> bool:
    """Whether `z` lies beyond the tangent plane at one of `points`."""
    return any((point.normal @ z <= point.beta) == (point.beta < 0) for point in points)


def is_tilted(surface: Surface, point: Point, rng: np.random.Generator) -> bool:
    """Whether long differences find so much slope in the tangent plane that P is 10% off.

    If G is rounded, short differences miss its weaker inputs, and the search ends too far out.
    """
    count = min(surface.dim - 1, _MOST_DIRECTIONS)
    if count == 0:
        return False
    spanning = np.column_stack([point.normal, rng.standard_normal((surface.dim, count))])
    offsets = _SPACING * np.linalg.qr(spanning)[0].T[1:]
    ahead, behind = surface.values(point.z + np.vstack([offsets, -offsets])).reshape(2, -1)
    slope = norm(np.nan_to_num(ahead - behind)) / (2 * _SPACING)
    tilt = slope / point.slope * np.sqrt((surface.dim - 1) / count)
    return bool((point.beta * tilt) ** 2 / 2 > 0.1)


def is_thin(surface: Surface, point: Point) -> bool:
    """Whether the failure set ends while a fifth of the tail beyond `point` is still to come."""
    if point.beta <= 0:
        return False
    depths = -ndtri_exp(np.log(_TAIL_SHARES) + log_ndtr(-point.beta))
    return any(surface.is_safe(depth * point.normal) for depth in depths)
