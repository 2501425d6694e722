"""Two inputs that stand for a run's failures: their mean, and the most likely one."""

import numpy as np

from mlsus import Model, Result

_STEP = 1e-3  # of the finite differences
_MOST_ITERATIONS = 30
_LONGEST_MOVE = 2.0


def failure_inputs(model: Model, result: Result, level: int, cheap: int) -> dict[str, np.ndarray]:
    """Gradients are taken on the `cheap` level, but the most likely point fails on `level`."""
    known = (result.standard_failure_samples, result.standard_design_points)
    samples = next((z for z in known if z is not None and len(z)), None)
    if samples is None:
        raise ValueError(f"this run (status {result.status}) holds no failure sample to show")
    if samples.shape[1] != model.dim:
        raise ValueError(f"the result has {samples.shape[1]} inputs, but this model {model.dim}")
    mean = samples.mean(axis=0) if result.input_shifts is None else result.input_shifts
    if model.evaluate(np.zeros((1, model.dim)), level)[0] <= 0:
        return {"mean": mean, "most_likely": np.zeros(model.dim)}
    # Among many inputs even the nearest sample is mostly noise, so it is only a last resort.
    nearest = samples[np.linalg.norm(samples, axis=1).argmin()]
    rays = [_descend(model, mean, cheap), mean, nearest]
    points = [point for ray in rays if (point := _first_failure(model, ray, level)) is not None]
    return {"mean": mean, "most_likely": min(points, key=np.linalg.norm, default=nearest)}


def _descend(model: Model, z: np.ndarray, level: int) -> np.ndarray:
    """Damped steps towards the point of the linearised G = 0 that is nearest to the origin."""
    offsets = np.vstack([np.zeros(model.dim), _STEP * np.eye(model.dim)])
    for _ in range(_MOST_ITERATIONS):
        g = model.evaluate(z + offsets, level)
        with np.errstate(all="ignore"):
            slope = (g[1:] - g[0]) / _STEP
            move = slope * (slope @ z - g[0]) / (slope @ slope) - z
            length = float(np.linalg.norm(move))
        if not _STEP < length < np.inf:
            break
        z = z + move * min(0.7, _LONGEST_MOVE / length)
    return z


def _first_failure(model: Model, ray: np.ndarray, level: int) -> np.ndarray | None:
    """The first multiple of `ray`, up to 1.5, that fails; to within a 4096th."""
    low, high = 0.0, 1.5
    for _ in range(4):
        factors = np.linspace(low, high, 9)
        fails = model.evaluate(np.outer(factors[1:], ray), level) <= 0
        if not fails.any():
            return None
        low, high = factors[fails.argmax()], factors[fails.argmax() + 1]
    return high * ray
