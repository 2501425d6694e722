"""OpenTURNS' subset sampling on a vectorised limit state of standard normals."""

from collections.abc import Callable

import numpy as np
import openturns as ot

ot.Log.Show(ot.Log.NONE)
ot.TBB.Disable()


def openturns_subset_sampling(
    g: Callable[[np.ndarray], np.ndarray], dim: int, samples: int, seed: int
) -> tuple[float, int]:
    """The estimate and its calls, with `samples` a stage, passed to `g` in large blocks."""
    calls = 0

    def counted(z: ot.Sample) -> np.ndarray:
        nonlocal calls
        calls += len(z)
        return g(np.asarray(z))[:, None]

    ot.RandomGenerator.SetSeed(seed)
    function = ot.PythonFunction(dim, 1, func_sample=counted)
    # ot.Normal(dim) is the same law, but its dense transformation is far slower.
    inputs = ot.RandomVector(ot.JointDistribution([ot.Normal()] * dim))
    output = ot.CompositeRandomVector(function, inputs)
    algorithm = ot.SubsetSampling(ot.ThresholdEvent(output, ot.LessOrEqual(), 0.0))
    algorithm.setConditionalProbability(0.1)
    algorithm.setBlockSize(samples // 10)
    algorithm.setMaximumOuterSampling(10)
    algorithm.run()
    return algorithm.getResult().getProbabilityEstimate(), calls
