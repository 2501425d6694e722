"""What a run found, as plain data."""

import math
from dataclasses import dataclass, field
from enum import StrEnum

import numpy as np
from scipy.special import ndtri

from .._types import Floats, Ints
from ._distribution import Curve


class Status(StrEnum):
    """How a run ended. Each member equals its name in lower case, as text.

    Attributes:
        CONVERGED: `rel_tol` was met.
        BUDGET_EXHAUSTED: `max_calls` ran out first.
        LEVELS_EXHAUSTED: The levels are too coarse, or too irregular, for `rel_tol`.
        NOT_REACHED: No failure was found; ``interval[1]`` is an upper bound.
        NOT_CONVERGED: The method does not suit the model; the warning says why.

    Example:
        >>> mlsus.Status.CONVERGED == "converged"
        True
    """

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


@dataclass(frozen=True)
class StageSamples:
    """The samples of one stage, in the first pass through the sets."""

    inputs: Floats  # in physical units, a row each; a chain that stays put repeats its row
    values: Floats  # of G
    levels: Ints  # on which each was decided


@dataclass(frozen=True)
class Audit:
    """What refining a random few of the decided samples showed."""

    samples: int  # refined beyond the level that decided them
    changed_side: int
    errors_checked: int
    errors_above_estimate: int
    restarts: int  # times that the estimate failed, was refitted, and sampling began again
    calls: tuple[int, ...]


@dataclass(frozen=True)
class WayOfFailing:
    """A region of failure that a gap, or a criterion, sets apart from the others."""

    share: float  # of P
    inputs: tuple[int, ...]  # up to three that stand out in it
    shifts: tuple[float, ...]  # the mean of each of those, in standard deviations
    hidden: bool = False  # the wide search found it
    criterion: str | None = None


@dataclass(frozen=True)
class WideSearch:
    """What the search for other ways of failing did, and what it ruled out."""

    samples: int = 0
    spread: float = 1.0  # of their inputs, in standard deviations
    # A flat limit state with this probability or more was hit with a chance of 99.9%.
    ruled_out: float = 1.0
    calls: tuple[int, ...] = ()  # by level, the sampling of what it found included
    skipped: str | None = None  # why there was no search


@dataclass(frozen=True)
class Criterion:
    """One criterion of a system."""

    probability: float  # that it fails, whatever the others do
    interval: tuple[float, float]
    share: float  # of the system's failures, those in which it fails


PARAMETERS = ("mean", "std", "median", "log_std")


@dataclass(frozen=True)
class Sensitivity:
    """How ln P changes with a mean, in its own units, or with the logarithm of any other."""

    slope: float
    error: float  # one standard error
    step: float  # a small change of the parameter, which the report quotes


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Record:
    """The members of a `Result`."""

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
    input_columns: dict[str, tuple[int, int]] | None = None  # by name: the first, and past the last
    rel_tol: float | None = None
    seed: int | None = None
    level: int | None = None
    audit: Audit | None = None
    warnings: tuple[str, ...] = ()
    reason: str | None = None  # why `estimate` chose the method
    ways_of_failing: tuple[WayOfFailing, ...] = ()
    wide_search: WideSearch | None = None
    criteria: dict[str, Criterion] | None = None  # of a system, by name
    # Line sampling has a stage for this level and each finer one. A stage's samples are lines, and
    # its conditional probability is P on the first level, or else the ratio to the level before.
    first_level: int | None = None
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
    _slopes: Floats | None = None  # by input and parameter, the members of a `Sensitivity`
    _stage_samples: Floats | None = None  # a row each: the stage, G, the level and the inputs

    def __post_init__(self) -> None:
        for value in vars(self).values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False

    @property
    def reliability_index(self) -> float:
        """The probability as a count of standard deviations: ``P = Phi(-index)``."""
        if self.standard_design_points is not None and len(self.standard_design_points):
            # The distance itself, since the probability may have rounded to 0 or 1.
            distance = float(np.linalg.norm(self.standard_design_points[0]))
            return -distance if self.probability > 0.5 else distance
        return float(-ndtri(self.probability))

    @property
    def sensitivities(self) -> dict[str, dict[str, Sensitivity]]:
        """By input and parameter, the `slope` of ln P and its standard `error`.

        The parameters are "mean" and "std", and for what is log-normal "median" and "log_std".
        A slope is for each unit of a mean. For the others it is the change of P in percent, for
        one percent more. Each holds its partner fixed.
        """
        if self._slopes is None:
            return {}
        names = self.input_columns or (f"x[{column}]" for column in range(len(self._slopes)))
        found = {
            name: {
                parameter: Sensitivity(*row)
                for parameter, row in zip(PARAMETERS, rows, strict=True)
                if math.isfinite(row[0])
            }
            for name, rows in zip(names, self._slopes.tolist(), strict=True)
        }
        return {name: own for name, own in found.items() if own}

    @property
    def stage_samples(self) -> tuple[StageSamples, ...]:
        """With ``keep_samples=True``, the `inputs`, `values` and `levels` of each stage."""
        if (rows := self._stage_samples) is None:
            return ()
        stages = np.split(rows, np.flatnonzero(np.diff(rows[:, 0])) + 1)
        return tuple(
            StageSamples(own[:, 3:], own[:, 1], own[:, 2].astype(np.intp)) for own in stages
        )

    @property
    def design_point(self) -> Floats | None:
        """The most likely point of ``G = 0`` in physical units, if FORM found one."""
        points = self.design_points
        return points[0] if points is not None and len(points) else None
