"""The fast solver of one problem on one mesh."""

import numpy as np
from skfem import Basis, Mesh

from . import _multifrontal
from ._assembly import assembly_map
from ._blocks import by_sample, count_blocks, scratch
from ._lanes import LANES
from ._problem import LinearProblem
from ._solution import Solution
from ._symbolic import analyse

# A batch goes through in chunks of about this many vectors, which stay in the cache.
_CHUNK_VECTORS = 8192


class Level:
    """Unchanged once built, and scratch space is by thread, so threads may share it."""

    def __init__(self, problem: LinearProblem, mesh: Mesh) -> None:
        basis = Basis(mesh, problem.element)
        system = assembly_map(problem, basis)
        self.problem, self.mesh, self.plan = problem, mesh, analyse(system)
        self._free, self._lift, self._nodal = system.free, system.lift, basis.nodal_dofs
        samplers = [field.sampler(mesh) for field in problem.fields.values()]
        self._samplers = list(zip(samplers, problem.inputs(), strict=True))
        self._cells = mesh.nelements
        self._sources = len(samplers) * self._cells + 1
        self._chunk = LANES * max(1, _CHUNK_VECTORS // self._sources)

    def quantities(self, z: np.ndarray) -> np.ndarray:
        result = np.empty(len(z))
        for start in range(0, len(z), self._chunk):
            chunk = z[start : start + self._chunk]
            values = _multifrontal.functional(self.plan, self.coefficients(chunk))
            result[start : start + len(chunk)] = values.ravel()[: len(chunk)]
        self._check(z, result)
        return result

    def solutions(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The quantity and all degrees of freedom, for a few samples."""
        values, u = _multifrontal.solution(self.plan, self.coefficients(z))
        quantities = values.ravel()[: len(z)]
        self._check(z, quantities)
        dofs = np.tile(self._lift, (len(z), 1))
        dofs[:, self._free] = by_sample(u, len(z))
        return quantities, dofs

    def solve(self, sample: np.ndarray) -> Solution:
        (quantity,), (dofs,) = self.solutions(sample[None])
        nodal = dofs[self._nodal[0] if len(self._nodal) == 1 else self._nodal.T]
        fields = self._fields(sample)
        return Solution(self.mesh, fields, nodal, self.problem.unknown, float(quantity))

    def coefficients(self, z: np.ndarray) -> np.ndarray:
        """Shape (blocks, sources, LANES), in scratch space that the next call overwrites."""
        blocks = count_blocks(len(z))
        out = scratch("coefficients", blocks * self._sources).reshape(blocks, self._sources, LANES)
        out[:, -1] = 1.0
        for index, (sampler, own) in enumerate(self._samplers):
            sampler(_as_kernel_input(z[:, own]), out, index * self._cells)
        return out

    def _fields(self, sample: np.ndarray) -> dict[str, np.ndarray]:
        values = self.coefficients(sample[None])[0, :-1, 0].copy()
        return dict(zip(self.problem.fields, values.reshape(-1, self._cells), strict=True))

    def _check(self, z: np.ndarray, quantities: np.ndarray) -> None:
        if np.isfinite(quantities).all():
            return
        index = int(np.flatnonzero(~np.isfinite(quantities))[0])
        inputs = np.array2string(z[index], threshold=8, precision=4)
        raise FloatingPointError(
            f"sample {index} (z = {inputs}) cannot be solved on the mesh of {self._cells} cells: "
            + self._cause(z[index])
        )

    def _cause(self, sample: np.ndarray) -> str:
        fields = self._fields(sample)
        for name, values in fields.items():
            if not np.isfinite(values).all():
                return f"its {name} is not finite; check z and the spread of the field"
        spans = (f"{name} from {v.min():.3g} to {v.max():.3g}" for name, v in fields.items())
        return (
            f"a pivot is not positive or is lost in rounding ({', '.join(spans)}); coefficients "
            "must be positive and of less contrast, and the Dirichlet data must hold every part"
        )


def _as_kernel_input(z: np.ndarray) -> np.ndarray:
    """Numba compiles anew for each layout and for read-only arrays, so give it one kind."""
    return z if z.dtype == np.float64 and z.flags.carray else np.array(z, np.float64, order="C")
