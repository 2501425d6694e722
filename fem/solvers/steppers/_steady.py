"""One solve."""

from typing import NamedTuple

import numpy as np

from ...equations._setting import State
from ...quantities._terms import Slopes
from ._stepper import Effort, Equations, Run


class Steady(NamedTuple):
    equations: Equations
    state: State

    @property
    def size(self) -> int:
        return self.equations.size

    def run(self, sources: np.ndarray, effort: Effort) -> Run:
        solves, lift = self.equations.solves(sources, effort), self.equations.lift
        u = self.state.empty(len(sources))
        solves.solve(lift.apply(sources, u, u), None, None)

        def back(slopes: Slopes) -> np.ndarray:
            adjoint = solves.back(u, slopes)
            lift.back(sources, u, slopes.by_dof, slopes)
            return adjoint

        return Run(u, lambda: solves.contrast, back)
