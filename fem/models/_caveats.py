"""The warnings that a model's coefficients hand on to its results."""

from collections.abc import Iterable

from ..fields._field import Field
from ..fields._plain_fields import Zones


def field_caveats(fields: Iterable[Field]) -> tuple[str, ...]:
    """A field may have `caveats`: sentences on what it leaves out."""
    found: list[str] = []
    for field in fields:
        found += getattr(field, "caveats", ())
        if isinstance(field, Zones):
            found += field_caveats(field.parts.values())
    return tuple(dict.fromkeys(found))
