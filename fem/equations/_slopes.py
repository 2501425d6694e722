"""How any forms change with their coefficients, by differences on all cells at once."""

import numpy as np
from skfem import Basis
from skfem.assembly import Form

from ._space import Space
from ._system import Piece, System, local_form, system_of, typical_sizes

_STEP = 1e-5  # relative: about the cube root of the rounding, as central differences want
_NEAR_ZERO = 1e-4  # of a coefficient's typical size; the step shrinks no further


def tangent_system(space: Space, values: np.ndarray) -> System:
    """The system that is linear in the random coefficients, and has the slopes at `values`."""
    fields = space.problem.coefficients.fields.values()
    steps = _STEP * np.maximum(abs(values), _NEAR_ZERO * typical_sizes(space)[:, None])

    def slopes(form: Form, basis: Basis) -> list[Piece]:
        cells = np.arange(basis.nelems) if basis.tind is None else basis.tind
        pieces = []
        for k in (k for k, field in enumerate(fields) if field.dim):
            shift = steps * (np.arange(len(values)) == k)[:, None]
            above, below = (local_form(space, form, basis, values + s) for s in (shift, -shift))
            slope = (above - below) / (2 * steps[k, cells])
            pieces.append(Piece.on(basis, k * values.shape[1] + cells, slope))
        return pieces

    return system_of(space, slopes)


def is_cellwise(space: Space) -> bool:
    """Whether each cell's forms use that cell's coefficients alone, which a mean would not."""
    rng, cells = np.random.default_rng(0), space.basis.nelems
    sizes = typical_sizes(space)[:, None]
    values = sizes * rng.uniform(0.5, 1, (len(sizes), cells))
    half = rng.permutation(cells) < cells // 2
    with np.errstate(all="ignore"):
        for form, basis in [*space.forms, *space.loads]:
            before = local_form(space, form, basis, values)
            for changed in (half, ~half):
                after = local_form(space, form, basis, values * np.where(changed, 0.9, 1.0))
                kept = ~changed if basis.tind is None else ~changed[basis.tind]
                if not np.array_equal(before[..., kept], after[..., kept]):
                    return False
    return True
