"""From a sample's inputs to its sources, the numbers that a level's equations are linear in."""

from collections.abc import Callable
from functools import cached_property
from typing import Protocol

import numpy as np
from skfem import Mesh

from ..equations._problem import Problem
from ..simd._blocks import as_kernel_input, count_blocks, scratch_like, vectors
from ..simd._lanes import LANES


class Stage(Protocol):
    """Sources that follow from earlier ones, and end before the row `end`."""

    end: int

    def fill(self, sources: np.ndarray) -> None: ...

    def back(self, sources: np.ndarray, slopes: np.ndarray) -> None:
        """Add what the derivatives by its own mean for those by the earlier ones."""


class Products:
    def __init__(self, first: int, pairs: np.ndarray) -> None:
        self._first, self._pairs, self.end = first, pairs, first + pairs.shape[1]

    def fill(self, sources: np.ndarray) -> None:
        sources[:, self._first : self.end] = sources[:, self._pairs[0]] * sources[:, self._pairs[1]]

    def back(self, sources: np.ndarray, slopes: np.ndarray) -> None:
        own = slopes[:, self._first : self.end].copy()
        for one, other in (self._pairs, self._pairs[::-1]):
            np.add.at(slopes.swapaxes(0, 1), one, (own * sources[:, other]).swapaxes(0, 1))


class Sources:
    """`x` is `z` with the random scalars in their own units.

    A sample with a coefficient of the wrong sign has NaN in place of its constant 1.
    """

    def __init__(self, problem: Problem, mesh: Mesh) -> None:
        self.coefficients, self.cells = problem.coefficients, mesh.nelements
        fields, inputs = self.coefficients.fields, self.coefficients.inputs()
        cells = np.arange(self.cells)
        self._samplers = [(fields[name].sampler(mesh, cells), inputs[name]) for name in fields]
        self._positive = [list(fields).index(k) for k in self.coefficients.must_be_positive]
        self.one = len(fields) * self.cells
        self.rows, self.stages = self.one + 1, list[Stage]()
        self._last: Callable[[np.ndarray], np.ndarray] | None = None

    def add(self, stage: Stage) -> None:
        if stage.end > self.rows:
            self.stages, self.rows = [*self.stages, stage], stage.end

    def end_with(self, rows: int, of_inputs: Callable[[np.ndarray], np.ndarray]) -> None:
        """Rows on which no quantity depends, such as the start of an iteration."""
        self.rows, self._last = self.rows + rows, of_inputs

    def of(self, x: np.ndarray, padded: bool = True) -> np.ndarray:
        """Shape (blocks, rows, LANES), in scratch space; the last sample pads any spare lanes."""
        if spare := -len(x) % LANES * padded:
            x = x[np.minimum(np.arange(len(x) + spare), len(x) - 1)]
        last = None if self._last is None else self._last(x)  # first, as it uses the same space
        out = scratch_like("coefficients", count_blocks(len(x)), self.rows)
        out[:, self.one] = 1.0
        for index, (sampler, own) in enumerate(self._samplers):
            sampler.sample(as_kernel_input(x[:, own]), out, index * self.cells)
        for index in self._positive:
            least = out[:, index * self.cells : (index + 1) * self.cells].min(axis=1)
            out[:, self.one][least <= 0] = np.nan
        if last is not None:
            out[:, self.rows - last.shape[1] :] = last
        return self._filled(out)

    def completed(self, blocks: np.ndarray) -> np.ndarray:
        """A new array, from one that begins with the coefficients and the 1."""
        out = vectors(len(blocks), self.rows)
        out[:, : self.one + 1], out[:, self.one + 1 :] = blocks[:, : self.one + 1], 0.0
        return self._filled(out)

    def trial(self) -> np.ndarray:
        """One block: the median, but one fixed sample in its second lane."""
        z = np.zeros((LANES, self.coefficients.dim))
        z[1] = np.random.default_rng(0).standard_normal(self.coefficients.dim)
        return self.of(self.coefficients.to_physical(z))

    def back(self, sources: np.ndarray, slopes: np.ndarray) -> None:
        """Leaves the derivatives by the coefficients' cell values."""
        for stage in reversed(self.stages):
            stage.back(sources, slopes)

    def to_inputs(self, sources: np.ndarray, slopes: np.ndarray, count: int) -> np.ndarray:
        """Derivatives by cell become those by input; `slopes` is used up."""
        shares = [
            sampler.transpose(sources, slopes, index * self.cells, count)
            for index, (sampler, _) in enumerate(self._samplers)
        ]
        if len(shares) == 1:
            return shares[0]
        gradients = np.zeros((count, self.coefficients.dim))
        for share, (_, own) in zip(shares, self._samplers, strict=True):
            gradients[:, own] += share  # correlated fields have inputs in common
        return gradients

    @cached_property
    def input_sizes(self) -> np.ndarray:
        """The slope of `x` by `z` at the median, which takes the units out of a gradient."""
        z, sizes = np.zeros((1, self.coefficients.dim)), np.ones((1, self.coefficients.dim))
        self.coefficients.to_standard(z, self.coefficients.to_physical(z), sizes)
        return sizes

    def by_field(self, sample: np.ndarray) -> np.ndarray:
        return sample[: self.one].reshape(-1, self.cells)

    def _filled(self, out: np.ndarray) -> np.ndarray:
        for stage in self.stages:
            with np.errstate(all="ignore"):
                stage.fill(out)
        return out
