"""What a model asks of a cell coefficient."""

from collections.abc import Callable
from typing import Protocol, runtime_checkable

import numpy as np
from skfem import Mesh

Sampler = Callable[[np.ndarray, np.ndarray, int], None]
"""`sampler(x, out, first)` writes cell c of sample i to `out[i // LANES, first + c, i % LANES]`.

`x` and `out` are contiguous, and the spare lanes of the last block may hold anything. A sample's
bits must not depend on the other samples, which rules out BLAS.
"""
Reference = Callable[[np.ndarray], np.ndarray]


@runtime_checkable
class Field(Protocol):
    """A coefficient that is constant on each cell and a function of `dim` inputs."""

    @property
    def dim(self) -> int: ...

    def sampler(self, mesh: Mesh, cells: np.ndarray) -> Sampler:
        """The fast route to the values on some cells."""

    def reference(self, mesh: Mesh, cells: np.ndarray) -> Reference:
        """The plain route, from one sample's inputs to those values."""
