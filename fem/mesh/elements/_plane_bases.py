"""Finds bases that a user's function builds without the rings of an axisymmetric model."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from skfem import AbstractBasis, Mesh

from .._bases import has_rings


@contextmanager
def plane_bases(mesh: Mesh) -> Iterator[set[str]]:
    """The set gets the class of each that was built on the mesh; nobody else may use that mesh."""
    mapping, built, names = mesh.mapping(), list[Any](), set[str]()

    def noting(measure: Callable[..., Any]) -> Callable[..., Any]:
        def noted(*args: Any, **options: Any) -> Any:
            built.append(sys._getframe(1).f_locals.get("self"))
            return measure(*args, **options)

        return noted

    # Every basis asks the mapping for the measure of its cells or facets.
    mapping.detDF, mapping.detDG = noting(mapping.detDF), noting(mapping.detDG)
    try:
        yield names
    finally:
        del mapping.detDF, mapping.detDG
        bases = (own for own in built if isinstance(own, AbstractBasis))
        names.update(type(own).__name__ for own in bases if not has_rings(own))
