"""The span of a transient problem, and its steps on each level."""

import math
from dataclasses import dataclass
from typing import Any

from mlsus.checks import whole_number

from .._checks import positive

GAMMA = 1 - math.sqrt(0.5)  # of a step, the time of its first stage
MOST_STEPS = 100_000  # on the finest level; a free choice, far above what second order needs


@dataclass(frozen=True)
class Time:
    """Makes a model transient. Its boundary data and sources act from time 0.

    They stay as they are, unless they are functions of `(x, t)` or of `(x, t, w)`.

    Args:
        end: The time at which the quantity is taken, and up to which a `Peak` is sought.
        initial: The solution at time 0: a number, a function of x or a distribution.
        steps: How many on level 0. Each level has twice those of the one before, so that their
            error is in the interval, like that of the mesh.

    Example:
        >>> ten_years = fem.Time(end=10.0, initial=1.0)
    """

    end: float
    initial: Any = 0.0
    steps: int = 4

    def __post_init__(self) -> None:
        positive("the end of the time", self.end)
        object.__setattr__(self, "steps", whole_number("steps", self.steps, 1, MOST_STEPS))

    def steps_on(self, level: int) -> int:
        """The number of steps on a level.

        Args:
            level: From 0 up.

        Returns:
            ``steps * 2**level``.

        Example:
            >>> fem.Time(10.0).steps_on(3)
            32
        """
        return int(self.steps * 2**level)
