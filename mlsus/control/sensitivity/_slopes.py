"""The table of a result: for each input and parameter, a slope of ln P, its error and a step."""

from functools import cache

import numpy as np

from ..._types import Floats
from ...execution._ledger import Ledger
from ...models._inputs import Inputs, marginals_of, named_inputs, score_factor
from ...models._model import FieldLaw, traits
from ...results._record import PARAMETERS
from ._fields import Normals, normals_at
from ._scalars import law_of

_STEP = 0.01  # of a spread or a median, for reports; a mean moves by about as much of its spread
_FEW_INPUTS = 12  # of a field, whose score is then about as steady as its gradients
# A coarse level may have judged the failures, whose weights are then off by up to twice this.
_OF_LEVELS = 0.1
_LEAST_FAILURES = 5  # a free choice: fewer give no error bar


def slopes(ledger: Ledger, z: Floats, probability: float, cov: float) -> Floats | None:
    """Shape (inputs, parameters, 3), from failure samples `z`; NaN where there is none."""
    if len(z) < _LEAST_FAILURES or not (0 < probability < 1 and 0 < cov < np.inf):
        return None
    # The failures are worth as many as would give Monte Carlo this error, and are a draw of those.
    noise = float(np.sqrt(cov**2 / (1 - probability) + 1 / len(z)))
    noise = float(np.hypot(noise, _OF_LEVELS * (ledger.levels > 1)))
    named, inputs = named_inputs(ledger.model), traits(ledger.model).inputs
    table = np.full((len(named) or ledger.dim, len(PARAMETERS), 3), np.nan)
    if isinstance(inputs, Inputs) or not named:
        if isinstance(inputs, Inputs) and marginals_of(inputs):
            _fill_scalars(table, inputs, z, score_factor(ledger.model), noise)
        elif isinstance(inputs, Inputs) or not traits(ledger.model).to_physical:
            table[:, 0], table[:, 1] = _summed_up(z, noise), _summed_up(z**2 - 1, noise)
        return table
    normals = cache(lambda: normals_at(z, ledger))
    for row, (columns, law) in zip(table, named.values(), strict=True):
        if isinstance(law, Inputs) and law.dim > 1:
            if columns.start == 0:
                _fill_scalars(table, law, z[:, : law.dim], score_factor(ledger.model), noise)
        elif isinstance(law, Inputs):
            _fill_scalars(row[None], law, z[:, columns], None, noise)
        elif law is not None:
            own = normals() if columns.stop - columns.start > _FEW_INPUTS else None
            first = 2 if law.logarithmic else 0
            row[first : first + 2] = _of_field(ledger, law, columns, z, noise, own)
    return table


def _summed_up(scores: Floats, noise: float, step: float = _STEP) -> Floats:
    """A row for each column of scores."""
    mean = scores.mean(axis=0)
    return np.column_stack([mean, noise * scores.std(axis=0, ddof=1), np.full(len(mean), step)])


def _round_step(std: float) -> float:
    return float(10.0 ** np.round(np.log10(_STEP * std)))


def _fill_scalars(
    table: Floats, inputs: Inputs, z: Floats, factor: Floats | None, noise: float
) -> None:
    y = pulls = z
    if factor is not None:
        y, pulls = np.einsum("nj,ij->ni", z, factor), np.linalg.solve(factor.T, z.T).T.astype(float)
    for marginal, columns in marginals_of(inputs):
        if (law := law_of(marginal)) is not None:
            for index, scores in enumerate(law.scores(y[:, columns], pulls[:, columns])):
                step = _STEP if index else _round_step(law.std)
                table[columns, index] = _summed_up(scores, noise, step)


def _of_field(
    ledger: Ledger, law: FieldLaw, columns: slice, z: Floats, noise: float, normals: Normals | None
) -> Floats:
    """The rows of its centre and its spread."""
    rows, own = np.full((2, 3), np.nan), z[:, columns]
    level = normals.level if normals else int((ledger.calls * ledger.unit_costs).argmax())
    if (found := law.shift(level)) is not None:
        shift, doubt, std = found
        step = _STEP if law.logarithmic else _round_step(std)
        rows[0] = _summed_up(np.einsum("ni,i->n", own, shift)[:, None], noise, step)
        rows[0, :2] = normals.slope(columns, shift) if normals else rows[0, :2]
        rows[0, 1] = np.hypot(rows[0, 1], doubt * rows[0, 0])
    rows[1] = _summed_up((own**2 - 1).sum(axis=1, keepdims=True), noise)
    rows[1, :2] = normals.slope(columns) if normals else rows[1, :2]
    return rows
