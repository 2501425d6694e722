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
    """A failure probability with its error bar. It prints as a report.

    A number that a method cannot give is NaN, and a member that belongs to another method is None.

    Attributes:
        probability: The estimate of ``P(G <= 0)``.
        interval: ``(low, high)``, 95%, for sampling and discretisation together: quote this.
        status: How the run ended, a `Status`.
        warnings: What the run warned of, each with its remedy.
        cov: The relative standard error of sampling (coefficient of variation).
        discretisation_error: The estimated relative error that the finest meshes leave.
        method: The name of the method that gave the answer.
        reason: Of `estimate`: why it chose that method.
        rel_tol: The tolerance that was asked for.
        seed: The seed that repeats the run.
        level: The level of a run that used only one; its error is not in the interval.
        calls: The evaluations of the model, by level.
        cost: Their total, each weighted by ``model.cost(level)``.
        failed_evaluations: How many NaNs and exceptions `on_error` decided.
        stages: For each set: its threshold, accuracy, samples, probability and calls.
        audit: What refining a random few of the decided samples showed.
        failure_samples: Up to 1,000 inputs that fail, in physical units.
        standard_failure_samples: The same, as the standard normals that a model evaluates.
        input_shifts: How far each input is from its median at failure, in standard deviations.
        input_columns: By name, each input's first column and the one past its last.
        ways_of_failing: The separate regions of failure, the likeliest first: each one's `share`
            of P, its leading `inputs` with their `shifts`, and whether it was `hidden`.
        wide_search: What the search for other ways of failing did, and what it `ruled_out`.
        criteria: Of a system, by name: each criterion's `probability`, `interval` and `share`.
        first_level: Of line sampling: the level of its first stage; each further one is finer.
        design_points: Of `form`: the most likely points of failure, one a row, nearest first.
        standard_design_points: The same, as standard normals.
        importance_factors: Of `form`: each input's share in the failure, summing to 1.
        second_order_probability: Of `form`: the probability, corrected for curvature.
        lower: Of `monotone_bounds`: a certain lower bound on the probability.
        upper: A certain upper bound.
        bounds_history: Row k holds both bounds after k calls.

    Example:
        >>> result = mlsus.subset_simulation(mlsus.problems.linear(2, beta=3.1), seed=1)
        >>> low, high = result.interval
        >>> result.status, result.warnings, round(low, 3), round(high, 3)
        ('converged', (), 0.001, 0.001)
    """

    def cdf(self, y: ArrayLike) -> Any:
        """The probability that G is at most `y`. Only at 0 does `rel_tol` apply.

        Args:
            y: A number or an array, within the range of G that the run resolved.

        Returns:
            ``P(G <= y)``, in the shape of `y`.

        Example:
            >>> result = mlsus.subset_simulation(mlsus.problems.linear(2, beta=3.1), seed=1)
            >>> round(result.cdf(3.1), 1)
            0.5
        """
        y = np.asarray(y, dtype=float)
        probability = self._resolved().cdf(y)
        self._warn_if_coarse(y)
        return probability if y.ndim else float(probability)

    def quantile(self, p: ArrayLike) -> Any:
        """The value that G stays below with probability `p`: the inverse of `cdf`.

        Args:
            p: A probability or an array of them, within the range that the run resolved.

        Returns:
            Values of G, in the shape of `p`.

        Example:
            >>> result = mlsus.subset_simulation(mlsus.problems.linear(2, beta=3.1), seed=1)
            >>> round(result.quantile(0.018))
            1
        """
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
        if error > 2 * max(self.rel_tol or 0, self.cov, np.nan_to_num(self.discretisation_error)):
            warn(
                f"Away from G = 0 the run used coarse levels, so this probability may be off by "
                f"{error:.0%}. For full accuracy move the threshold of G there, or use "
                "subset_simulation, which refines every sample."
            )

    def plot(self) -> "Figure":
        """G's tail, the calls and the inputs that drive failure; or what the method has instead.

        Returns:
            A matplotlib figure; its ``savefig`` writes it to a file.

        Example:
            >>> result = mlsus.subset_simulation(mlsus.problems.linear(2, beta=3.1), seed=1)
            >>> result.plot()
            <Figure ...>
        """
        from ._plots import plot_result  # matplotlib is slow to load

        return plot_result(self)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a file that `mlsus.load` reads; an existing one is replaced whole or not at all.

        Args:
            path: Where to write. The file is a NumPy archive, with no pickle in it.

        Example:
            >>> mlsus.form(mlsus.problems.linear(2, beta=3.1)).save("result.npz")
        """
        save(self, path)

    def __eq__(self, other: object) -> bool:
        return same_contents(self, other) if isinstance(other, Result) else NotImplemented

    def __repr__(self) -> str:
        return as_text(self)

    def _repr_html_(self) -> str:
        return as_html(self)


def load(path: str | os.PathLike[str]) -> Result:
    """Read a file that `Result.save` wrote.

    Args:
        path: The file. One that is damaged, or of a later version, is refused.

    Returns:
        The `Result`, equal to the one that was saved.

    Example:
        >>> result = mlsus.form(mlsus.problems.linear(2, beta=3.1))
        >>> result.save("result.npz")
        >>> mlsus.load("result.npz") == result
        True
    """
    return read(path, Result)
