"""The first nodes of a group of fields, drawn together as Karhunen-Loeve modes."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh

from ._nodes import scrambled
from ._plan import FLOOR

# Of the nodes' mean weight. A site among many stands for no volume, yet must be drawn.
_LEAST_WEIGHT = 0.01


class Leading(NamedTuple):
    """A column for each input: first the shifts', then each field's modes, the largest first."""

    shifts: np.ndarray
    nodes: list[np.ndarray]  # for each field
    modes: list[range]  # each field's own columns

    @property
    def inputs(self) -> int:
        return self.nodes[0].shape[1]


def leading_modes(joint: np.ndarray, shifts: int, volumes: np.ndarray, least: float) -> Leading:
    """Factorise the covariance `joint`, each block given those before it.

    Args:
        joint: Of the shifts, and then of each field at the nodes. It is used up.
        shifts: How many there are.
        volumes: What each node stands for, which makes the modes those of the whole domain.
        least: The variance of a node that may be lost.
    """
    count = len(volumes)
    # Uneven, so that the modes of a symmetric mesh do not tie and change places.
    root = np.sqrt((volumes / volumes.mean() + _LEAST_WEIGHT) * (1 + 0.05 * scrambled(count, 1)))
    generic = scrambled(count, 2) + 0.1  # fixes the signs; the first mode is positive
    columns = []
    for shift in range(shifts):
        column = joint[:, [shift]] / np.sqrt(max(joint[shift, shift], FLOOR))
        joint -= column * column.T
        columns.append(column)
    blocks = [slice(start, start + count) for start in range(shifts, len(joint), count)]
    for block in blocks:
        values, vectors = eigh(root[:, None] * joint[block, block] * root, driver="evd")
        # The smallest modes go while no node misses them.
        lost = np.cumsum(values.clip(0) * (vectors / root[:, None]) ** 2, axis=1).max(axis=0)
        kept = np.flatnonzero((lost > least) & (values > FLOOR))[::-1]
        scales = np.sign(generic @ vectors[:, kept]) / np.sqrt(values[kept])
        columns.append(joint[:, block] @ (root[:, None] * vectors[:, kept] * scales))
        if block is not blocks[-1]:
            joint -= columns[-1] @ columns[-1].T
    # A model needs an input, even if the measurements leave nothing unknown.
    table = np.hstack(columns) if any(c.size for c in columns) else np.zeros((len(joint), 1))
    ends = np.cumsum([shifts, *(own.shape[1] for own in columns[shifts:])])
    modes = [range(*span) for span in pairwise(ends)]
    return Leading(table[:shifts].copy(), [table[block].copy() for block in blocks], modes)
