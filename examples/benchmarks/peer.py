"""OpenTURNS' methods on a vectorised limit state of standard normals."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import openturns as ot

ot.Log.Show(ot.Log.NONE)
ot.TBB.Disable()


class Answer(NamedTuple):
    probability: float
    interval: tuple[float, float]
    calls: int


def openturns_subset_sampling(
    g: Callable[[np.ndarray], np.ndarray], dim: int, samples: int, seed: int
) -> tuple[float, int]:
    """The estimate and its calls, with `samples` a stage, passed to `g` in large blocks."""
    ot.RandomGenerator.SetSeed(seed)
    event, calls = _failure(g, dim)
    algorithm = ot.SubsetSampling(event)
    algorithm.setConditionalProbability(0.1)
    algorithm.setBlockSize(samples // 10)
    algorithm.setMaximumOuterSampling(10)
    algorithm.run()
    return algorithm.getResult().getProbabilityEstimate(), sum(calls)


def openturns_form(g: Callable[[np.ndarray], np.ndarray], dim: int) -> tuple[np.ndarray, int]:
    """The design point and its calls, by Abdo-Rackwitz with forward differences."""
    event, calls = _failure(g, dim)
    solver = ot.AbdoRackwitz()
    solver.setStartingPoint([0.0] * dim)
    # A centre for sampling need not be exact, and the default tolerances take more steps.
    solver.setMaximumAbsoluteError(0.01)
    solver.setMaximumRelativeError(0.01)
    solver.setMaximumResidualError(0.01)
    solver.setMaximumConstraintError(0.01)
    algorithm = ot.FORM(solver, event)
    algorithm.run()
    return np.array(algorithm.getResult().getStandardSpaceDesignPoint()), sum(calls)


def openturns_importance_sampling(
    g: Callable[[np.ndarray], np.ndarray], centre: np.ndarray, samples: int, seed: int
) -> tuple[float, float]:
    """The estimate and the relative variance of one sample, from a normal about `centre`."""
    ot.RandomGenerator.SetSeed(seed)
    event, calls = _failure(g, len(centre))
    shifted = ot.JointDistribution([ot.Normal(mean, 1.0) for mean in centre])
    algorithm = ot.ProbabilitySimulationAlgorithm(event, ot.ImportanceSamplingExperiment(shifted))
    algorithm.setBlockSize(samples // 10)
    algorithm.setMaximumOuterSampling(10)
    algorithm.setMaximumCoefficientOfVariation(0.0)
    algorithm.run()
    result = algorithm.getResult()
    return result.getProbabilityEstimate(), result.getCoefficientOfVariation() ** 2 * sum(calls)


def openturns_nais(g: Callable[[np.ndarray], np.ndarray], dim: int, seed: int) -> Answer:
    """Non-parametric adaptive importance sampling, with 1,000 samples a step."""
    ot.RandomGenerator.SetSeed(seed)
    event, calls = _failure(g, dim)
    algorithm = ot.NAIS(event, 0.1)
    algorithm.setBlockSize(100)
    algorithm.setMaximumOuterSampling(10)
    algorithm.run()
    return _answer(algorithm.getResult(), sum(calls))


def openturns_form_and_sampling(
    g: Callable[[np.ndarray], np.ndarray], dim: int, seed: int, cov: float = 0.1
) -> Answer:
    """FORM, then importance sampling about its design point until `cov` or 100,000 calls."""
    centre, searched = openturns_form(g, dim)
    ot.RandomGenerator.SetSeed(seed)
    event, calls = _failure(g, dim)
    shifted = ot.JointDistribution([ot.Normal(mean, 1.0) for mean in centre])
    algorithm = ot.ProbabilitySimulationAlgorithm(event, ot.ImportanceSamplingExperiment(shifted))
    algorithm.setBlockSize(100)
    algorithm.setMaximumOuterSampling(1000)
    algorithm.setMaximumCoefficientOfVariation(cov)
    algorithm.run()
    return _answer(algorithm.getResult(), searched + sum(calls))


def _answer(result: ot.ProbabilitySimulationResult, calls: int) -> Answer:
    probability, half = result.getProbabilityEstimate(), result.getConfidenceLength(0.95) / 2
    return Answer(probability, (probability - half, probability + half), calls)


def _failure(g: Callable[[np.ndarray], np.ndarray], dim: int) -> tuple[ot.RandomVector, list[int]]:
    """The event G <= 0, and a list that grows by the size of each batch of calls."""
    calls = []

    def counted(z: ot.Sample) -> np.ndarray:
        calls.append(len(z))
        return g(np.asarray(z))[:, None]

    function = ot.PythonFunction(dim, 1, func_sample=counted)
    # Half the calls of the default, centred differences.
    function.setGradient(ot.NonCenteredFiniteDifferenceGradient(1e-6, function.getEvaluation()))
    # ot.Normal(dim) is the same law, but its dense transformation is far slower.
    inputs = ot.RandomVector(ot.JointDistribution([ot.Normal()] * dim))
    output = ot.CompositeRandomVector(function, inputs)
    return ot.ThresholdEvent(output, ot.LessOrEqual(), 0.0), calls
