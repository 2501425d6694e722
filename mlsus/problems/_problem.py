from collections.abc import Callable
from typing import Any

from ..models._functions import Hierarchy


class Problem(Hierarchy):
    """A model that knows its failure probability, `reference`. No estimator reads it."""

    def __init__(
        self, g: Callable[..., Any], dim: int, reference: float, levels: int = 1, **options: Any
    ) -> None:
        super().__init__(g, dim, levels=levels, **options)
        self.reference = float(reference)
