"""Random fields that are correlated with each other, as a user states them."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ._random_fields import GaussianField, LogNormalField, StationaryField, is_cut, is_one_number


@dataclass(frozen=True, eq=False)
class Group:
    """Fields with one covariance in space, and their correlations at any one point."""

    fields: tuple[StationaryField, ...]
    correlations: np.ndarray


class Correlated(NamedTuple):
    group: Group
    member: int


def as_member(field: StationaryField | Correlated) -> Correlated:
    return field if isinstance(field, Correlated) else Correlated(Group((field,), np.eye(1)), 0)


def correlated(*fields: GaussianField | LogNormalField, correlation: ArrayLike) -> tuple[Any, ...]:
    """Tie random fields together, as a soil's stiffness and its weight are.

    A measurement of one field then tells of the others too.

    Args:
        *fields: Two or more, with the same covariance, lengths and angle.
        correlation: Between their values at one point, or their logarithms where they are
            log-normal. A number between -1 and 1, or a matrix with a row for each field.

    Returns:
        The fields, in order, to use as coefficients of one model.

    Example:
        >>> young, weight = fem.correlated(
        ...     fem.LogNormalField(3e4, 0.5, length=5),
        ...     fem.GaussianField(19, 1, length=5),
        ...     correlation=0.6,
        ... )
    """
    if len(fields) < 2 or not all(isinstance(field, StationaryField) for field in fields):
        raise TypeError("correlated takes two or more of GaussianField and LogNormalField")
    if any(map(is_cut, fields)):
        raise ValueError("correlated fields must be whole; leave out variance and terms")
    if any(map(is_one_number, fields)):
        raise ValueError("correlated fields need a length; one far above the domain's size will do")
    for keyword in ("covariance", "smoothness", "length", "angle"):
        first, *others = (getattr(field, keyword) for field in fields)
        if not all(np.array_equal(first, other) for other in others):
            raise ValueError(f"correlated fields must have the same {keyword}")
    group = Group(fields, _matrix(correlation, len(fields)))
    return tuple(Correlated(group, member) for member in range(len(fields)))


def _matrix(correlation: ArrayLike, count: int) -> np.ndarray:
    matrix = np.array(correlation)
    if matrix.dtype.kind not in "fiu" or matrix.shape not in ((), (count, count)):
        raise ValueError(f"correlation must be a number, or a matrix of {count} by {count}")
    matrix = np.where(np.eye(count), 1.0, matrix) if matrix.ndim == 0 else matrix.astype(float)
    if not (abs(matrix) <= 1).all() or (matrix.diagonal() != 1).any() or (matrix != matrix.T).any():
        raise ValueError(
            "correlation must lie between -1 and 1; a matrix must be symmetric, with ones on "
            "its diagonal"
        )
    if np.linalg.eigvalsh(matrix)[0] < -1e-12:
        raise ValueError("no fields can have these correlations: they are not positive definite")
    return matrix
