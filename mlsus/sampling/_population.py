"""The samples of one stage, and how the next stage's grow from its survivors."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from .._types import Floats, Ints, Mask
from ..execution._ledger import Ledger
from ..levels._refinement import Evaluator, Subset
from ..levels._samples import Samples
from ._kernel import Kernel
from ._mixture import Mixture

# The best rate for a random walk in one dimension, and the usual one in subset simulation.
_TARGET_ACCEPTANCE = 0.44


@dataclass(frozen=True)
class Population:
    """Members point to rows of `samples`; a chain that stays put repeats its row."""

    samples: Samples
    rows: Ints
    family: Ints  # the first-stage sample that each member descends from
    chain: Ints
    weights: Floats | None = None  # of samples drawn from an importance density

    @classmethod
    def draw(
        cls, size: int, ledger: Ledger, rng: np.random.Generator, proposal: Mixture | None = None
    ) -> Self:
        each = np.arange(size)
        z, weights = (
            proposal.draw(size, rng)
            if proposal
            else (rng.standard_normal((size, ledger.dim)), None)
        )
        return cls(Samples.unsolved(z, ledger), each, each, each, weights)

    def __len__(self) -> int:
        return len(self.rows)

    def select(self, members: Ints) -> "Population":
        used, rows = np.unique(self.rows[members], return_inverse=True)
        return Population(self.samples.take(used), rows, self.family[members], self.chain[members])


@dataclass(frozen=True)
class Moves:
    """What a stage's chains did, and the step that they ended with."""

    step: float
    made: int = 0
    accepted: int = 0


def tuned_step(step: float, accepted: int, made: int) -> float:
    # The ten phantom moves damp the noise of a few chains.
    surplus = (accepted - _TARGET_ACCEPTANCE * made) / (made + 10)
    return float(np.clip(step * np.exp(1.5 * surplus), 1e-12, 1))


@dataclass(frozen=True)
class Chains:
    evaluator: Evaluator
    kernel: Kernel
    rng: np.random.Generator
    proposal: Mixture | None = None  # for a run of one stage, in place of the standard normal

    def regrow(
        self, seeds: Population, size: int, subset: Subset, step: float, tune: bool
    ) -> tuple[Population, Moves]:
        """Turn `seeds`, which lie in `subset`, into `size` members: thin them, or run chains."""
        lengths = self._share_out(seeds, size)
        order = np.argsort(-lengths, kind="stable")[: np.count_nonzero(lengths)]
        seeds, lengths = seeds.select(order), lengths[order]
        if size == len(seeds):
            return seeds, Moves(step)
        states, at = seeds.samples.take(seeds.rows), seeds.rows.copy()
        parts, rows, moves = [seeds.samples], [seeds.rows], Moves(step)
        stored = len(seeds.samples)
        for position in range(1, lengths[0]):
            running = int(np.count_nonzero(lengths > position))
            moved = np.flatnonzero(self._move(states, running, subset, moves.step))
            parts.append(states.take(moved))
            at[moved] = stored + np.arange(len(moved))
            stored += len(moved)
            rows.append(at[:running].copy())
            moves = Moves(moves.step, moves.made + running, moves.accepted + len(moved))
            if tune:
                moves = replace(moves, step=tuned_step(moves.step, len(moved), running))
        chain = np.concatenate([np.arange(len(part)) for part in rows])
        grown = Population(Samples.join(parts), np.concatenate(rows), seeds.family[chain], chain)
        return grown, moves

    def _share_out(self, seeds: Population, size: int) -> Ints:
        """Systematic sampling along the families, so that each keeps its share."""
        edges = (np.arange(len(seeds) + 1) * size + self.rng.integers(len(seeds))) // len(seeds)
        lengths = np.empty(len(seeds), dtype=np.intp)
        lengths[np.argsort(seeds.family, kind="stable")] = np.diff(edges)
        return lengths

    def _move(self, states: Samples, running: int, subset: Subset, step: float) -> Mask:
        """One kernel move of the first `running` chains, written into `states`."""
        moved = np.zeros(running, dtype=bool)

        def attempt(candidates: Floats, chains: Ints | None = None) -> Mask:
            chains = np.arange(running) if chains is None else np.asarray(chains)
            if np.shape(candidates) != (len(chains), states.z.shape[1]):
                raise ValueError(
                    f"kernel offered candidates of shape {np.shape(candidates)} to "
                    f"{len(chains)} chains of {states.z.shape[1]} inputs; offer one row a chain"
                )
            offered = Samples.unsolved(np.asarray(candidates, float), self.evaluator.ledger)
            inside = self.evaluator.judge(offered, subset).inside
            kept, movers = offered.take(np.flatnonzero(inside)), chains[inside]
            states.z[movers], states.values[movers] = kept.z, kept.values
            states.bounds[movers] = kept.bounds
            moved[movers] = True
            return inside

        z = states.z[:running]
        z.flags.writeable = False
        self.kernel.move(z, attempt, step, self.rng)
        return moved
