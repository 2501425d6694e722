"""What a model asks of a cell coefficient."""

from collections.abc import Callable
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np
from skfem import Mesh

from ..simd._blocks import as_kernel_input, by_sample, count_blocks, vectors


class Sampler(NamedTuple):
    """A field's map from its inputs to some cells, and the transpose of that map's derivative.

    `sample(x, out, first)` writes cell c of sample i to `out[i // LANES, first + c, i % LANES]`.

    `transpose(values, slopes, first, count)` is the chain rule. `values` is what `sample` wrote,
    and `slopes`, laid out alike, holds the derivatives of a quantity with respect to those. It
    returns the `(count, dim)` derivatives with respect to `x`, and may overwrite its own cells of
    `slopes`.

    All arrays are contiguous, and the spare lanes of the last block may hold anything. A sample's
    bits must not depend on the other samples, which rules out BLAS.
    """

    sample: Callable[[np.ndarray, np.ndarray, int], None]
    transpose: Callable[[np.ndarray, np.ndarray, int, int], np.ndarray]

    def values(self, x: np.ndarray, cells: int) -> np.ndarray:
        """A row for each sample, of the values on all the sampler's `cells`."""
        out = vectors(count_blocks(len(x)), cells)
        self.sample(as_kernel_input(x), out, 0)
        return by_sample(out, len(x))


Reference = Callable[[np.ndarray], np.ndarray]


@runtime_checkable
class Field(Protocol):
    """A coefficient that is constant on each cell and a function of `dim` inputs."""

    @property
    def dim(self) -> int: ...

    def sampler(self, mesh: Mesh, cells: np.ndarray) -> Sampler:
        """The fast route to the values on some cells, and back."""

    def reference(self, mesh: Mesh, cells: np.ndarray) -> Reference:
        """The plain route, from one sample's inputs to those values."""
