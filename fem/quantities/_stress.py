"""A component of stress, or von Mises' stress: at a point, or the largest in a region."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import NamedTuple, Protocol

import numpy as np
from skfem import Basis

from mlsus.checks import flag, one_of

from ..mesh._regions import Region, cells_of
from ..mesh.cells._geometry import corners
from ._linear import cells_around
from ._quantity import Quantity, Setting
from ._terms import Slopes, Term, Terms

COMPONENTS = ("xx", "yy", "zz", "xy", "xz", "yz")
_CELLS_AT_ONCE = 4096  # a free choice, for arrays of some megabytes
_ROOT_3 = np.sqrt(3)
# Von Mises' stress is the length of these sums of the components; in 2-D, of the first three.
_VON_MISES = np.array(
    [
        [0.5, 0.5, -1, 0, 0, 0],
        [_ROOT_3 / 2, -_ROOT_3 / 2, 0, 0, 0, 0],
        *(_ROOT_3 * np.eye(6)[3:]),
    ]
)


class Law(Protocol):
    def stresses(self, basis: Basis, local: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """For a modulus of 1: by component, shape function, cell and point."""


@dataclass(frozen=True)
class Stress(Quantity):
    """The stress in a model of `elasticity`; tension is positive.

    At a sharp corner stress has no limit, and the model warns of that when it is made.

    Args:
        component: "von_mises", or "xx", "yy", "zz", "xy", "xz" or "yz". In 2-D "zz" is the
            stress across the plane, and around an axis it is the hoop stress.
        point: Where to take it. Without one it is the largest in `region`.
        region: A subdomain's name, or a predicate on centroids; by default the whole mesh. With
            a `point` on the border between layers, it says which of them is meant.
        least: Whether to take the least in place of the largest, as for a compression.

    Example:
        >>> peak = fem.Stress("von_mises", region="weld")
        >>> at_the_hole = fem.Stress("xx", point=(0.0, 10.0))
    """

    component: str = "von_mises"
    _: KW_ONLY
    point: Sequence[float] | None = None
    region: Region | None = None
    least: bool = False
    _law: Law | None = field(default=None, repr=False)
    needs_gauge = True
    needs_forms = True

    def __post_init__(self) -> None:
        one_of("the component of a Stress", self.component, ("von_mises", *COMPONENTS))
        flag("least", self.least)

    def gauge(self, setting: Setting) -> "Extreme":
        basis, mesh = setting.basis, setting.basis.mesh
        if self._law is None:
            raise TypeError("a Stress needs the law of the material, so use it in fem.elasticity")
        if mesh.dim() == 2 and self.component in ("xz", "yz"):
            raise ValueError(f"there is no stress {self.component!r} in 2-D")
        if self.component == "von_mises":
            sums = _VON_MISES[: 3 if mesh.dim() == 2 else 5]
        else:
            sums = np.eye(6)[[COMPONENTS.index(self.component)]]
        cells, local, places, share = self._places(basis)
        terms, first = [], setting.first_source("young")
        for start in range(0, len(cells), _CELLS_AT_ONCE):
            own = slice(start, start + _CELLS_AT_ONCE)
            stresses = self._law.stresses(
                basis, local[:, own] if local.ndim == 3 else local, cells[own]
            )
            values = share * np.einsum("ms,sjcp->pmjc", sums, stresses)
            rows = places[:, None, own] * len(sums) + np.arange(len(sums))[:, None]
            terms.append(
                Term(
                    first + cells[own],
                    rows.reshape(-1, rows.shape[-1]),
                    basis.element_dofs[:, cells[own]],
                    values.reshape(-1, *values.shape[2:]),
                )
            )
        every = corners(mesh, cells).swapaxes(1, 2).reshape(mesh.dim(), -1)
        at = every if self.point is None else np.array([self.point]).T
        sign = -1.0 if self.least and self.point is None else 1.0
        return Extreme(Terms(at.shape[1] * len(sums), terms), len(sums), sign, at)

    def _places(self, basis: Basis) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
        """Cells, points in them, the reading that each adds to, and by what share."""
        cells, count = cells_of(basis.mesh, self.region), len(basis.mesh.t)
        if self.point is None:  # stress is about linear in a cell, and so largest at a corner
            places = np.arange(len(cells) * count).reshape(-1, count).T
            return cells, basis.mesh.refdom.p, places, 1.0
        around, local = cells_around(basis, self.point)
        if not (own := np.isin(around, cells)).any():
            raise ValueError(f"the point {self.point} is not in the region {self.region!r:.80}")
        return around[own], local[:, own, None], np.zeros((1, own.sum()), int), 1 / own.sum()


def has_stress(quantity: Quantity) -> bool:
    return any(isinstance(part, Stress) for part in quantity.simplest())


class Extreme(NamedTuple):
    """The largest of some readings, each of them a sum or the length of several."""

    terms: Terms
    sums: int
    sign: float
    places: np.ndarray  # the coordinates of each

    def readings(self, sources: np.ndarray, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Their sizes, of which the largest counts, and their sums."""
        sums = self.terms.apply(sources, u).reshape(len(u), -1, self.sums, u.shape[-1])
        sizes = sums[:, :, 0] ** 2 if self.sums > 1 else sums[:, :, 0]
        for k in range(1, self.sums):
            sizes += sums[:, :, k] ** 2
        return self.sign * (np.sqrt(sizes) if self.sums > 1 else sizes), sums

    def read(self, sources: np.ndarray, u: np.ndarray) -> np.ndarray:
        return np.asarray(self.sign * self.readings(sources, u)[0].max(axis=1))

    def back(self, sources: np.ndarray, u: np.ndarray, seed: np.ndarray, slopes: Slopes) -> None:
        sizes, sums = self.readings(sources, u)
        blocks, lanes = np.indices(seed.shape)
        place = sizes.argmax(axis=1)
        own, size = sums[blocks, place, :, lanes], abs(sizes[blocks, place, lanes])[..., None]
        sums[:] = 0.0
        unit = own / np.where(size > 0, size, 1) if self.sums > 1 else 1.0
        sums[blocks, place, :, lanes] = seed[..., None] * unit
        self.terms.back(sources, u, sums.reshape(len(u), -1, u.shape[-1]), slopes)
