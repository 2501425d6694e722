"""Differences along a few directions, for a model whose many inputs mostly add detail to a field.

The search keeps to a *frame*: the other inputs, and the directions among the details in which G
has been found to slope. Random probes tell when the frame lacks one.
"""

import numpy as np
from numpy.linalg import norm

from ..._types import Floats, Ints
from ...execution._ledger import Ledger
from ...models._model import Model, traits
from ...models._systems import System
from ._surface import Surface, axes

_LEAST_DETAILS = 24  # with fewer, the probes cost what they save
# Details are probed in blocks of neighbours, which matter about alike. Free choices.
_BLOCK, _PROBES = 24, 2
_LEAST_BETA = 3.0  # a free choice: a nearer design point is sought as closely as one so far out
_LOST = 0.01  # of ln P, by the slope that the frame lacks; a tenth of what FORM warns of
# Of the squared slope. While the frame lacks less, a search finds its way. A free choice.
_LOST_AT_FIRST = 0.2


def detail_inputs(model: Model) -> Ints:
    """The columns that a model names as its `detail_inputs`, if they are many."""
    models = model.models if isinstance(model, System) else [model]
    named = set.intersection(*(set(traits(each).detail_inputs) for each in models))
    if not named <= set(range(model.dim)) or len(named) == model.dim:
        raise ValueError(
            f"model.detail_inputs must be some of the columns from 0 to {model.dim - 1}, and not "
            "all of them"
        )
    return np.array(sorted(named) if len(named) >= _LEAST_DETAILS else [], int)


class Reduced(Surface):
    def __init__(
        self, ledger: Ledger, level: int, step: float, details: Ints, rng: np.random.Generator
    ) -> None:
        super().__init__(ledger, level, step, details)
        self.details, self._rng, self._is_first = details, rng, True
        self.frame = axes(self.main, self.dim)  # its rows are orthonormal

    def begin(self, start: Floats) -> Floats:
        self._is_first = True
        return self._in_frame(start)

    def gradient(self, z: Floats, value: float) -> Floats | None:
        """A search may begin in another way of failing, which slopes among other details."""
        is_first, self._is_first = self._is_first, False
        gradient = super().gradient(z, value)
        known = np.zeros(self.dim) if gradient is None else gradient
        if is_first and self._extend(z, value, known, _LOST_AT_FIRST):
            return super().gradient(z, value)
        return gradient

    def widen(self, z: Floats, value: float, gradient: Floats) -> bool:
        return self._extend(z, value, gradient, 2 * _LOST / max(float(z @ z), _LEAST_BETA**2))

    def _in_frame(self, z: Floats) -> Floats:
        return np.asarray(self.frame @ z @ self.frame)

    def _slopes(self, z: Floats, value: float, step: float) -> Floats:
        near = self.around(z, lambda rows: step * self.frame[rows], len(self.frame))
        return np.asarray((near - value) / step @ self.frame)

    def _extend(self, z: Floats, value: float, gradient: Floats, share: float) -> bool:
        """Add the slope that `gradient` lacks, if its square is over a `share` of that one's."""
        blocks = np.array_split(self.details, -(-len(self.details) // _BLOCK))
        lacking = self._lacking(blocks, z, value, gradient)
        allowed, order = share * float(gradient @ gradient), np.argsort(lacking)
        if lacking.sum() <= allowed:
            return False
        steep = order[np.cumsum(lacking[order]) > allowed / 4]
        columns = np.concatenate([blocks[block] for block in steep])
        near = self.around(z, lambda rows: self._step * axes(columns[rows], self.dim), len(columns))
        direction = np.zeros(self.dim)
        direction[columns] = _finite((near - value) / self._step - gradient[columns])
        direction -= self._in_frame(direction)
        if not norm(direction) ** 2 > allowed / 4:
            return False
        self.frame = np.vstack([self.frame, direction / norm(direction)])
        return True

    def _lacking(self, blocks: list[Ints], z: Floats, value: float, gradient: Floats) -> Floats:
        """For each block, an unbiased estimate of the squared slope that `gradient` lacks."""
        signs = self._rng.choice([-1.0, 1.0], (_PROBES, self.dim))
        block_of = np.full(self.dim, -1)
        for number, block in enumerate(blocks):
            block_of[block] = number

        def probes(rows: Ints) -> Floats:
            return np.asarray(signs[rows % _PROBES] * (block_of == rows[:, None] // _PROBES))

        near = self.around(z, lambda rows: self._step * probes(rows), _PROBES * len(blocks))
        known = np.array([signs[:, block] @ gradient[block] for block in blocks])
        missed = _finite((near.reshape(-1, _PROBES) - value) / self._step - known)
        return np.asarray((missed**2).mean(axis=1))


def _finite(slopes: Floats) -> Floats:
    return np.where(np.isnan(slopes), 0.0, slopes)
