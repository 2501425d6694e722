"""What `posterior` returns: P before and after the evidence, and what that did to the inputs."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from ..._types import Floats
from ...models._inputs import named_inputs
from ...models._model import Model, to_physical
from ...results._record import Status
from ...results._result import Result

_DRAWS, _MOST_NAMED = 1000, 200  # as many as a result keeps; and inputs without names, to list
_CLEAR = 0.3  # deviations; a free choice, above the noise of a few hundred samples at any place


class Change(NamedTuple):
    """Of an input; or of a field's mean over the mesh, which is geometric if it is log-normal."""

    mean_before: float
    std_before: float
    mean_after: float
    std_after: float
    # Of a field: where it changes most, if clearly so, and its median there before and after.
    place: tuple[float, ...] | None = None
    there: tuple[float, float] | None = None


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Posterior:
    """What `posterior` returns. It prints P before and after, and what became of the inputs.

    Attributes:
        after: The `Result` given the evidence. Its calls and cost are those of all the work.
        before: The `Result` without it.
        chance: That of evidence at least as surprising, if the model is right.
        changes: By input and field: `mean_before`, `std_before`, `mean_after` and `std_after`.
            Those of a field are of its mean over the mesh; it changes most at `place`, where
            `there` is its median before and after.
        samples: Up to 1,000 standard normal inputs given the evidence, whether they fail or not.

    Example:
        >>> inputs = mlsus.Inputs([stats.norm(6, 1), stats.norm(2, 0.5)], names=["R", "load"])
        >>> model = mlsus.LimitState(lambda x: x[:, 0] - x[:, 1], inputs)
        >>> answer = mlsus.posterior(model, [mlsus.Survived(given={"load": 4.0})], seed=1)
        >>> answer.status, answer.probability < answer.before.probability / 100
        ('converged', True)
    """

    after: Result
    before: Result
    chance: float
    changes: dict[str, Change]
    samples: Floats

    @property
    def probability(self) -> float:
        """That of failure, given the evidence."""
        return self.after.probability

    @property
    def interval(self) -> tuple[float, float]:
        """95%, for the sampling and the meshes of both terms."""
        return self.after.interval

    @property
    def status(self) -> Status:
        """The worse of those of both terms."""
        return self.after.status

    @property
    def warnings(self) -> tuple[str, ...]:
        """What any of the runs warned of."""
        return self.after.warnings

    def __repr__(self) -> str:
        lines = [
            f"P {when} the evidence  {own.probability:.2e}  (95%: {own.interval[0]:.2e} to "
            f"{own.interval[1]:.2e}; {own.status})"
            for when, own in (("before", self.before), ("after ", self.after))
        ]
        table = [["", "mean before", "after", "std before", "after"]]
        for name, own in self.changes.items():
            means, stds = (own.mean_before, own.mean_after), (own.std_before, own.std_after)
            table.append([name, *(f"{v:.4g}" for v in means), *(f"{v:.2g}" for v in stds)])
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        for name, *cells in table if self.changes else ():
            lines.append("  ".join(["", name.ljust(widths[0]), *map(str.rjust, cells, widths[1:])]))
        if self.changes:  # a sample that is drawn many times counts once
            shares = np.unique(self.samples[:, 0], return_counts=True)[1] / len(self.samples)
            noise = 2 * np.linalg.norm(shares)
            lines.append(f"  a change under {noise:.1g} standard deviations may be sampling noise")
        for name, own in self.changes.items():
            if own.place and own.there:
                place = ", ".join(f"{x:.4g}" for x in own.place)
                lines.append(
                    f"  {name} changes most near ({place}): its median goes from "
                    f"{own.there[0]:.3g} to {own.there[1]:.3g}"
                )
        return "\n".join([*lines, *(f"\nWarning: {text}" for text in self.warnings)])


def changes(model: Model, after: Floats) -> dict[str, Change]:
    """`after` are standard normal samples given the evidence."""
    if len(after) < 2:
        return {}
    scores = np.repeat(ndtri((np.arange(_DRAWS) + 0.5) / _DRAWS)[:, None], model.dim, axis=1)
    before = np.random.default_rng(0).permuted(scores, axis=0)
    columns = range(min(model.dim, _MOST_NAMED))
    named = named_inputs(model) or {f"x[{k}]": (slice(k, k + 1), None) for k in columns}
    physical, found = [to_physical(model, z.copy()) for z in (before, after)], {}
    for name, (own, law) in named.items():
        if hasattr(law, "on_cells"):
            found[name] = _of_field(law, before[:, own], after[:, own])
        elif own.stop - own.start == 1 and physical[0].shape[1] == model.dim:
            found[name] = _moments(*(x[:, own.start] for x in physical))
    return found


def _moments(before: Floats, after: Floats) -> Change:
    return Change(*(float(own) for x in (before, after) for own in (x.mean(), x.std(ddof=1))))  # type: ignore[arg-type]


def _of_field(law: Any, before: Floats, after: Floats) -> Change:
    (places, shares, first), (_, _, second) = law.on_cells(before), law.on_cells(after)
    back = np.exp if law.logarithmic else np.asarray
    change = _moments(back(first @ shares), back(second @ shares))
    moves = abs(second.mean(axis=0) - first.mean(axis=0)) / first.std(axis=0).clip(1e-300)
    if moves[most := moves.argmax()] < _CLEAR or np.ptp(moves) < 1e-6:
        return change
    there = float(back(first[:, most].mean())), float(back(second[:, most].mean()))
    return change._replace(place=tuple(places[:, most].tolist()), there=there)
