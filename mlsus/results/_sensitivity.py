"""Which inputs a report or a plot should name, and by what names. A field counts as one."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from .._types import Floats, Ints
from ._record import PARAMETERS, Record, Sensitivity

MOST_SHOWN = 10  # a free choice: what can be read at a glance
# The chance of naming any input that has no shift. A free choice: less hides weak inputs.
_FALSE_ALARM = 0.01
# In standard deviations. A free choice, well above the 1 of an input that plays no part.
_WIDE = 1.5


class Named(NamedTuple):
    """A result's inputs, in the order of their columns."""

    starts: Ints
    sizes: Ints
    given: list[str] | None

    @classmethod
    def of(cls, result: Record, dim: int) -> "Named":
        if not result.input_columns:
            return cls(np.arange(dim), np.ones(dim, dtype=np.intp), None)
        starts, stops = np.array(list(result.input_columns.values())).T
        return cls(starts, stops - starts, list(result.input_columns))

    def name(self, index: int) -> str:
        return self.given[index] if self.given else f"x[{index}]"

    def column_name(self, column: int) -> str:
        index = int(np.searchsorted(self.starts, column, side="right")) - 1
        term = f" (term {column - self.starts[index] + 1})" if self.sizes[index] > 1 else ""
        return self.name(index) + term

    def sums(self, by_column: Floats) -> Floats:
        return np.add.reduceat(by_column, self.starts)


class Shift(NamedTuple):
    """In standard deviations. That of a field is a distance, and has no sign."""

    name: str
    size: float
    error: float
    is_field: bool


def shift_errors(result: Record) -> Floats:
    """The standard errors of `input_shifts`.

    Failure samples are correlated or weighted, so count as many as would give Monte Carlo the
    same error in P.
    """
    assert result.input_shifts is not None
    z, spread = result.standard_failure_samples, np.ones(len(result.input_shifts))
    if z is not None and len(z):
        spread = np.maximum(z.std(axis=0), 1)  # wider where failure lies on both sides
    if not (0 < result.cov < np.inf and result.probability < 1):
        return spread * np.inf
    return spread * result.cov / np.sqrt(1 - result.probability)


def _beyond_chance(count: int) -> float:
    """In standard errors."""
    return float(-ndtri(_FALSE_ALARM / (2 * count)))


def shifted_inputs(result: Record) -> list[Shift]:
    """The inputs whose mean given failure stands above noise, the largest shift first."""
    if (shifts := result.input_shifts) is None:
        return []
    named, errors = Named.of(result, len(shifts)), shift_errors(result)
    clear = np.where(np.abs(shifts) > _beyond_chance(len(shifts)) * errors, shifts, 0)
    is_field, errors = named.sizes > 1, errors[named.starts]
    sizes = np.where(is_field, np.sqrt(named.sums(clear**2)), clear[named.starts])
    if result._slopes is not None:
        # The slope by a field's spread is about its squared shift, that of its weak terms included.
        slope, error, _ = np.fmax(result._slopes[:, 1], result._slopes[:, 3]).T
        known = is_field & (slope > _beyond_chance(len(slope)) * error)
        sizes[known] = np.sqrt(slope[known])
        errors[known] = error[known] / (2 * sizes[known])
    order = np.argsort(-np.abs(sizes), kind="stable")[: np.count_nonzero(sizes)]
    return [Shift(named.name(i), sizes[i], errors[i], is_field[i]) for i in order]


def two_sided_inputs(result: Record) -> dict[str, float]:
    """The spread of each input that fails when far out either way, which its mean would hide."""
    z = result.standard_failure_samples
    if result.input_shifts is None or z is None or len(z) == 0:
        return {}
    spread, named = z.std(axis=0), Named.of(result, z.shape[1])
    wide = np.flatnonzero(spread - 2 * shift_errors(result) > _WIDE)
    return {named.column_name(i): float(spread[i]) for i in wide[np.argsort(-spread[wide])]}


def importances(result: Record) -> tuple[Named, Floats, Ints]:
    """The inputs, their importance factors, and those with the largest in order."""
    assert result.importance_factors is not None
    named = Named.of(result, len(result.importance_factors))
    factors = named.sums(result.importance_factors)
    return named, factors, np.argsort(-factors, kind="stable")[:MOST_SHOWN]


def clear_sensitivities(result: Record) -> dict[str, dict[str, Sensitivity]]:
    """Of the inputs with a slope above noise, those whose spread matters most first.

    Each has one pair of parameters: the median and log_std where there are such.
    """
    if (table := result._slopes) is None:
        return {}
    first = 2 * np.isfinite(table[:, 3, 0])
    pairs = table[np.arange(len(table))[:, None], first[:, None] + [0, 1]]
    is_clear = np.abs(pairs[..., 0]) > _beyond_chance(2 * len(table)) * pairs[..., 1]
    clear = np.flatnonzero(is_clear.any(axis=1))
    named = Named.of(result, len(table))
    return {
        named.name(i): {
            PARAMETERS[first[i] + k]: Sensitivity(*pairs[i, k])
            for k in (0, 1)
            if np.isfinite(pairs[i, k, 0])
        }
        for i in clear[np.argsort(-pairs[clear, 1, 0], kind="stable")][:MOST_SHOWN]
    }


def step_text(parameter: str, own: Sensitivity) -> str:
    return f"mean +{own.step:g}" if parameter == "mean" else f"{parameter} +{own.step:.0%}"
