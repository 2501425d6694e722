"""The solution of a problem that is solved first, as sources for the one that follows."""

import numpy as np

from ..quantities._gauge import Sum
from ..quantities._terms import Term, Terms
from ._guard import Guard
from ._solver import Ask, Solver
from ._sources import Sources


class Upstream:
    """Its derivatives are those of one more quantity: the solution, weighted by more sources."""

    def __init__(self, guard: Guard, sources: Sources, dofs: int) -> None:
        assert isinstance(guard.solver, Solver)
        self._guard, self._sources, self._dofs = guard, sources, np.arange(dofs)
        self._rows = slice(sources.one + 1, sources.one + 1 + dofs)
        self.end = self._rows.stop
        weighted = Term(sources.rows + self._dofs, 0, self._dofs, np.ones((1, 1, dofs)))
        guard.solver.gauges, guard.solver.sums = [Sum(Terms(1, [weighted]))], None
        sources.rows += dofs

    def fill(self, sources: np.ndarray) -> None:
        own = self._sources.completed(sources)
        found = self._guard.answers(own, own[:, 0].size, Ask(False, True))
        sources[:, self._rows] = np.nan if found.u is None else found.u[:, : len(self._dofs)]
        sources[:, self._sources.one][found.contrast == 0] = np.nan

    def back(self, sources: np.ndarray, slopes: np.ndarray) -> None:
        own, one = self._sources.completed(sources), self._sources.one
        own[:, -len(self._dofs) :] = slopes[:, self._rows]
        found = self._guard.answers(own, own[:, 0].size, Ask(False, False, 0))
        slopes[:, :one] += np.nan if found.slopes is None else found.slopes[:, :one]
