"""What a level's basis and equations offer to the gauges of its quantities."""

import math
from typing import NamedTuple

import numpy as np
from skfem import Basis

from ..mesh._regions import facets_of
from ..quantities._gauge import Gauge, Sum
from ..quantities._quantity import Kept, Quantity
from ..quantities._solution import Solution
from ..quantities._terms import Slopes, Term, Terms, zeros
from ._problem import FormProblem, Problem
from ._residual import Residual
from ._space import Space
from ._system import Piece, System, quantity_pieces


class State:
    """The rows of a solution: its degrees of freedom, a 1, and what only its stepper knows."""

    def __init__(self, problem: Problem, dofs: int) -> None:
        self.ones, self.clock, self.unbalanced = dofs, dofs + 1, dofs + 2
        self.kept = [own for own in problem.quantity.every_part() if isinstance(own, Kept)]
        is_transient = isinstance(problem, FormProblem) and problem.time is not None
        # With data that vary, a flux has the loads of its moment too, less what is being stored.
        self.has_unbalanced = (
            isinstance(problem, FormProblem)
            and bool(problem.data_in_time)
            and problem.quantity.needs_forms
        )
        self._first_kept = dofs + 1 + is_transient + dofs * self.has_unbalanced
        self.size = self._first_kept + len(self.kept)

    def row_of(self, quantity: Kept) -> int:
        return self._first_kept + [own is quantity for own in self.kept].index(True)

    def empty(self, blocks: int) -> np.ndarray:
        u = zeros(blocks, self.size)
        u[:, self.ones] = 1.0
        return u


class LevelSetting:
    """Without `forms` it serves only the quantities that need none."""

    def __init__(
        self,
        problem: Problem,
        basis: Basis,
        forms: tuple[Space, System] | None = None,
        residual: Residual | None = None,
    ) -> None:
        self._problem, self.basis, self._forms, self._residual = problem, basis, forms, residual
        self._names, self.state = list(problem.coefficients.fields), State(problem, basis.N)
        self.one = len(self._names) * basis.nelems

    def first_source(self, coefficient: str) -> int:
        return int(self._names.index(coefficient) * self.basis.nelems)

    def pieces_of(self, quantity: Quantity) -> tuple[list[Piece], list[Piece]]:
        """The functional and the offsets of its sum."""
        assert self._forms
        space, system = self._forms
        if quantity is self._problem.quantity:
            return system.functional, system.offsets
        flux = quantity.tests(self.basis, space)
        return quantity_pieces(quantity.weights(self.basis), flux, system, self.one)

    def sum_of(self, quantity: Quantity) -> Gauge:
        flux = quantity.tests(self.basis, self._forms[0]) if self._forms else None
        system = self._forms[1] if self._forms else None
        functional, offsets = quantity_pieces(quantity.weights(self.basis), flux, system, self.one)
        terms = [Term(p.source, 0, p.dofs, p.values[None]) for p in functional]
        terms += [Term(p.source, 0, self.basis.N, p.values.sum(0)[None, None]) for p in offsets]
        if flux is not None and self.state.has_unbalanced:
            if flux.surfaces:
                raise ValueError(
                    "with data that vary in time, a Flux must be through a boundary with Dirichlet "
                    "data; take the solution's value at the other boundary"
                )
            rows = self.state.unbalanced + np.arange(self.basis.N)
            terms.append(Term(self.one, 0, rows, flux.shares[None, None]))
        linear = Sum(Terms(1, terms))
        if flux is None or self._residual is None:
            return linear
        return _LessResidual(linear, self._residual.tested(flux))

    def reading_of(self, quantity: Kept) -> Gauge:
        return Sum(Terms(1, [Term(self.one, 0, self.state.row_of(quantity), np.ones((1, 1, 1)))]))

    def cell_balances(self) -> list[Term]:
        assert self._forms
        system, dofs = self._forms[1], self.basis.element_dofs
        rows = np.arange(dofs.size).reshape(dofs.T.shape).T
        stiffness, loads = (
            [piece for piece in own if piece.facets is None]
            for own in (system.stiffness, system.loads)
        )
        return [t._replace(rows=rows) for t in balance(stiffness, loads, self.basis.N)]

    def open_facets(self) -> np.ndarray:
        assert self._forms
        space, problem = self._forms[0], self._forms[0].problem
        named = (c.boundary for c in (*problem.dirichlet, *problem.neumann) if c.boundary)
        return np.concatenate([space.with_forms(), *(facets_of(self.basis.mesh, b) for b in named)])

    def solution(self, sources: np.ndarray, state: np.ndarray) -> Solution:
        rows = sources[: self.one].reshape(-1, self.basis.nelems)
        fields = dict(zip(self._names, rows, strict=True))
        return Solution(self.basis, state[: self.basis.N], fields, self._problem.unknown, math.nan)


class _LessResidual(NamedTuple):
    linear: Gauge
    residual: Residual

    def read(self, sources: np.ndarray, u: np.ndarray) -> np.ndarray:
        self.residual.add(sources, u, total := zeros(len(u), 1))
        return self.linear.read(sources, u) - total[:, 0]

    def back(self, sources: np.ndarray, u: np.ndarray, seed: np.ndarray, slopes: Slopes) -> None:
        self.linear.back(sources, u, seed, slopes)
        self.residual.back(sources, u, np.array(-seed[:, None], order="C"), slopes)


def products(pieces: list[Piece], factor: float = 1.0) -> list[Term]:
    """The pieces' matrix times u."""
    return [Term(p.source, p.dofs, p.dofs, factor * p.values) for p in pieces]


def balance(stiffness: list[Piece], loads: list[Piece], ones: int) -> list[Term]:
    """The loads less the stiffness times u, in which the row `ones` holds a 1."""
    return products(stiffness, -1.0) + [
        Term(p.source, p.dofs, ones, p.values[:, None]) for p in loads
    ]
