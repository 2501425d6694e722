"""What a level asks of a stepper, and what a stepper asks of its equations.

A state is in blocks of lanes, with the rows that `equations._setting.State` lists.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from ...equations._conditions import Condition
from ...equations._space import Space
from ...mesh._components import is_component
from ...quantities._terms import Slopes, Term, Terms


class Effort(NamedTuple):
    scale: float = 1.0  # on the equations, which changes only their rounding
    careful: bool = False  # then there is one sample, in all lanes of one block


class Run(NamedTuple):
    """It lasts until the thread's next one."""

    u: np.ndarray  # NaN where there is no solution
    contrast: Callable[[], np.ndarray]  # of the solves so far; NaN where more care may help
    # Adds what the slopes by `u` mean for those by the sources; returns the last adjoint.
    back: Callable[[Slopes], np.ndarray]


class Stepper(Protocol):
    @property
    def size(self) -> int:
        """In vectors, of what one block needs."""

    def run(self, sources: np.ndarray, effort: Effort) -> Run: ...


class Solves(Protocol):
    """Of some blocks of samples."""

    @property
    def contrast(self) -> np.ndarray: ...

    def solve(self, u: np.ndarray, added: np.ndarray | None, start: np.ndarray | None) -> None:
        """Set the free rows of `u`, for its fixed ones; `added` loads may be overwritten."""

    def back(self, u: np.ndarray, slopes: Slopes) -> np.ndarray:
        """Returns the adjoint. The slopes by fixed degrees of freedom become total ones."""


class Equations(Protocol):
    size: int
    lift: Terms

    def solves(self, sources: np.ndarray, effort: Effort) -> Solves: ...


def nodal_values(space: Space, conditions: Sequence[Condition]) -> Terms:
    """From a state's row of ones to the values that the conditions have everywhere."""
    basis, terms = space.basis, []
    for condition in (own for own in conditions if own.value != 0):
        dofs = np.flatnonzero(is_component(basis, *condition.part))
        if isinstance(condition.value, str):
            source, values = space.first_source(condition.value), 1.0
        else:
            source, values = space.one, condition.known(basis.doflocs[:, dofs])
        terms.append(Term(source, dofs, basis.N, np.broadcast_to(values, (1, 1, len(dofs)))))
    return Terms(basis.N + 1, terms)
