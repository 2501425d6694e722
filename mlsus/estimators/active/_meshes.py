"""Which level the estimate needs, from a few points of the limit state, solved on each in turn."""

from typing import NamedTuple

import numpy as np

from ..._types import Floats
from ...control._error_budget import allowed_log_bias
from ...execution._ledger import Ledger
from ...levels._convergence import level_errors
from ...levels._divergence import follow_differences
from ...levels._samples import Samples
from ...models._model import traits
from ._guide import Cloud
from ._surrogate import Surrogate

POINTS = 12  # a free choice: they give a mean difference to about a fifth
_WINDOW = 0.4  # the share of P, on each side of G = 0, from which they are drawn
_LEAST_DEPTH = 2  # two levels may agree by chance


class Survey(NamedTuple):
    samples: Samples
    level: int
    log_bias: float  # what that level leaves in ln P


def survey(
    ledger: Ledger, surrogate: Surrogate, cloud: Cloud, rel_tol: float, rng: np.random.Generator
) -> Survey:
    """The coarsest level, from the surrogate's own up, that meets `rel_tol`; else the finest."""
    z, tail_length = _on_the_limit_state(surrogate, cloud, rng)
    samples, rows = Samples.unsolved(z, ledger), np.arange(len(z))
    allowed = allowed_log_bias(rel_tol) * tail_length
    least_depth = max(_LEAST_DEPTH, traits(ledger.model).resolving_level, surrogate.level)
    for depth in range(ledger.levels):
        samples.solve(ledger, rows, depth)
        errors = _errors(ledger, samples, depth)
        if depth >= least_depth and errors[depth] <= allowed:
            break
    if depth and not ledger.has_bounds:
        follow_differences(ledger, samples, rows, samples, allowed, tail_length)
    level = next((k for k in range(surrogate.level, depth) if errors[k] <= allowed), depth)
    return Survey(samples, level, float(errors[level] / tail_length))


def _errors(ledger: Ledger, samples: Samples, depth: int) -> Floats:
    """The mean error of G on each level up to `depth`."""
    values = samples.values[np.isfinite(samples.values[:, : depth + 1]).all(axis=1)]
    if ledger.has_bounds:
        samples.bound(ledger, np.arange(len(samples)), depth)
        seen = np.abs(values[:, : depth + 1] - values[:, [depth]]).sum(axis=0) / max(len(values), 1)
        bounds = samples.bounds[:, : depth + 1].mean(axis=0)
        if (seen <= 1.2 * (bounds + bounds[depth])).all():  # else the levels contradict them
            return bounds
    if depth == 0 or len(values) == 0:
        return np.full(depth + 1, np.inf)
    return level_errors(values, ledger.unrelated_step).errors


def _on_the_limit_state(
    surrogate: Surrogate, cloud: Cloud, rng: np.random.Generator
) -> tuple[Floats, float]:
    """Points as likely as a change of G there moves P, and the change that moves ln P by 1."""
    values = surrogate.unwarped(cloud.prediction.mean)
    order = np.argsort(np.abs(values), kind="stable")
    held = np.cumsum(cloud.weights[order])
    count = max(int(np.searchsorted(held, 2 * _WINDOW * min(cloud.probability, 0.3))), 4 * POINTS)
    near, edge = order[:count], abs(values[order[count - 1]])
    keys = np.log(cloud.weights[near] + 1e-300) + rng.gumbel(size=len(near))
    tail_length = 2 * edge * cloud.probability / held[count - 1]
    return cloud.z[near[np.argsort(-keys)[:POINTS]]], max(float(tail_length), 1e-300)
