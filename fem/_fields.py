"""What a model asks of a random cell coefficient."""

from collections.abc import Callable
from typing import Protocol

import numpy as np
from skfem import Mesh

Sampler = Callable[[np.ndarray, np.ndarray, int], None]
"""`sampler(z, out, first)` writes cell c of sample i to `out[i // LANES, first + c, i % LANES]`.

`z` and `out` are contiguous, and the spare lanes of the last block may hold anything. A sample's
bits must not depend on the other samples, which rules out BLAS.
"""


class Field(Protocol):
    """A coefficient that is constant on each cell and a function of `dim` standard normals."""

    @property
    def dim(self) -> int: ...

    def sampler(self, mesh: Mesh) -> Sampler:
        """The fast route to the cell values."""

    def reference(self, mesh: Mesh) -> Callable[[np.ndarray], np.ndarray]:
        """The plain route, from one sample's inputs to its cell values."""
