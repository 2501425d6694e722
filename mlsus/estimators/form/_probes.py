"""A few more calls, which test what FORM takes for granted about its design points."""

import numpy as np
from numpy.linalg import norm
from scipy.special import log_ndtr, ndtri_exp

from ..._types import Floats, Ints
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


def crossings_on_axes(surface: Surface, nearest: Point) -> Floats:
    """Points on the axes that lie across ``G = 0`` from the origin.

    Where G is the least of several margins, a gradient sees only the one that is least there. A
    margin in larger units may be least nowhere but next to its own failure set.
    """

    def points(indices: Ints) -> Floats:
        signs = (1 - 2 * (indices % 2))[:, None]
        return (abs(nearest.beta) + _PAST_BETA) * signs * axes(indices // 2, surface.dim)

    values = surface.around(np.zeros(surface.dim), points, 2 * surface.dim)
    across = np.flatnonzero(values > 0 if nearest.beta < 0 else values <= 0)
    # The deepest first, and no more than could ever be searched from.
    return points(across[np.argsort(-np.abs(values[across]), kind="stable")][:100])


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
