"""Whether cutting a field off, by `variance=` or `terms=`, matters to a model's quantity.

The share of the field's variance says little: a gradient feels only the short modes that are cut.
So the quantity is linearised, and its variance with the whole covariance is set against its own.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.spatial import KDTree

from ..fields._coefficients import Coefficients, RandomField
from ..fields._expanded_field import ExpandedField
from ..fields._moments import Places, moments
from ..mesh._hierarchy import MeshHierarchy
from ..mesh._regions import cells_of
from ..solvers._level import Level

# Cells. The whole covariance costs their square: a tenth of a second, and a few seconds.
_WANTED_CELLS, _MOST_CELLS = 3000, 20_000
_BETA = 4.0  # a free choice: the effect is given for a probability of 3e-5
_MATTERS = 0.05  # in ln P; a free choice, half the default tolerance
# Variance v that is cut from the logarithm multiplies the bulk coefficient by about exp(c v),
# where c is 1/6 for flow in 3-D and 0 in 2-D, and nears 1/2 only for thin layers.
_BULK_SHIFT = 1 / 6
_PAIRS = 200  # a free choice


def cut_caveats(
    coefficients: Coefficients, meshes: MeshHierarchy, solver: Callable[[int], Level] | None
) -> tuple[str, ...]:
    """`solver` gives a level that has an adjoint, if the model has one."""
    cut = [
        entry for entry in coefficients.random_fields() if isinstance(entry.field, ExpandedField)
    ]
    if not cut:
        return ()
    level = max(
        (k for k, size in enumerate(meshes.sizes) if size.cells <= _WANTED_CELLS), default=0
    )
    effects = None
    if solver is not None and meshes.sizes[level].cells <= _MOST_CELLS:
        effects = _effects(cut, coefficients, solver(level))
    if effects is None:
        mesh = meshes.mesh(level)
        lost = [_lost_contrast(e, Places.of_cells(mesh, cells_of(mesh, e.zone))) for e in cut]
        return tuple(
            _caveat(entry, f"it lacks {share:.0%} of the variance between nearby points", "too low")
            for entry, share in zip(cut, lost, strict=True)
            if share * _BETA**2 / 2 > _MATTERS
        )
    matter = sum(effects) > _MATTERS
    return tuple(
        _caveat(entry, "the quantity feels what is cut", f"off by {_amount(effect)}")
        for entry, effect in zip(cut, effects, strict=True)
        if matter and effect > _MATTERS / len(cut)
    )


def _caveat(entry: RandomField, finding: str, harm: str) -> str:
    return (
        f"{entry.name} is cut off at {entry.field.dim} terms, which retain "
        f"{math.floor(1000 * entry.field.retained) / 10}% of its variance, and {finding}. A small "
        f"probability may be {harm}, which is not in the error bar. Leave out `variance` and "
        "`terms` for the whole field."
    )


def _amount(log_factor: float) -> str:
    if log_factor > math.log(10):
        return "a factor of 10 or more"
    factor = math.exp(log_factor)
    return f"a factor of about {factor:.1f}" if factor > 1.5 else f"about {factor - 1:.0%}"


def _effects(
    cut: list[RandomField], coefficients: Coefficients, level: Level
) -> list[float] | None:
    """On ln P, of each cut; None if the model cannot be linearised."""
    # Symmetry may hide a sensitivity at the median, so one typical sample is taken too.
    z = np.outer([0, 1], np.random.default_rng(0).standard_normal(coefficients.dim))
    x = coefficients.to_physical(z)
    try:
        _, gradients = level.gradients(x)
        values, slopes = np.stack([level.cell_slopes(sample) for sample in x], axis=1)
    except FloatingPointError:
        return None
    coefficients.to_standard(z, x, gradients)
    variance, effects = float((gradients**2).sum()) + 1e-300, []
    for name, field, index, zone, _ in cut:
        assert isinstance(field, ExpandedField)
        places = Places.of_cells(level.mesh, cells := cells_of(level.mesh, zone))
        std, modes = moments(field.stated, places, name).std, field.modes(places.x)
        weights = slopes[:, index, cells] * std
        shift = np.zeros(len(x))
        if field.logarithmic:
            weights *= values[:, index, cells]
            shift = _BULK_SHIFT * weights @ (std * (1 - (modes**2).sum(axis=1)))
        lost = abs(field.whole_variance(places.x, weights).sum() - ((weights @ modes) ** 2).sum())
        effects.append(
            _BETA**2 / 2 * lost / (variance + lost)
            + _BETA * float(np.linalg.norm(shift)) / math.sqrt(variance + lost)
        )
    return effects


def _lost_contrast(entry: RandomField, places: Places) -> float:
    """The share of the variance of differences between nearest centroids that is cut."""
    assert isinstance(entry.field, ExpandedField)
    if places.x.shape[1] < 2:
        return 1 - entry.field.retained
    first = places.x[:, :: 1 + places.x.shape[1] // _PAIRS]
    second = places.x[:, KDTree(places.x.T).query(first.T, [2])[1][:, 0]]
    x, differences = np.hstack([first, second]), np.kron([1, -1], np.eye(first.shape[1]))
    kept = ((differences @ entry.field.modes(x)) ** 2).sum()
    return float(1 - kept / max(entry.field.whole_variance(x, differences).sum(), 1e-300))
