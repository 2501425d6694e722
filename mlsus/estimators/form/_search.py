"""Minimise ``|z|**2 / 2`` on ``G = 0`` by sequential quadratic programming.

The first step is that of Hasofer, Lind, Rackwitz and Fiessler; later ones learn the curvature by
limited-memory BFGS. SciPy's constrained solvers cannot step back from a NaN, and their dense
matrices are slow with a thousand inputs.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.linalg import norm

from ..._types import Floats
from ._surface import Surface

# Free choices: higher limits rescue a slow search, and spend more on a hopeless one.
_MOST_STEPS, _MOST_HALVINGS, _BISECTIONS, _MEMORY = 100, 30, 6, 10
# Distances to the surface, and angles to its normal. The looser pair serves where the error of the
# gradient leaves no step that gains. Both are free choices.
_TIGHT, _LOOSE = (1e-6, 1e-4), (1e-3, 2e-2)
_NEAR = (5e-2, 2e-2)  # from here on the gradient hardly turns; a free choice
# As a share of the distance from the origin. A free choice: far above the search's tolerance.
_SAME_POINT = 0.05
_MOST_WIDENINGS = 10  # a free choice; each leaves about half the error of the last, or less


@dataclass(frozen=True)
class Point:
    z: Floats
    value: float
    gradient: Floats

    @property
    def slope(self) -> float:
        return float(norm(self.gradient))

    @property
    def normal(self) -> Floats:
        """The unit vector along which G falls."""
        return -self.gradient / self.slope

    @property
    def beta(self) -> float:
        """The distance from the origin; negative where the origin is on the failing side."""
        return float(np.copysign(norm(self.z), self.normal @ self.z))

    def is_design_point(self, distance: float, angle: float) -> bool:
        sideways = norm(self.z - (self.normal @ self.z) * self.normal)
        on_surface = abs(self.value) <= distance * self.slope
        return bool(on_surface and sideways <= angle * max(1, abs(self.beta)))

    def is_near(self, z: Floats) -> bool:
        return bool(norm(self.z - z) <= _SAME_POINT * max(1, abs(self.beta)))


def search(surface: Surface, start: Floats, known: list[Point]) -> Point | None:
    """The design point that `start` leads to, unless it is `known` or the search fails."""
    point = _linearised(surface, *_first_point(surface, surface.begin(start), known))
    memory: list[tuple[Floats, Floats]] = []
    widenings = _MOST_WIDENINGS
    for _ in range(_MOST_STEPS):
        if widenings and point is not None and point.is_design_point(*_NEAR):
            if surface.widen(point.z, point.value, point.gradient):
                point, widenings = _linearised(surface, point.z, point.value), widenings - 1
                continue
            widenings = 0
        if point is None or point.is_design_point(*_TIGHT):
            break
        step, multiplier = _quadratic_step(point, memory)
        moved = _line_search(surface, point, step, multiplier)
        if moved is None:
            if not memory:
                break
            memory = []
        elif any(other.is_near(moved[0]) for other in known):
            return None
        else:
            previous, point = point, _linearised(surface, *moved)
            memory = _remember(memory, previous, point, multiplier) if point else []
    if point is not None:
        surface.check_gradient(point.z)
    if point is None or not point.is_design_point(*_LOOSE):
        return None
    point = Point(point.z + point.value / point.slope * point.normal, 0.0, point.gradient)
    is_new = not any(other.is_near(point.z) for other in known)
    return point if is_new and _changes_sign(surface, point) else None


def starting_points(dim: int, known: list[Point], rng: np.random.Generator) -> Iterator[Floats]:
    """The origin, the mirror image of its design point, then opposite pairs at right angles."""
    yield np.zeros(dim)
    radius = abs(known[0].beta) if known else 1.0
    if known:
        yield -known[0].z
    # Each input varies at least as it does in truth, so that other modes of failure come up.
    radius = max(radius, np.sqrt(dim))
    while True:
        for direction in np.linalg.qr(rng.standard_normal((dim, min(dim, 8))))[0].T:
            yield radius * direction
            yield -radius * direction
        radius = max(radius, 3.0) * rng.uniform(0.7, 1.4)


def _first_point(surface: Surface, start: Floats, known: list[Point]) -> tuple[Floats, float]:
    """From beyond G = 0, bisect back toward the origin, which works where G is flat too."""
    value = surface.value(start)
    if not known or (value <= 0) == (known[0].beta < 0):
        return start, value
    near, far, fails = 0.0, 1.0, value <= 0
    for _ in range(_BISECTIONS):
        middle = (near + far) / 2
        if ((trial := surface.value(middle * start)) <= 0) == fails:
            far, value = middle, trial
        else:
            near = middle
    return far * start, value


def _linearised(surface: Surface, z: Floats, value: float) -> Point | None:
    gradient = None if np.isnan(value) else surface.gradient(z, value)
    return None if gradient is None else Point(z, value, gradient)


def _quadratic_step(point: Point, memory: list[tuple[Floats, Floats]]) -> tuple[Floats, float]:
    """The step to the minimum of the quadratic model, and its multiplier for G / slope."""
    from scipy.optimize import LbfgsInvHessProduct

    to_origin, to_surface = point.z, point.normal
    if memory:
        inverse = LbfgsInvHessProduct(*map(np.array, zip(*memory, strict=True)))
        to_origin, to_surface = inverse @ to_origin, inverse @ to_surface
    multiplier = (point.value / point.slope + point.normal @ to_origin) / (
        point.normal @ to_surface
    )
    return multiplier * to_surface - to_origin, float(multiplier)


def _line_search(
    surface: Surface, point: Point, step: Floats, multiplier: float
) -> tuple[Floats, float] | None:
    """Halve `step` until a penalised distance falls; a NaN fails that test like a bad value."""
    penalty = 2 * max(abs(multiplier), abs(point.beta), 0.5) / point.slope
    merit = point.z @ point.z / 2 + penalty * abs(point.value)
    descent = min(point.z @ step - penalty * abs(point.value), 0)
    for share in 0.5 ** np.arange(_MOST_HALVINGS):
        z = point.z + share * step
        if not 1e-9 < share * norm(step) < np.inf:
            return None
        value = surface.value(z)
        enough = merit + 0.1 * share * descent
        if z @ z / 2 + penalty * abs(value) < enough:
            return z, value
        # A good step along a curved surface leaves it; step back onto it before judging.
        back = (value - (1 - share) * point.value) / point.slope
        if abs(back) < share * norm(step):
            z = z + back * point.normal
            value = surface.value(z)
            if z @ z / 2 + penalty * abs(value) < enough:
                return z, value
    return None


def _remember(
    memory: list[tuple[Floats, Floats]], old: Point, new: Point, multiplier: float
) -> list[tuple[Floats, Floats]]:
    """Add the change in the Lagrangian's gradient, if it shows a minimum's upward curvature."""
    step = new.z - old.z
    change = step + multiplier * (old.normal - new.normal)
    return [*memory, (step, change)][-_MEMORY:] if step @ change > 0.01 * (step @ step) else []


def _changes_sign(surface: Surface, point: Point) -> bool:
    """False where G only touches 0, like a square."""
    beyond, before = (surface.value(point.z + s * point.normal) for s in (5e-3, -5e-3))
    return not beyond > 0 and not before <= 0
