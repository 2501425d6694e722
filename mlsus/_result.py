"""The one result type of every estimator."""

import os
from dataclasses import dataclass, field
from enum import StrEnum
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from ._audit import Audit
from ._distribution import Curve
from ._types import Floats

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class AccuracyWarning(UserWarning):
    """A result is less accurate than was asked; the message gives the remedy."""


class Status(StrEnum):
    CONVERGED = "converged"
    BUDGET_EXHAUSTED = "budget_exhausted"
    LEVELS_EXHAUSTED = "levels_exhausted"
    NOT_REACHED = "not_reached"
    NOT_CONVERGED = "not_converged"

    def __repr__(self) -> str:
        return repr(self.value)


@dataclass(frozen=True)
class Stage:
    """One set ``G <= threshold``, and the work that it took."""

    threshold: float
    accuracy: float  # in the units of G; 0 on a fixed level
    samples: int
    conditional_probability: float
    acceptance_rate: float | None  # None where no chain ran
    autocorrelation_factor: float  # the variance is 1 + this times that of independent samples
    calls: tuple[int, ...]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """A failure probability with its error bar; `docs/results.md` explains each member.

    A number that a method cannot give is NaN, and a member that belongs to another method is None.
    """

    method: str
    probability: float
    cov: float
    discretisation_error: float
    interval: tuple[float, float]
    status: Status
    calls: tuple[int, ...]
    cost: float
    failure_samples: Floats
    stages: tuple[Stage, ...] = ()
    failed_evaluations: int = 0
    standard_failure_samples: Floats | None = None  # the same samples, as standard normals
    input_shifts: Floats | None = None  # the mean of each input's normal score, given failure
    rel_tol: float | None = None
    seed: int | None = None
    level: int | None = None
    audit: Audit | None = None
    warnings: tuple[str, ...] = ()
    # FORM. The points are rows, the nearest to the origin first.
    design_points: Floats | None = None
    standard_design_points: Floats | None = None
    importance_factors: Floats | None = None
    second_order_probability: float | None = None
    # Monotone bounds. Row k of the history holds both bounds after k calls.
    lower: float | None = None
    upper: float | None = None
    bounds_history: Floats | None = None
    _curve: Curve | None = field(default=None)

    def __post_init__(self) -> None:
        for value in vars(self).values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False

    @property
    def reliability_index(self) -> float:
        if self.standard_design_points is not None and len(self.standard_design_points):
            # The distance itself, since the probability may have rounded to 0 or 1.
            distance = float(np.linalg.norm(self.standard_design_points[0]))
            return -distance if self.probability > 0.5 else distance
        return float(-ndtri(self.probability))

    @property
    def design_point(self) -> Floats | None:
        """The most likely point of ``G = 0`` in physical units, if FORM found one."""
        points = self.design_points
        return points[0] if points is not None and len(points) else None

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
        from ._outcome import warn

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
        from ._plots import plot_result

        return plot_result(self)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a file that `mlsus.load` reads; an existing one is replaced whole or not at all."""
        from ._storage import save

        save(self, path)

    def __eq__(self, other: object) -> bool:
        from ._storage import same_contents

        return same_contents(self, other) if isinstance(other, Result) else NotImplemented

    def __repr__(self) -> str:
        from ._report import as_text

        return as_text(self)

    def _repr_html_(self) -> str:
        from ._report import as_html

        return as_html(self)
