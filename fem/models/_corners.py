"""Whether the largest stress is at a corner, where it grows with each level and has no limit."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree
from skfem import ElementVector

from ..equations._problem import FormProblem
from ..mesh._hierarchy import MeshHierarchy
from ..mesh.curved._mesh import for_degree
from ..mesh.elements._kinds import degree_of, lagrange
from ..quantities._stress import Extreme
from ..solvers._choice import build_level
from ..solvers._level import Level

# A stress that converges changes by at most half as much on each level, and at a corner by more
# each time. The bounds between the two, and on a growth that matters, are free choices.
_UNSETTLED, _LEAST_GROWTH = 0.85, 0.015
_LEVELS_AHEAD = 3  # a lesser peak counts if it would be the largest so many levels on
_MOST_UNKNOWNS = 150_000  # on the third level; beyond, the look would not be early
_CHEAP = 20_000  # unknowns, up to which a second look takes a further level; a free choice


def quadratic(problem: FormProblem, meshes: MeshHierarchy) -> tuple[FormProblem, MeshHierarchy]:
    """The same solid with P2 elements. With P1 a stress takes many levels to show what it is."""
    element = ElementVector(lagrange(meshes.coarsest, 2))
    first, *finer = (for_degree(mesh, 2) for mesh in (meshes.coarsest, *meshes.finer))
    return replace(problem, element=element), replace(meshes, coarsest=first, finer=tuple(finer))


def corner_caveats(
    problem: FormProblem,
    meshes: MeshHierarchy,
    level: Callable[[int], Level],
    from_finest: bool,
    x: np.ndarray,
) -> tuple[str, ...]:
    """From the sample `x` on three levels; the finest that are small, or else the first."""
    small = _levels_up_to(_MOST_UNKNOWNS, problem, meshes)
    if len(small) < 3:
        return ()
    three = small[-3:] if from_finest else small[:3]
    if not (found := _growing([level(k) for k in three], x)):
        return ()
    # A sound stress grows too while the cells are too stiff for it, so look again more sharply.
    sharper = quadratic(problem, meshes)
    again = max(
        _levels_up_to(_MOST_UNKNOWNS, *sharper)[: three[-1] + 1],
        _levels_up_to(_CHEAP, *sharper)[: three[-1] + 2],
    )
    if len(again) < 3 or (degree_of(problem.element) == 2 and again[-3:] == three):
        return found
    return _growing([build_level(*sharper, k) for k in again[-3:]], x)


def _levels_up_to(unknowns: int, problem: FormProblem, meshes: MeshHierarchy) -> list[int]:
    return [k for k, size in enumerate(meshes.sizes) if size.unknowns(problem.element) <= unknowns]


def _growing(levels: Sequence[Level], x: np.ndarray) -> tuple[str, ...]:
    peaks = zip(*(_peaks(level, x) for level in levels), strict=True)
    return tuple(dict.fromkeys(filter(None, (_caveat(*own) for own in peaks))))


def _peaks(level: Level, x: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """For each stress that the level reads: its places, and the largest value at each."""
    sources, answers = level.one_sample(x)
    found, gauges = [], list(level.gauges(sources))
    for gauge in gauges:
        gauges += getattr(gauge, "parts", ())
        if isinstance(gauge, Extreme):
            places, own = np.unique(gauge.places.T, axis=0, return_inverse=True)
            values = np.full(len(places), -np.inf)
            np.maximum.at(values, own.ravel(), gauge.readings(sources, answers.u)[0][0, :, 0])
            found.append((places, abs(values) if len(places) == 1 else values))
    return found


def _caveat(*peaks: tuple[np.ndarray, np.ndarray]) -> str | None:
    places, largest = peaks[0][0], peaks[2][1].max()
    nearest = [KDTree(own).query(places) for own, _ in peaks]
    first, second, third = (values[at] for (_, values), (_, at) in zip(peaks, nearest, strict=True))
    with np.errstate(all="ignore"):
        grows = (third - second > _UNSETTLED * (second - first)) & (first > 0)
        grows &= np.minimum(third / second, second / first) > 1 + _LEAST_GROWTH
        grows &= third * np.minimum(third / second, second / first) ** _LEVELS_AHEAD >= largest
    grows &= (third > largest / 2) & (nearest[2][0] <= 1e-9 * np.ptp(peaks[2][0], axis=0).max())
    if not grows.any():
        return None
    at = int(np.where(grows, third, -np.inf).argmax())
    where = ", ".join(f"{coordinate:.6g}" for coordinate in places[at])
    return (
        f"The stress at ({where}) grows with each level ({first[at]:.4g}, {second[at]:.4g}, "
        f"{third[at]:.4g}), as at a sharp corner, the end of a support or a polygon that stands "
        "for a curve. There it has no limit, and neither has P. Round the corner with a "
        "second-order mesh, or take the stress in a region or at a point away from it."
    )
