"""Inputs that stand for failure: a run's mean and most likely one, and guides for refinement."""

import warnings
from contextlib import suppress

import numpy as np

from mlsus import AccuracyWarning, Model, ModelError, Result, form

# A free choice: a longer search gives a better direction, and a slower picture.
_MOST_GRADIENTS = 60
# Samples that guide adaptive refinement, which fill the narrowest vector; the inputs up to which a
# design point is sought by differences; and its greatest distance, for P = 1e-15. Free choices.
_GUIDES, _MOST_DIFFERENCED, _FURTHEST = 4, 50, 8.0
_CANDIDATES = 8  # failure samples, of which the middle one is pictured; a free choice


def failure_inputs(
    model: Model, result: Result, level: int, cheap: int, seek: bool = True
) -> dict[str, np.ndarray]:
    """Gradients are taken on the `cheap` level, but the most likely point fails on `level`.

    That point takes no account of evidence, so it is left out unless one may `seek` it.
    """
    known = (result.standard_failure_samples, result.standard_design_points)
    samples = next((z for z in known if z is not None and len(z)), None)
    if samples is None:
        raise ValueError(f"this run (status {result.status}) holds no failure sample to show")
    if samples.shape[1] != model.dim:
        raise ValueError(f"the result has {samples.shape[1]} inputs, but this model {model.dim}")
    mean = samples.mean(axis=0) if result.input_shifts is None else result.input_shifts
    if not seek:
        return {"mean": mean}
    if model.evaluate(np.zeros((1, model.dim)), level)[0] <= 0:
        return {"mean": mean, "most_likely": np.zeros(model.dim)}
    # Among many inputs even the nearest sample is mostly noise, so it is only a last resort.
    nearest = samples[np.linalg.norm(samples, axis=1).argmin()]
    rays = [*_design_points(model, cheap), mean, nearest]
    points = [point for ray in rays if (point := _first_failure(model, ray, level)) is not None]
    return {"mean": mean, "most_likely": min(points, key=np.linalg.norm, default=nearest)}


def near_failure(model: Model, seek: bool = True) -> np.ndarray:
    """A few inputs like those that fail on level 0: the design point, and some around it."""
    noise = np.random.default_rng(0).standard_normal((_GUIDES, model.dim))
    affordable = getattr(model, "gradient", None) or model.dim <= _MOST_DIFFERENCED
    found = _design_points(model, 0) if seek and model.dim and affordable else []
    if not found or not np.isfinite(found).all():
        return noise * (np.arange(_GUIDES) > 0)[:, None]
    centres = np.array([found[k % len(found)] for k in range(_GUIDES)])
    distances = np.linalg.norm(centres, axis=1, keepdims=True).clip(1e-9)
    noise -= centres * (noise * centres).sum(axis=1, keepdims=True) / distances**2
    noise[0] = 0
    return np.asarray(centres * np.minimum(1, _FURTHEST / distances) + noise)


def _design_points(model: Model, level: int) -> list[np.ndarray]:
    """Only a direction is wanted, so a search that falls short is no cause for a warning."""
    calls = _MOST_GRADIENTS * (model.dim + 10)
    with warnings.catch_warnings(), suppress(FloatingPointError, ModelError):
        warnings.simplefilter("ignore", AccuracyWarning)
        found = form(model, level=level, starts=1, second_order=False, max_calls=calls)
        return [] if found.standard_design_points is None else list(found.standard_design_points)
    return []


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


def pictured_inputs(model: Model, result: Result | None, level: int) -> dict[str, np.ndarray]:
    """By title: the medians, and a sample that fails; or any sample, if there is no such."""
    z = None if result is None else result.standard_failure_samples
    if result is not None and (z is None or len(z) == 0):
        z = result.standard_design_points
    median = {"median": np.zeros(model.dim)}
    if z is None or len(z) == 0:
        return median | {"a random sample": np.random.default_rng(0).standard_normal(model.dim)}
    if z.shape[1] != model.dim:
        raise ValueError(f"the result has {z.shape[1]} inputs, but this model {model.dim}")
    z = z[:: max(len(z) // _CANDIDATES, 1)][:_CANDIDATES]
    margins = model.evaluate(z, level)
    fails = np.flatnonzero(margins <= 0) if (margins <= 0).any() else [margins.argmin()]
    return median | {"a typical failure": z[sorted(fails, key=margins.item)[len(fails) // 2]]}
