"""Subset simulation by the sign of G alone, for hidden regions that no few centres cover.

Its sets hold the samples that fail once stretched from the origin by a factor, which falls to 1.
They are nested if a failure still fails further out, and they lead to every such region at once,
whatever its units. So this gives all of P, and takes the place of the estimator.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..._types import Floats
from ...execution._run import Run
from ...levels._refinement import Evaluator, Subset, Verdict
from ...levels._samples import Samples
from ...results._result import Result
from ...sampling._shaking import Shaking
from .._driver import reach_tolerance
from .._method import Method
from .._outcome import conclude
from ._walker import Walker, fails

_STEP = 1.6  # in ln P from one set to the next, which keeps a fifth of the samples
_TRIED = 100  # failures, each stretched by one of the factors


@dataclass(frozen=True)
class _Stretched(Evaluator):
    """A set's threshold is its factor, less 1."""

    def judge(self, samples: Samples, subset: Subset) -> Verdict:
        values = self.ledger.evaluate(samples.z * (1 + subset.threshold), self.fixed_level)
        if subset.threshold:
            values = np.where(fails(values), subset.threshold, np.inf)
        return Verdict(values <= subset.threshold, values, np.full(len(values), self.fixed_level))


def stretch_factors(spread: float, distance: float) -> Floats:
    """From `spread` to 1, were the probability ``exp(-(distance / factor)**2 / 2)``."""
    count = int(np.ceil((1 - spread**-2) * distance**2 / (2 * _STEP)))
    return np.linspace(spread**-2, 1, count + 1) ** -0.5


def are_nested(walker: Walker, failures: Floats, factors: Floats) -> bool:
    z = failures[walker.rng.integers(len(failures), size=_TRIED)]
    return bool(fails(walker.values(z * np.resize(factors[:-1], _TRIED)[:, None])).all())


def by_stretching(run: Run, factors: Floats, level: int) -> Result:
    sets = [Subset(float(factor - 1)) for factor in factors]
    method = Method(lambda *_: sets, Shaking(), level, evaluator=_Stretched)
    with run.ledger.tolerating(np.inf), np.errstate(all="ignore"):
        result = conclude(run, reach_tolerance(run, method, None), level)
    return replace(result, stages=(), _curve=None)  # those are of the factor, not of G
