"""Finding the samples at fault when a vectorised function raises on a whole batch.

Workers cut a batch by the clock, and a checkpoint leaves out what it holds. So a batch in which
any piece raised is redone whole, and the count of calls is the same however it was cut.
"""

from collections.abc import Callable

import numpy as np

from .._errors import ModelError
from .._types import Floats, Ints
from ._model import FAILED, RAISED

# A free choice. With one sample at fault, two parts would cost 3 calls a sample, and these 2.07.
_PARTS = 16


class BatchError(ModelError):
    """A vectorised function raised, and `on_error` gives that no meaning."""


def isolate(once: Callable[[Ints], Floats], rows: Ints, alone: Callable[[Ints], None]) -> Floats:
    """The values of `rows`, in ever smaller parts until each sample that raises stands alone.

    Args:
        once: A model's `evaluate_once`, for some of the rows.
        rows: The samples' numbers.
        alone: Is told of a sample that raised on its own.
    """
    try:
        values = once(rows)
    except BatchError:
        if len(rows) == 1:
            alone(rows)
            raise
    else:
        if np.abs(values).max() < RAISED:
            return values
        raised = np.abs(values) == RAISED
        if len(rows) == 1 and raised[0]:
            alone(rows)
            return np.copysign(FAILED, values)
        if len(rows) == 1 or not (raised | np.isnan(values)).any():
            return values
    parts = np.array_split(rows, min(len(rows), _PARTS))
    return np.concatenate([isolate(once, part, alone) for part in parts])
