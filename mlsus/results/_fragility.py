"""P against a load or a limit, and the value at which it meets a target."""

from dataclasses import dataclass
from numbers import Real
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from .._types import Floats
from ._record import Status
from ._result import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LARGEST_INDEX = 9.0  # P is 1e-19 there, just above where a run gives up
_BETWEEN = 64  # places on the curve from each point to the next; a free choice


class Target(NamedTuple):
    """The value that gives a probability, and its 95% interval; an end out of range is infinite."""

    probability: float
    value: float
    interval: tuple[float, float]


def target_probability(probability: float | None, index: float | None) -> float:
    if (probability is None) == (index is None):
        raise ValueError("give one target: either probability or reliability_index")
    stated = index if probability is None else probability
    if isinstance(stated, Real) and not isinstance(stated, bool):
        wanted = float(ndtr(-float(stated)) if probability is None else stated)
        if ndtr(-_LARGEST_INDEX) <= wanted <= 0.5:
            return wanted
    raise ValueError(
        f"the target must be a probability from 1e-18 to 0.5, such as 1e-6, or a "
        f"reliability_index from 0 to {_LARGEST_INDEX:g}, such as 3.8; not {stated!r:.80}"
    )


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fragility:
    """What `fragility` and `limit_for` return: P against one number. It prints as a table.

    Attributes:
        name: Of that number.
        values: Its values, from the least up.
        probabilities: P at each.
        intervals: A row ``(low, high)`` for each: 95%, for sampling and the meshes together.
        runs: The `Result` at each value that had a run of its own.
        target: Of `limit_for`: the `probability` asked for, the `value` that gives it, and that
            value's 95% `interval`.
        status: The worst `Status` of the runs.
        warnings: What they warned of.
        calls: The evaluations of all the models.
        cost: Their total, each weighted by the cost of its level.
        seed: The seed that repeats the curve.

    Example:
        >>> curve = mlsus.limit_for(mlsus.problems.linear(2, beta=3.1), 1e-3, seed=1)
        >>> low, high = curve.target.interval
        >>> curve.status, round(low), round(high)
        ('converged', 0, 0)
    """

    name: str
    values: Floats
    probabilities: Floats
    intervals: Floats
    runs: dict[float, Result]
    status: Status
    calls: int
    cost: float
    seed: int
    warnings: tuple[str, ...] = ()
    target: Target | None = None

    def value_for(
        self, probability: float | None = None, *, reliability_index: float | None = None
    ) -> Target:
        """Where the curve meets a target, which must lie within its range.

        Args:
            probability: The target.
            reliability_index: The target in standard deviations, in place of `probability`.

        Returns:
            The `probability`, the `value`, and the value's 95% `interval`.

        Example:
            >>> curve = mlsus.limit_for(mlsus.problems.linear(2, beta=3.1), 1e-3, seed=1)
            >>> round(curve.value_for(reliability_index=2.6).value, 1)
            0.5
        """
        wanted = target_probability(probability, reliability_index)
        at, (middle, low, high) = self._smooth()
        goal = ndtri(wanted)
        crossings = _crossings(at, middle - goal)
        if len(crossings) == 0:
            known = self.probabilities[self.probabilities > 0]
            span = f"{known.min():.3g} to {known.max():.3g}" if len(known) else "no probability"
            raise ValueError(
                f"the curve does not reach {wanted:.3g}: it covers {span}; add values of "
                f"{self.name} around the target"
            )
        ends = np.concatenate([crossings, _crossings(at, low - goal), _crossings(at, high - goal)])
        is_open = (low[[0, -1]] <= goal) & (goal <= high[[0, -1]])
        first, last = np.where(is_open, [-np.inf, np.inf], [ends.min(), ends.max()]).tolist()
        return Target(wanted, float(crossings[len(crossings) // 2]), (first, last))

    def _smooth(self) -> tuple[Floats, Floats]:
        """Places, and minus the index there with its band, which allows for the interpolation."""
        from scipy.interpolate import PchipInterpolator

        known = (self.probabilities > 0) & (self.probabilities < 1)
        if np.count_nonzero(known) < 2:
            return np.empty(0), np.empty((3, 0))
        values, rows = self.values[known], np.c_[self.probabilities, self.intervals][known].T
        rows = ndtri(rows).clip(-40, 40)
        steps = np.linspace(0, len(values) - 1, _BETWEEN * (len(values) - 1) + 1)
        at = np.interp(steps, np.arange(len(values)), values)
        curves = PchipInterpolator(values, rows, axis=1)(at)
        bend = np.abs(curves[0] - np.interp(at, values, rows[0]))
        if len(values) == 2:  # nothing shows how it bends, so it may lie anywhere between them
            bend = 2 * steps * (1 - steps) * np.ptp(rows[0])
        curves[1:] = curves[0] + np.array([[-1], [1]]) * np.hypot(curves[1:] - curves[0], bend)
        return at, curves

    def plot(self) -> "Figure":
        """The curve with its 95% band, and the target if there is one.

        Returns:
            A matplotlib figure.

        Example:
            >>> mlsus.limit_for(mlsus.problems.linear(2, beta=3.1), 1e-3, seed=1).plot()
            <Figure ...>
        """
        import matplotlib.pyplot as plt  # slow to load

        figure, axes = plt.subplots(figsize=(6.4, 4.4), layout="constrained")
        at, curves = self._smooth()
        axes.fill_between(at, *ndtr(curves[1:]), color="C0", alpha=0.25, lw=0, label="95% band")
        axes.plot(at, ndtr(curves[0]), color="C0")
        seen, ran = self.probabilities > 0, np.isin(self.values, list(self.runs))
        for own, marker, label in [(~ran, ".", "by shared samples"), (ran, "o", "by a whole run")]:
            axes.plot(self.values[seen & own], self.probabilities[seen & own], marker, c="C0")
            axes.lines[-1].set_label(label if (seen & own).any() else "")
        if (bounded := self.probabilities == 0).any():
            axes.plot(self.values[bounded], self.intervals[bounded, 1], "C0v", label="upper bound")
        if (target := self.target) and np.isfinite(target.value):
            bar = np.abs(np.clip(target.interval, *self.values[[0, -1]]) - target.value)[:, None]
            axes.errorbar(target.value, target.probability, xerr=bar, fmt="C3s", ms=4, capsize=4)
            axes.axhline(target.probability, color="C3", lw=0.8, label="target")
        axes.set(yscale="log", ylabel="probability of failure")
        axes.set_xlabel(self.name, parse_math=False)
        axes.set_title(self._headline() or f"Fragility ({self.status})", parse_math=False, size=10)
        axes.grid(alpha=0.3)
        axes.legend()
        return figure

    def _headline(self) -> str:
        if self.target is None:
            return ""
        wanted, value, (low, high) = self.target
        if np.isnan(value):
            return f"{self.name} for P = {wanted:.3g}: none found"
        value_text, low_text, high_text = map(self._shown, (value, low, high))
        return f"{self.name} for P = {wanted:.3g}: {value_text} (95%: {low_text} to {high_text})"

    def _shown(self, value: float) -> str:
        """With digits down to a thousandth of the curve's range, so that it can be typed back."""
        span = float(np.ptp(self.values)) if len(self.values) else 0.0
        needed = 4 + np.log10(np.abs(self.values).max() / span) if span else 5
        return f"{value:.{int(np.clip(needed, 5, 17))}g}"

    def __repr__(self) -> str:
        table = [[self.name, "probability", "95% interval", "index", ""]]
        for value, p, (low, high) in zip(
            self.values, self.probabilities, self.intervals, strict=True
        ):
            cells = [self._shown(value), f"{p:.3e}", f"{low:.2e} to {high:.2e}", f"{-ndtri(p):.3f}"]
            table.append([*cells, "run" if value in self.runs else ""])
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        return "\n".join(
            [
                self._headline() or f"fragility over {self.name}",
                f"  {self.status}; cost {self.cost:.4g} in {self.calls:,} calls; seed {self.seed}",
                "",
                *("  " + "  ".join(map(str.rjust, row, widths)).rstrip() for row in table),
                *(f"\nWarning: {warning}" for warning in self.warnings),
            ]
        )


def _crossings(at: Floats, heights: Floats) -> Floats:
    k = np.flatnonzero((heights[:-1] > 0) != (heights[1:] > 0))
    return at[k] + (at[k + 1] - at[k]) * heights[k] / (heights[k] - heights[k + 1])
