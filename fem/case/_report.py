"""What `mlsus check` prints."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from skfem import Mesh

from ._mesh import extent
from ._table import Table


def describe_mesh(mesh: Mesh) -> Iterator[str]:
    cells = "triangles" if mesh.dim() == 2 else "tetrahedra"
    yield f"mesh: {mesh.nelements:,} {cells}, {extent(mesh)}"
    for title, names, unit in [
        ("boundaries", mesh.boundaries, "facets"),
        ("subdomains", mesh.subdomains, "cells"),
    ]:
        yield f"{title}:" if names else f"{title}: none"
        width = max(map(len, names or [""]))
        for name, members in (names or {}).items():
            yield f"  {name:<{width}}  {len(members):>7,} {unit}"


def describe_model(model: Any) -> Iterator[str]:
    yield f"random inputs: {model.dim}"
    for name, own in model.inputs.items():
        span = f"x[{own.start}]" + f" to x[{own.stop - 1}]" * (own.stop - own.start > 1)
        yield f"  {span}: {name}"
    for name, share in model.retained_variance.items():
        yield f"{name} keeps {share:.1%} of its variance" if share < 1 else f"{name} is whole"
    yield f"{'level':>5} {'cells':>12} {'unknowns':>12} {'cost':>10}"
    for level in range(model.levels):
        cells = model.cells(level)
        yield f"{level:>5} {cells:>12,} {model.unknowns(level):>12,} {model.cost(level):>10,.1f}"


def describe_median(model: Any, failure: Table) -> str:
    value = model.solve(np.zeros(model.dim), 0).quantity
    side = failure.one_of("above", "below")
    return (
        f"{failure.entries['quantity']} with every input at its median, on level 0: {value:.6g} "
        f"(failure is {side} {failure.entries[side]:.6g})"
    )
