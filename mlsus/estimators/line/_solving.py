"""How line sampling gives up, and its calls to the model."""

from ..._errors import ModelError
from ..._types import Floats
from ...execution._ledger import Ledger


class Unsuited(Exception):
    """Lines cannot be trusted here; the message says why."""

    def __init__(self, reason: str, centres: Floats | None = None) -> None:
        super().__init__(reason)
        self.centres = centres  # of the regions, if shifted normals may do where lines did not


def values_or_unsuited(ledger: Ledger, z: Floats, level: int) -> Floats:
    """A line leads further out than chains go, so an error there need not end the run."""
    values = ledger.attempt(z, level)
    if isinstance(values, ModelError):
        raise Unsuited("the model gave no value at a point of a line")
    return values
