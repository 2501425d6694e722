"""Equations that are linear in the solution: one inverse serves all of a sample's solves."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...equations._setting import balance, products
from ...equations._space import Space
from ...equations._system import System, is_symmetric
from ...mesh._components import count_components
from ...quantities._terms import Slopes, Term, Terms, zeros
from .._inverses import CarefulInverse, General, Inverse, Inverter, Rescaled, lift_of
from .._sparse_solver import Inverse as SparseInverse
from .._sparse_solver import SparseSolver, row_sums
from ._stepper import Effort


class LinearEquations:
    def __init__(
        self,
        space: Space,
        system: System,
        inverter: Inverter | None,
        methods: tuple[str, ...],
        typical: np.ndarray | None,
    ) -> None:
        """`methods` are those of the careful solver, and `typical` is one sample's sources."""
        self.system, self.inverter, self.lift = system, inverter, lift_of(system)
        self._space, self._methods, self._typical = space, methods, typical
        self.size = inverter.size if inverter else 0

    def solves(self, sources: np.ndarray, effort: Effort) -> "_LinearSolves":
        inverse: Inverse
        if effort.careful or self.inverter is None:
            inverse = CarefulInverse(self.careful, self.careful_inverse(sources), sources[0, :, 0])
        elif effort.scale != 1:
            inverse = Rescaled(self.inverter.inverse(effort.scale * sources), effort.scale)
        else:
            inverse = self.inverter.inverse(sources)
        if isinstance(self.inverter, General) and not effort.careful:
            inverse.contrast[self._turns_over(sources)] = np.nan
        return _LinearSolves(self, sources, inverse)

    @cached_property
    def careful(self) -> SparseSolver:
        return SparseSolver(self.system, count_components(self._space.problem.element))

    def careful_inverse(self, sources: np.ndarray) -> SparseInverse:
        definite = tuple(own for own in self._methods if own in ("cholesky", "multigrid"))
        methods = definite if self._turns_over(sources)[0, 0] else self._methods
        return self.careful.inverse(sources[0, :, 0], methods)

    @cached_property
    def balance(self) -> Terms:
        ones = len(self.system.lift)
        return Terms(ones + 1, balance(self.system.stiffness, self.system.loads, ones))

    @cached_property
    def from_varying(self) -> Terms:
        """The loads that Dirichlet data make, where those vary in time."""
        varies = np.array([own.varies for own in self._space.problem.dirichlet] + [False])
        marks = varies[self._space.holder]
        pieces = self.system.stiffness if marks.any() else []
        own = [p._replace(values=p.values * marks[p.dofs]) for p in pieces]
        return Terms(len(marks) + 1, products(own, -1.0))

    def _turns_over(self, sources: np.ndarray) -> np.ndarray:
        """Whether a cell's conductivity, or the like, has lost its sign.

        Such equations have a solution on each mesh, but it means nothing.
        """
        if self._typical is None:
            return np.zeros(sources[:, 0].shape, bool)
        traces = self._signed_traces.apply(sources, np.ones(sources[:, :1].shape))
        return np.asarray(np.einsum("bil->bl", np.minimum(traces, 0, out=traces)) < 0)

    @cached_property
    def _signed_traces(self) -> Terms:
        """Of the symmetric pieces that make nothing of a constant; positive if as is typical."""
        assert self._typical is not None
        cells = np.arange(self._space.basis.nelems)
        traces = [
            (p.source, np.einsum("iic->c", p.values))
            for p in self.system.stiffness
            if p.facets is None and is_symmetric(p.values) and not row_sums(p).any()
        ]
        signs = np.sign(sum(self._typical[source] * own for source, own in traces))
        terms = [Term(source, cells, 0, (signs * own)[None, None]) for source, own in traces]
        return Terms(len(cells), terms)


class _LinearSolves(NamedTuple):
    equations: LinearEquations
    sources: np.ndarray
    inverse: Inverse

    @property
    def contrast(self) -> np.ndarray:
        return self.inverse.contrast

    def solve(self, u: np.ndarray, added: np.ndarray | None, start: np.ndarray | None) -> None:
        if added is not None:
            self.equations.from_varying.apply(self.sources, u, added)
        self.inverse.solve(added, u)

    def back(self, u: np.ndarray, slopes: Slopes) -> np.ndarray:
        self.inverse.solve_adjoint(slopes.by_dof, adjoint := zeros(*u.shape[:2]))
        self.equations.balance.back(self.sources, u, adjoint, slopes)
        return adjoint
