"""Boundary values, boundary loads and sources that vary in time, for blocks of samples."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse
from skfem.assembly.form.form import FormExtraParams

from ..mesh._regions import values_at
from ..simd._lanes import LANES
from ._conditions import Condition
from ._space import Space

_STEP = 1e-6  # of a random number's size: near the cube root of the rounding


class Datum:
    """One condition. Its values at the points `x`, times `spread`, go to the rows `dofs`."""

    def __init__(self, space: Space, condition: Condition, x: np.ndarray, spread: Any) -> None:
        self._condition, self._x = condition, x
        self.dofs = np.flatnonzero(np.diff(spread.indptr))
        self._spread, coefficients = spread[self.dofs], space.problem.coefficients
        names = [name for name in coefficients.fields if coefficients.is_uniform(name)]
        self._rows = {name: space.first_source(name) for name in names}
        sizes = dict(zip(coefficients.fields, abs(space.typical_values), strict=True))
        self._sizes = {name: sizes[name] or 1.0 for name in names if coefficients.fields[name].dim}

    def at(self, sources: np.ndarray, time: float) -> np.ndarray:
        """Of shape (blocks, dofs, LANES), or one that broadcasts."""
        return self._spread_out(self.values(self._numbers(sources), time))

    def back(self, sources: np.ndarray, time: float, seeds: np.ndarray, out: np.ndarray) -> None:
        """By differences, since the function may be anything, such as a table."""
        numbers = self._numbers(sources)
        for name, size in self._sizes.items() if self._condition.value.is_random else ():
            step = _STEP * np.maximum(abs(numbers[name]), size)
            above, below = (
                self.values(numbers | {name: numbers[name] + own}, time) for own in (step, -step)
            )
            slopes = self._spread_out((above - below) / (2 * step))
            out[:, self._rows[name]] += np.einsum("bil,bil->bl", slopes, seeds[:, self.dofs])

    def values(self, numbers: dict[str, np.ndarray], time: float) -> np.ndarray:
        """By point, and by sample if it is random."""
        condition, (stated, x) = self._condition, (self._condition.value, self._x)
        component = condition.component if condition.whole_vector else None
        if not stated.is_random:
            return np.asarray(values_at(_AtTime(stated.function, time), x, component))[:, None]
        samples = max(map(len, numbers.values()), default=1)
        try:
            found = stated.function(x[:, :, None], time, FormExtraParams(numbers))
            own = np.asarray(found if component is None else found[component])
            return np.broadcast_to(own.astype(float, casting="safe"), (x.shape[1], samples))
        except (AttributeError, KeyError, TypeError, ValueError) as error:
            raise ValueError(
                f"{stated.function!r:.80} must give real numbers for many samples at once, so use "
                f"np.where in place of `if`; its w has an array for each of {list(numbers)}, the "
                f"coefficients that are one number ({error})"
            ) from error

    def _numbers(self, sources: np.ndarray) -> dict[str, np.ndarray]:
        return {name: sources[:, row].ravel() for name, row in self._rows.items()}

    def _spread_out(self, values: np.ndarray) -> np.ndarray:
        rows = self._spread @ values
        return (
            rows[None] if rows.shape[1] == 1 else rows.reshape(len(rows), -1, LANES).swapaxes(0, 1)
        )


class _AtTime:
    def __init__(self, function: Any, time: float) -> None:
        self._function, self._time = function, time

    def __call__(self, x: np.ndarray) -> Any:
        return self._function(x, self._time)

    def __repr__(self) -> str:
        return f"at t = {self._time:.6g}, {self._function!r}"


def varying_values(space: Space) -> Iterator[Datum]:
    for number, condition in enumerate(space.problem.dirichlet):
        if condition.varies and len(dofs := np.flatnonzero(space.holder == number)):
            places, shape = (dofs, np.arange(len(dofs))), (space.basis.N, len(dofs))
            spread = sparse.csr_array((np.ones(len(dofs)), places), shape)
            yield Datum(space, condition, space.basis.doflocs[:, dofs], spread)


def varying_loads(space: Space) -> Iterator[Datum]:
    for condition in space.problem.varying:
        basis = space.loaded_by(condition)
        weights = np.array([condition.part.of(own) * basis.dx for own in basis.basis])
        points = np.arange(basis.dx.size).reshape(basis.dx.shape)
        places = tuple(map(np.ravel, np.broadcast_arrays(basis.element_dofs[..., None], points)))
        spread = sparse.csr_array((weights.ravel(), places), (space.basis.N, points.size))
        x = np.asarray(basis.global_coordinates())
        yield Datum(space, condition, x.reshape(len(x), -1), spread)
