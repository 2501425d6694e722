"""Where Newton's method starts in a steady problem."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse.linalg import splu
from skfem import BilinearForm, ElementComposite

from ...equations._problem import NonlinearProblem
from ...equations._space import Space
from ...quantities._terms import zeros
from ._stepper import nodal_values

_LEAK = 1e-6  # makes the smoothing definite without Dirichlet data, and changes nothing else


class Starts:
    """The solution on the level below, if the sources end with it; the user's guess; the Dirichlet
    data spread smoothly; and those with a hill on them, for a Jacobian that is 0 where u is flat.
    """

    def __init__(self, space: Space, has_below: bool) -> None:
        assert isinstance(space.problem, NonlinearProblem)
        self._space, self._has_below = space, has_below
        self._guess = nodal_values(space, space.problem.guess) if space.problem.guess else None

    def __call__(self, sources: np.ndarray) -> Iterator[np.ndarray]:
        count = self._space.basis.N
        if self._has_below:
            yield sources[:, -count:]
        if self._guess is not None:  # it may choose among solutions, so nothing else is tried
            (ones := zeros(len(sources), count + 1))[:, count] = 1.0
            yield self._guess.apply(sources, ones)
            return
        spread, hill = self._shapes
        u = sum(
            (own[:, None] * sources[:, None, row] for row, own in spread),
            zeros(len(sources), count),
        )
        yield u
        height = abs(u).max(axis=1, keepdims=True)
        yield u + hill[:, None] * np.where(height > 0, height, 1.0)

    @cached_property
    def _shapes(self) -> tuple[list[tuple[int, np.ndarray]], np.ndarray]:
        space, basis = self._space, self._space.basis
        leak = _LEAK / np.ptp(basis.mesh.p, axis=1).max() ** 2

        def smoothing(*given: Any) -> Any:
            half = len(given) // 2
            pairs = list(zip(given[:half], given[half:-1], strict=True))
            terms = [leak * u * v for u, v in pairs]
            terms += [u.grad * v.grad for u, v in pairs if u.grad is not None]
            return sum(own.reshape(-1, *own.shape[-2:]).sum(axis=0) for own in terms)

        matrix, free = BilinearForm(smoothing).assemble(basis), space.free
        solve, spread = splu(matrix[free][:, free].tocsc(), "MMD_AT_PLUS_A").solve, []
        for row in np.unique(space.lift_source[space.lift != 0]).tolist():
            values = np.where(space.lift_source == row, space.lift, 0.0)
            values[free] = -solve((matrix @ values)[free])
            spread.append((row, values))
        hill = basis.zeros()
        hill[free] = solve(matrix.diagonal()[free])
        for own in basis.split_indices() if isinstance(basis.elem, ElementComposite) else [...]:
            hill[own] /= abs(hill[own]).max() or 1.0
        return spread, hill
