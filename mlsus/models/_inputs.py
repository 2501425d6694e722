"""The user's random inputs, as a function of independent standard normals."""

from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from .._types import Floats
from ..checks import batch, whole_number
from ._copula import checked_correlation, copula_factor
from ._marginals import Constant, Marginal, as_marginal
from ._model import MAX_INPUTS, Model, traits


class Inputs:
    """Random inputs with scipy.stats marginals, joined by a Gaussian copula.

    Args:
        marginals: Frozen distributions or distribution objects, one an input. A plain number
            is a constant input.
        correlation: The Pearson correlation matrix of the inputs themselves; by default
            they are independent.
        names: What to call each input in reports, plots and messages.

    Example:
        >>> inputs = mlsus.Inputs([stats.norm(10, 2), stats.norm(5, 1)], [[1, 0.6], [0.6, 1]])
        >>> inputs.to_physical([[1.0, 0.0]]).round(2)
        array([[12. ,  5.6]])
    """

    _names: list[str] | None = None

    def __init__(
        self,
        marginals: Sequence[Any],
        correlation: Any = None,
        *,
        names: Sequence[str] | None = None,
    ) -> None:
        if isinstance(marginals, str) or not isinstance(marginals, Iterable):
            raise TypeError(
                f"marginals must be a list of scipy.stats distributions, not {marginals!r:.80}; "
                "put a single one in brackets"
            )
        listed = list(marginals)
        self.dim = whole_number("the number of marginals", len(listed), 1, MAX_INPUTS)
        is_named, names = names is not None, _checked_names(names, self.dim)
        self._names = names if is_named else None
        # A distribution that is listed many times is transformed in one call.
        columns: dict[int, list[int]] = {}
        for column, distribution in enumerate(listed):
            columns.setdefault(id(distribution), []).append(column)
        wrapped = {k: as_marginal(listed[c[0]], names[c[0]]) for k, c in columns.items()}
        if all(isinstance(marginal, Constant) for marginal in wrapped.values()):
            raise ValueError(
                f"the marginals {listed!r:.80} are all constants; give at least one distribution, "
                "or for standard normals a count without brackets"
            )
        self._groups = [(wrapped[key], columns[key]) for key in columns]
        self._factor: Floats | None = None
        if correlation is not None:
            pearson = checked_correlation(correlation, self.dim)
            if np.triu(pearson, 1).any():
                self._factor = copula_factor([wrapped[id(d)] for d in listed], pearson)

    @property
    def independent(self) -> bool:
        """Whether the inputs have no correlation."""
        return self._factor is None

    def to_physical(self, z: Floats) -> Floats:
        """The inputs in their own units, with their correlation.

        Args:
            z: Independent standard normals, ``(n, dim)``; 0 gives each input its median.

        Returns:
            A new ``(n, dim)`` array.

        Example:
            >>> mlsus.Inputs([stats.uniform(2, 4)]).to_physical([[0.0]])
            array([[4.]])
        """
        normals = self._correlate(batch(z, self.dim))
        x = normals.copy()
        for marginal, columns in self._groups:
            x[:, columns] = marginal.from_normal(normals[:, columns])
        return x

    def standard_gradient(self, z: Floats, gradient: Floats, x: Floats | None = None) -> Floats:
        """The chain rule: from a gradient in physical units to that with respect to `z`.

        Args:
            z: Independent standard normals, of shape ``(n, dim)``.
            gradient: Of a function at ``to_physical(z)``, of the same shape.
            x: ``to_physical(z)``, if it is at hand; that saves time.

        Returns:
            A new ``(n, dim)`` array. A discrete input contributes zero.

        Example:
            >>> inputs = mlsus.Inputs([stats.norm(10, 2)])
            >>> inputs.standard_gradient([[0.5]], [[3.0]]).round(6)
            array([[6.]])
        """
        normals, slopes = self._correlate(batch(z, self.dim)), np.array(gradient, float)
        if slopes.shape != normals.shape:
            raise ValueError(f"gradient must have shape {normals.shape}, not {slopes.shape}")
        x = self.to_physical(z) if x is None else batch(x, self.dim)
        for marginal, columns in self._groups:
            slopes[:, columns] *= marginal.slope(normals[:, columns], x[:, columns])
        return slopes if self._factor is None else np.einsum("ni,ij->nj", slopes, self._factor)

    def _correlate(self, z: Floats) -> Floats:
        # einsum, not BLAS, whose rounding depends on the size of the batch.
        return z if self._factor is None else np.einsum("nj,ij->ni", z, self._factor)


def _checked_names(names: Sequence[str] | None, dim: int) -> list[str]:
    if names is None:
        return [f"marginals[{column}]" for column in range(dim)]
    listed = [] if isinstance(names, str) or not isinstance(names, Iterable) else list(names)
    if len(listed) != dim or not all(isinstance(name, str) for name in listed):
        raise ValueError(f"names must list {dim} text(s), one an input, not {names!r:.80}")
    return listed


class _StandardNormals(Inputs):
    def __init__(self, dim: object) -> None:
        self.dim = whole_number("inputs", dim, 1, MAX_INPUTS)
        self._groups, self._factor = [], None


def score_factor(model: Model) -> Floats | None:
    """The matrix from the first columns of z to those inputs' normal scores; None if the same."""
    inputs = traits(model).inputs
    if not isinstance(inputs, Inputs):
        inputs = next((law for _, law in named_inputs(model).values()), None)
    return inputs._factor if isinstance(inputs, Inputs) else None


def normal_score(inputs: Inputs, column: int, value: float) -> float:
    """The score at which an input takes a value; NaN if it never does."""
    marginal = next((own for own, columns in inputs._groups if column in columns), None)
    if marginal is None or not isinstance(value, Real):
        return float(value) if isinstance(value, Real) else np.nan
    low, high = -37.0, 37.0
    for _ in range(60):
        score = (low + high) / 2
        low, high = (
            (low, score) if marginal.from_normal(np.array([score]))[0] >= value else (score, high)
        )
    found, near = marginal.from_normal(np.array([high, high + 1]))
    return high if abs(found - value) <= 1e-6 * (near - found) else np.nan


def marginals_of(inputs: Inputs) -> list[tuple[Marginal, list[int]]]:
    """Each distinct one, with its columns; none for a count of standard normals."""
    return inputs._groups


def named_inputs(model: Model) -> Mapping[str, tuple[slice, Any]]:
    """Empty if the inputs have no names."""
    known = traits(model)
    if not isinstance(known.inputs, Inputs):
        return known.named_inputs if isinstance(known.named_inputs, Mapping) else {}
    named: dict[str, tuple[slice, Any]] = {}
    for column, name in enumerate(known.inputs._names or ()):
        named[f"{name} (x[{column}])" if name in named else name] = slice(column, column + 1), None
    return named


def input_columns(model: Model) -> dict[str, tuple[int, int]] | None:
    return {k: (own.start, own.stop) for k, (own, _) in named_inputs(model).items()} or None


def as_inputs(inputs: int | Sequence[Any] | Inputs) -> Inputs:
    if isinstance(inputs, Inputs):
        return inputs
    if isinstance(inputs, int | Real):
        return _StandardNormals(inputs)
    if isinstance(inputs, str) or not isinstance(inputs, Iterable):
        raise TypeError(
            "inputs must be a count of standard normals, a list of scipy.stats distributions "
            f"or an mlsus.Inputs, not {inputs!r:.80}"
        )
    return Inputs(inputs)
