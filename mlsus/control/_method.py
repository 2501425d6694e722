"""What sets one sampling estimator apart from another."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..levels._error_estimate import ErrorEstimate
from ..levels._refinement import Evaluator, Subset
from ..sampling._kernel import Kernel
from ..sampling._mixture import Proposal
from ..sampling._population import Chains
from ..sampling._schedules import SHARE_KEPT
from ..sampling._shaking import Shaking
from ..sampling._stages import Batch


@dataclass(frozen=True)
class Method:
    """An estimator's choices."""

    # The sets that must be passed, from the error estimate and the finest accuracy.
    required_sets: Callable[[ErrorEstimate | None, float], list[Subset]]
    kernel: Kernel | None  # None runs no chains, so no set is inserted
    level: int | None = None  # a fixed level in place of an accuracy
    proposal: Proposal | None = None  # an importance density, for a method without chains
    kept: float | None = SHARE_KEPT  # by each set that the pilot inserts; None inserts none
    plain_errors: bool = False  # the hierarchical estimate as it stands, with no calibration
    keeps_samples: bool = False

    def chains(self, evaluator: Evaluator, rng: np.random.Generator) -> Chains:
        mixture = self.proposal.mixture if self.proposal else None
        return Chains(evaluator, self.kernel or Shaking(), rng, mixture)

    def learn(self, batch: Batch) -> None:
        if self.proposal and batch.weighted_failures:
            self.proposal.learn(*batch.weighted_failures)
