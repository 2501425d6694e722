"""What a level's basis and equations offer to the gauges of its quantities."""

import math

import numpy as np
from skfem import Basis

from ..mesh._regions import facets_of
from ..quantities._quantity import Quantity
from ..quantities._solution import Solution
from ..quantities._terms import Term, Terms
from ._problem import Problem
from ._space import Space
from ._system import Piece, System, quantity_pieces


class LevelSetting:
    """Without `forms` it serves only the quantities that need none."""

    def __init__(
        self, problem: Problem, basis: Basis, forms: tuple[Space, System] | None = None
    ) -> None:
        self._problem, self.basis, self._forms = problem, basis, forms
        self._names = list(problem.coefficients.fields)
        self.one = len(self._names) * basis.nelems

    def first_source(self, coefficient: str) -> int:
        return int(self._names.index(coefficient) * self.basis.nelems)

    def pieces_of(self, quantity: Quantity) -> tuple[list[Piece], list[Piece]]:
        """The functional and the offsets of its sum."""
        flux, pieces = None, (list[Piece](), list[Piece]())
        if self._forms:
            space, system = self._forms
            flux, pieces = quantity.tests(self.basis, space.held), (system.stiffness, system.loads)
        return quantity_pieces(quantity.weights(self.basis), flux, *pieces, self.one)

    def sum_of(self, quantity: Quantity) -> Terms:
        functional, offsets = self.pieces_of(quantity)
        terms = [Term(p.source, 0, p.dofs, p.values[None]) for p in functional]
        terms += [Term(p.source, 0, self.basis.N, p.values.sum(0)[None, None]) for p in offsets]
        return Terms(1, terms)

    def cell_balances(self) -> list[Term]:
        assert self._forms
        system, dofs = self._forms[1], self.basis.element_dofs
        rows = np.arange(dofs.size).reshape(dofs.T.shape).T
        inside = [p for p in system.loads if np.array_equal(p.dofs, dofs)]
        return [t._replace(rows=rows) for t in balance(system.stiffness, inside, self.basis.N)]

    def open_facets(self) -> np.ndarray:
        assert self._forms
        problem = self._forms[0].problem
        named = (c.boundary for c in (*problem.dirichlet, *problem.neumann) if c.boundary)
        return np.concatenate([facets_of(self.basis.mesh, boundary) for boundary in named])

    def solution(self, sources: np.ndarray, dofs: np.ndarray) -> Solution:
        rows = sources[: self.one].reshape(-1, self.basis.nelems)
        fields = dict(zip(self._names, rows, strict=True))
        return Solution(self.basis, dofs, fields, self._problem.unknown, math.nan)


def balance(stiffness: list[Piece], loads: list[Piece], ones: int) -> list[Term]:
    """The loads less the stiffness times u, in which the row `ones` holds a 1."""
    terms = [Term(p.source, p.dofs, p.dofs, -p.values) for p in stiffness]
    return terms + [Term(p.source, p.dofs, ones, p.values[:, None]) for p in loads]
