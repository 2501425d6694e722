"""Between degrees of freedom and the quadrature points of some cells, in blocks of lanes.

Values at points have the shape (blocks, points of a cell, cells, LANES), or one that broadcasts.
"""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
from skfem import Basis

from ...simd._jit import kernel
from ...simd._lanes import LANES, add_product, load, splat, store
from ._tracing import Slot


class Shapes(NamedTuple):
    """One slot of the shape functions that have it."""

    values: np.ndarray  # by cell, point and function; one point if all are alike
    dofs: np.ndarray  # by cell and function

    @classmethod
    def of(cls, slot: Slot, basis: Basis, first: int = 0) -> "Shapes":
        values = np.array([np.broadcast_to(slot.of(own), basis.dx.shape) for own in basis.basis])
        used = values.any(axis=(1, 2))
        values = _compact(values[used]).transpose(1, 2, 0)
        dofs = np.array(first + basis.element_dofs[used].T, np.int32, order="C")
        return cls(np.array(values, float, order="C"), dofs)

    @classmethod
    def of_sum(cls, slot: Slot, basis: Basis, weights: np.ndarray) -> "Shapes":
        """One function, with `weights` by shape function and cell."""
        total = sum(k[:, None] * slot.of(own) for k, own in zip(weights, basis.basis, strict=True))
        return cls(np.array(total, float)[..., None], np.zeros((basis.nelems, 1), np.int32))

    def at_points(self, u: np.ndarray) -> np.ndarray:
        out = np.empty((len(u), self.values.shape[1], len(self.values), LANES))
        _interpolate(*self, u, out)
        return out

    def add_sums(self, values: Any, weights: np.ndarray, out: np.ndarray) -> None:
        """Add to each degree of freedom the sum of its function, `values` and `weights`."""
        _integrate(*self, weights, dense(values, len(out), len(weights)), out)

    def add_products(
        self, other: "Shapes", values: Any, weights: np.ndarray, slots: np.ndarray, out: np.ndarray
    ) -> None:
        """The same for each pair of functions, whose entry of a matrix is in `slots`."""
        values = dense(values, len(out), len(weights))
        _integrate_pairs(self.values, other.values, weights, values, slots, out)


class Points:
    """What the slots of a form stand for, on a basis that has some of a level's cells or facets."""

    def __init__(
        self,
        basis: Basis,
        slots: Iterable[Slot],
        fixed: Mapping[str, tuple[Any, ...]],
        coefficients: Mapping[str, int],
        solved: Mapping[str, tuple[Basis, int]],
    ) -> None:
        """By owner: what all samples share; first sources; and bases with their first source."""
        self.weights = np.array(basis.dx, float, order="C")
        cells = np.arange(basis.nelems) if basis.tind is None else basis.tind
        self._rows, self._fixed, self._solved = {}, {}, {}
        for slot in slots:
            if slot.owner in coefficients:
                self._rows[slot] = _as_slice(coefficients[slot.owner] + cells)
            elif slot.owner in solved:
                self._solved[slot] = Shapes.of(slot, *solved[slot.owner])
            elif slot.owner in fixed:
                values = np.broadcast_to(slot.of(fixed[slot.owner]), basis.dx.shape)
                self._fixed[slot] = np.array(_compact(values).T[None, :, :, None], order="C")

    def __contains__(self, slot: Slot) -> bool:
        return slot in self._rows or slot in self._solved or slot in self._fixed

    def varies(self, slot: Slot) -> bool:
        """Within a cell."""
        if slot in self._solved:
            return self._solved[slot].values.shape[1] > 1
        return slot in self._fixed and self._fixed[slot].shape[1] > 1

    def value(self, slot: Slot, sources: np.ndarray) -> np.ndarray:
        if slot in self._rows:
            return sources[:, None, self._rows[slot]]
        return self._fixed[slot] if slot in self._fixed else self._solved[slot].at_points(sources)

    def add_slopes(self, slot: Slot, values: Any, weights: np.ndarray, out: np.ndarray) -> None:
        """The transpose of `value`, for `values` times `weights`."""
        if slot in self._solved:
            self._solved[slot].add_sums(values, weights, out)
            return
        rows = np.arange(out.shape[1], dtype=np.int32)[self._rows[slot], None].copy()
        Shapes(np.ones((len(rows), 1, 1)), rows).add_sums(values, weights, out)


def dense(values: Any, blocks: int, cells: int) -> np.ndarray:
    """In the one layout that the kernels are compiled for."""
    shape = blocks, np.shape(values)[1] if np.ndim(values) else 1, cells, LANES
    if np.shape(values) == shape and values.flags.carray:
        return np.asarray(values)
    return np.array(np.broadcast_to(values, shape), float, order="C")


def _compact(values: np.ndarray) -> np.ndarray:
    return values[..., :1] if (values == values[..., :1]).all() else values


def _as_slice(rows: np.ndarray) -> Any:
    return slice(rows[0], rows[-1] + 1) if (np.diff(rows) == 1).all() else rows


@kernel
def _interpolate(shapes: Any, dofs: Any, u: Any, out: Any) -> None:
    cells, points, functions = shapes.shape
    for block in range(len(u)):
        x, y = u[block], out[block]
        for c in range(cells):
            for q in range(points):
                total = splat(0.0)
                for j in range(functions):
                    total = add_product(total, splat(shapes[c, q, j]), load(x, dofs[c, j]))
                store(y, q * cells + c, total)


@kernel
def _integrate(shapes: Any, dofs: Any, weights: Any, values: Any, out: Any) -> None:
    cells, points = weights.shape
    own, step = np.uintp(shapes.shape[1] > 1), cells * (values.shape[1] > 1)
    for block in range(len(out)):
        x, y = values[block], out[block]
        for c in range(cells):
            for i in range(shapes.shape[2]):
                total = load(y, dofs[c, i])
                for q in range(points):
                    weight = splat(weights[c, q] * shapes[c, np.uintp(q) * own, i])
                    total = add_product(total, weight, load(x, q * step + c))
                store(y, dofs[c, i], total)


@kernel
def _integrate_pairs(
    tests: Any, trials: Any, weights: Any, values: Any, slots: Any, out: Any
) -> None:
    cells, points = weights.shape
    second, step = np.uintp(trials.shape[1] > 1), cells * (values.shape[1] > 1)
    for block in range(len(out)):
        x, y = values[block], out[block]
        for c in range(cells):
            for j in range(trials.shape[2]):
                total = splat(0.0)
                for i in range(tests.shape[2]):
                    factor = tests[c, 0, i] if tests.shape[1] == 1 else 1.0
                    if tests.shape[1] > 1 or i == 0:  # else the sum is that of the function before
                        total = splat(0.0)
                        for q in range(points):
                            weight = weights[c, q] * trials[c, np.uintp(q) * second, j]
                            weight *= tests[c, q, i] if tests.shape[1] > 1 else 1.0
                            total = add_product(total, splat(weight), load(x, q * step + c))
                    at = slots[c, i, j]
                    store(y, at, add_product(load(y, at), splat(factor), total))
