"""The one result type of every estimator."""

import os
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._errors import warn
from .._types import Floats
from ._distribution import Curve
from ._record import Record
from ._report import as_html, as_text
from ._storage import read, same_contents, save

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(Record):
    """A failure probability with its error bar; `docs/results.md` explains each member.

    A number that a method cannot give is NaN, and a member that belongs to another method is None.
    """

    def cdf(self, y: ArrayLike) -> Any:
        """P(G <= y), for a number or an array within the range that the run resolved."""
        y = np.asarray(y, dtype=float)
        probability = self._resolved().cdf(y)
        self._warn_if_coarse(y)
        return probability if y.ndim else float(probability)

    def quantile(self, p: ArrayLike) -> Any:
        """The inverse of `cdf`."""
        y = self._resolved().quantile(np.asarray(p, dtype=float))
        self._warn_if_coarse(y)
        return y if y.ndim else float(y)

    def _resolved(self) -> Curve:
        if self._curve is None:
            raise ValueError(f"this {self.method} run resolved no range of the distribution of G")
        return self._curve

    def _warn_if_coarse(self, y: Floats) -> None:
        away = np.atleast_1d(y)[np.abs(np.atleast_1d(y)) > 1e-9 * np.ptp(self._resolved().y)]
        low, high = self._resolved().band(away)
        error = float(np.sqrt(high / low).max(initial=1)) - 1
        if error > 2 * max(self.rel_tol or 0, self.cov, self.discretisation_error):
            warn(
                f"Away from G = 0 the run used coarse levels, so this probability may be off by "
                f"{error:.0%}. For full accuracy move the threshold of G there, or use "
                "subset_simulation, which refines every sample."
            )

    def plot(self) -> "Figure":
        """G's tail, the calls and the inputs that drive failure; or what the method has instead."""
        from ._plots import plot_result  # matplotlib is slow to load

        return plot_result(self)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a file that `mlsus.load` reads; an existing one is replaced whole or not at all."""
        save(self, path)

    def __eq__(self, other: object) -> bool:
        return same_contents(self, other) if isinstance(other, Result) else NotImplemented

    def __repr__(self) -> str:
        return as_text(self)

    def _repr_html_(self) -> str:
        return as_html(self)


def load(path: str | os.PathLike[str]) -> Result:
    """Read a file that `Result.save` wrote."""
    return read(path, Result)
