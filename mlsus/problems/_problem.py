from collections.abc import Callable
from typing import Any

from ..models._functions import Hierarchy


class Problem(Hierarchy):
    """A model that knows its failure probability. No estimator reads it.

    Args:
        g: ``g(z, level)``, on an ``(n, dim)`` array of standard normals.
        dim: The number of inputs.
        reference: The true probability, kept as an attribute.
        levels: The number of levels.
        **options: The other keywords of `mlsus.Hierarchy`.

    Example:
        >>> mlsus.problems.Problem(lambda z, level: z[:, 0], dim=1, reference=0.5).reference
        0.5
    """

    def __init__(
        self, g: Callable[..., Any], dim: int, reference: float, levels: int = 1, **options: Any
    ) -> None:
        super().__init__(g, dim, levels=levels, **options)
        self.reference = float(reference)
