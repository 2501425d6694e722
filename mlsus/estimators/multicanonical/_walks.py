"""Multicanonical chains, which sample ``phi(z) w(G(z))`` on a range of G with no burn-in.

The weight w is 1 at the top of the range and grows toward failure. Each chain starts from the
normal law restricted to the range, and after each Metropolis move it ends with probability 1 / w.
What the ends take from ``phi w`` is then just what the starts put in, so the expected visits are
``phi w`` exactly, however slowly the chains mix and however wrong the weights are.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._types import Floats, Ints
from ...execution._ledger import Ledger
from ._bins import Bins
from ._proposals import Proposals

# A free choice: a trapped chain must end, and a slow one should not be taken for it.
MOST_MOVES = 50_000


class Trapped(Exception):
    """A chain was still alive after `MOST_MOVES` moves."""


class States(NamedTuple):
    z: Floats
    value: Floats
    family: Ints  # the independent first sample that each descends from

    def take(self, rows: Ints) -> "States":
        return States(self.z[rows], self.value[rows], self.family[rows])


class Reservoir:
    """Weighted states, thinned without bias whenever they pass twice `room`."""

    def __init__(self, room: int, rng: np.random.Generator) -> None:
        self._room, self._rng = room, rng
        self._parts: list[tuple[States, Floats]] = []
        self._count = 0

    def __len__(self) -> int:
        return self._count

    def add(self, states: States, weights: Floats) -> None:
        self._parts.append((states, weights))
        self._count += len(weights)
        if self._count > 2 * self._room:
            each = sum(weights.sum() for _, weights in self._parts) / self._room
            self._parts = [(self.draw(self._room), np.full(self._room, each))]
            self._count = self._room

    def draw(self, count: int) -> States:
        """Systematic sampling along the families, so that each keeps its share."""
        parts, weights = zip(*self._parts, strict=True)
        states = States(*map(np.concatenate, zip(*parts, strict=True)))
        order = np.argsort(states.family, kind="stable")
        below = np.cumsum(np.concatenate(weights)[order])
        targets = (np.arange(count) + self._rng.random()) / count * below[-1]
        return states.take(order[np.searchsorted(below[:-1], targets)])


class Visits(NamedTuple):
    """One entry a move; `weight` undoes w, which leaves a sample of the normal law on the range."""

    chain: Ints
    value: Floats
    weight: Floats
    accepted: int
    kept: Reservoir


@dataclass(frozen=True)
class Walker:
    ledger: Ledger
    level: int
    bins: Bins
    proposals: Proposals
    rng: np.random.Generator

    def start(self, count: int) -> States:
        z = self.rng.standard_normal((count, self.ledger.dim))
        return States(z, self.ledger.evaluate(z, self.level), np.arange(count))

    def walk(self, states: States, log_weights: Floats, keep_below: float, room: int) -> Visits:
        """Run a chain from each of `states`, which are overwritten, until all have ended."""
        chains, kept = np.arange(len(states.z)), Reservoir(room, self.rng)
        record, accepted = [], 0
        for _ in range(MOST_MOVES):
            accepted += self._move(states, log_weights)
            weight = np.exp(-log_weights[self.bins.of(states.value)])
            record.append((chains, states.value, weight))
            if len(rows := np.flatnonzero(states.value <= keep_below)):
                kept.add(states.take(rows), weight[rows])
            alive = np.flatnonzero(self.rng.random(len(chains)) >= weight)
            if len(alive) == 0:
                chain, value, weight = map(np.concatenate, zip(*record, strict=True))
                return Visits(chain, value, weight, accepted, kept)
            chains, states = chains[alive], states.take(alive)
        raise Trapped

    def _move(self, states: States, log_weights: Floats) -> int:
        here = self.bins.of(states.value)
        candidates, aim, log_ratio = self.proposals.draw(states.z, self.bins.depth[here], self.rng)
        values = self.ledger.evaluate(candidates, self.level)
        there = self.bins.of(values)
        log_ratio += log_weights[there] - log_weights[here]
        log_ratio += self.proposals.way_back(aim, self.bins.depth[here], self.bins.depth[there])
        moved = log_ratio > -self.rng.standard_exponential(len(values))
        states.z[moved], states.value[moved] = candidates[moved], values[moved]
        self.proposals.count(aim, moved)
        return int(moved.sum())
