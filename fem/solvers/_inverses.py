"""The inverses of a linear system's matrices, on lanes or for one sample with more care."""

from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from ..equations._setting import balance
from ..equations._system import System
from ..quantities._terms import Term, Terms, zeros
from ..simd._lanes import LANES
from ._bordered import joint_map
from ._matrices import Matrices, couplings_of
from ._sparse_solver import Inverse as SparseInverse
from ._sparse_solver import SparseSolver
from .frontal._adjoint import Adjoint
from .frontal._multifrontal import functional
from .frontal._substitution import Factor
from .frontal._symbolic import analyse
from .multigrid._solver import Multigrid

_LITTLE_CANCELLED = 1e3  # a sum's terms over the sum; it then keeps the digits of the solution


class Inverse(Protocol):
    """Of some blocks of samples. It is in scratch space, until the thread makes the next one."""

    @property
    def contrast(self) -> np.ndarray:
        """How much rounding may be magnified; NaN where a solve has broken down."""

    def solve(self, added: np.ndarray | None, out: np.ndarray) -> None:
        """Set the free rows of `out`: for the system's own data, and any `added` loads."""

    def solve_adjoint(self, loads: np.ndarray, out: np.ndarray) -> None:
        """With the transposed matrix, and for these loads alone."""


class Inverter(Protocol):
    """What a level prepares for them."""

    size: int  # in vectors, of what one block needs

    def inverse(self, sources: np.ndarray) -> Inverse: ...


class Cholesky:
    """For positive definite matrices, bordered by the quantity of each of the `systems`."""

    may_cancel = True  # whether a sum may be far smaller than its terms

    def __init__(self, systems: list[System]) -> None:
        terms, self.products = joint_map(systems)
        self.plan, free = analyse(terms), systems[0].free
        self._places = free[np.argsort(self.plan.position[: len(free)])]
        self.size = self.plan.factor_size
        self.wanted = np.ones(systems[0].size + self.products.shape[1], bool)  # for `slopes`

    def inverse(self, sources: np.ndarray) -> Inverse:
        return _CholeskyInverse(Factor(self.plan, self._places, sources))

    def sums(self, sources: np.ndarray, count: int) -> np.ndarray:
        """By block: each quantity, and the contrast. No factor is stored."""
        return functional(self.plan, sources)

    def slopes(self, sources: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
        """For a lone quantity: the same, and its derivatives by the sources."""
        return self._adjoint.slopes(sources)

    @cached_property
    def _adjoint(self) -> Adjoint:
        return Adjoint(self.plan, self.wanted)


class _CholeskyInverse(NamedTuple):
    factor: Factor

    @property
    def contrast(self) -> np.ndarray:
        return np.asarray(self.factor.contrast)

    def solve(self, added: np.ndarray | None, out: np.ndarray) -> None:
        self.factor.solve(added, out, own=True)

    def solve_adjoint(self, loads: np.ndarray, out: np.ndarray) -> None:
        self.factor.solve(loads, out)


class Grids:
    """The same by multigrid, for one block at a time."""

    size = 2**30

    def __init__(self, solver: Multigrid, dofs: np.ndarray) -> None:
        self.solver, self._dofs = solver, dofs
        self.sums, self.slopes = solver.sums, solver.slopes
        self.may_cancel = not solver.cancellation < _LITTLE_CANCELLED

    def inverse(self, sources: np.ndarray) -> Inverse:
        return _GridInverse(self.solver, self._dofs, sources)


class _GridInverse:
    def __init__(self, solver: Multigrid, dofs: np.ndarray, sources: np.ndarray) -> None:
        (block,), self._solver, self._dofs = sources, solver, dofs
        self._grid = solver.grid(block)
        self.contrast = (solver.contrast(self._grid) + 0 * block.sum(axis=0))[None]

    def solve(self, added: np.ndarray | None, out: np.ndarray, with_loads: bool = True) -> None:
        loads = None if added is None else added[0, self._dofs]
        out[0, self._dofs] = u = self._solver.solution(self._grid, loads, with_loads)
        self.contrast += 0 * u[0]

    def solve_adjoint(self, loads: np.ndarray, out: np.ndarray) -> None:
        self.solve(loads, out, False)


class General:
    """LDL^T or LU, for matrices that need not be definite."""

    def __init__(self, system: System, typical: np.ndarray) -> None:
        self.matrices = Matrices(system, couplings_of(system.stiffness), system.free)
        self.assembly = self.matrices.assembly(system.stiffness)
        self.matrices.analyse(self.assembly.times(typical), system.is_symmetric)
        self.size = self.matrices.factor_size + self.matrices.rows
        ones = len(system.lift)
        lifted = [
            p._replace(values=p.values * (system.lift != 0)[p.dofs]) for p in system.stiffness
        ]
        self.loads = Terms(ones + 1, balance(lifted, system.loads, ones))
        self.lift = lift_of(system)

    def inverse(self, sources: np.ndarray) -> Inverse:
        return _GeneralInverse(self, sources)


def lift_of(system: System) -> Terms:
    fixed = np.flatnonzero(system.lift)
    term = Term(system.lift_source[fixed], fixed, len(system.lift), system.lift[None, None, fixed])
    return Terms(len(system.lift) + 1, [term])


class _GeneralInverse:
    def __init__(self, general: General, sources: np.ndarray) -> None:
        lifted = zeros(len(sources), general.loads.rows)
        lifted[:, -1] = 1.0
        self._loads = general.loads.apply(sources, general.lift.apply(sources, lifted, lifted))
        self._factor = general.matrices.factor(general.assembly.times(sources))
        self.contrast = self._factor.contrast

    def solve(self, added: np.ndarray | None, out: np.ndarray) -> None:
        own = self._loads
        self._factor.solve(own if added is None else own + added[:, : own.shape[1]], out)
        self._note(out)

    def solve_adjoint(self, loads: np.ndarray, out: np.ndarray) -> None:
        self._factor.solve(loads, out, transposed=True)
        self._note(out)

    def _note(self, out: np.ndarray) -> None:
        self.contrast += 0 * np.einsum("bil->bl", out[:, : self._loads.shape[1]])


class CarefulInverse:
    """Of one sample, which fills all lanes of one block. A solve that fails raises."""

    contrast = np.ones((1, LANES))

    def __init__(self, solver: SparseSolver, inverse: SparseInverse, sources: np.ndarray) -> None:
        self._solver, self._inverse, self._sources = solver, inverse, sources
        self._free, self._size = solver.system.free, len(solver.system.lift)

    @cached_property
    def _own(self) -> np.ndarray:
        return self._solver.forward(self._inverse, self._sources)[1][0]

    def solve(self, added: np.ndarray | None, out: np.ndarray) -> None:
        out[0, self._free] = (self._own + self._for(added, False))[self._free, None]

    def solve_adjoint(self, loads: np.ndarray, out: np.ndarray) -> None:
        out[0, self._free] = self._for(loads, True)[self._free, None]

    def _for(self, loads: np.ndarray | None, transposed: bool) -> np.ndarray:
        zero = np.zeros(self._size)
        if loads is None or not loads[0, self._free, 0].any():
            return zero
        own = loads[0, : self._size, 0].copy()
        return self._solver.settle(self._inverse, self._sources, own, zero, None, transposed)[1][0]


class Rescaled(NamedTuple):
    """From the sources times `scale`, so that only the rounding differs."""

    inverse: Inverse
    scale: float

    @property
    def contrast(self) -> np.ndarray:
        return self.inverse.contrast

    def solve(self, added: np.ndarray | None, out: np.ndarray) -> None:
        self.inverse.solve(None if added is None else self.scale * added, out)

    def solve_adjoint(self, loads: np.ndarray, out: np.ndarray) -> None:
        self.inverse.solve_adjoint(self.scale * loads, out)
