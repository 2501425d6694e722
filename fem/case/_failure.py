"""What counts as failure in a case: one [failure] table, or several [[failure]] tables."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from skfem import Mesh

import fem

from ..mesh._bases import cell_basis
from ..mesh.elements._kinds import lagrange
from ..quantities._linear import cells_around
from ..quantities._stress import COMPONENTS
from ._table import Reader, Table, boolean, choice, each_axis, number, positive, table, text
from ._values import boundary_of, by_subdomain, scalar, subdomain_of
from .inputs._slots import AXES

_MOST_CRITERIA = 100  # a free choice; each has a run of its own
_OF_A_TABLE = ("name", "above", "below")


class Measure(NamedTuple):
    """One choice of `quantity`. Its keys are the keywords of `make`."""

    make: Callable[..., Any]
    needs: dict[str, Reader[Any]]
    takes: dict[str, Reader[Any]]


Measures = Callable[[Mesh, bool], dict[str, Measure]]  # told whether failure is `below`


def of_darcy(mesh: Mesh, below: bool) -> dict[str, Measure]:
    point, porosity = _point(mesh), {"porosity": by_subdomain(_porosity, mesh)}
    return {
        "outflow": Measure(fem.Flux, {"boundary": boundary_of(mesh)}, {}),
        "pressure": Measure(fem.PointValue, {"point": point}, {}),
        "mean_pressure": Measure(fem.Mean, {}, {"region": subdomain_of(mesh)}),
        "gradient": Measure(lambda between: fem.Gradient(*between), _between(mesh), {}),
        "travel_time": Measure(
            lambda point, **own: fem.TravelTime(point, **own), {"point": point}, porosity
        ),
    }


def of_transport(mesh: Mesh, below: bool) -> dict[str, Measure]:
    def at_its_peak(make: Callable[..., Any]) -> Callable[..., Any]:
        return lambda peak=False, **own: fem.Peak(make(**own)) if peak else make(**own)

    point, region = {"point": _point(mesh)}, {"region": subdomain_of(mesh)}
    peak: dict[str, Reader[Any]] = {"peak": boolean}
    return {
        "concentration": Measure(at_its_peak(fem.PointValue), point, peak),
        "mean_concentration": Measure(at_its_peak(fem.Mean), {}, region | peak),
    }


def of_elasticity(mesh: Mesh, below: bool) -> dict[str, Measure]:
    def axis(name: str, value: Any) -> int:
        return AXES.index(choice(list(AXES[: mesh.dim()]))(name, value))

    def tilt(between: Any, component: int = mesh.dim() - 1, absolute: bool = True) -> Any:
        first, second = (fem.PointValue(point, component) for point in between)
        difference = fem.Difference(first, second, absolute)
        return fem.Ratio(difference, float(np.linalg.norm(np.subtract(*between))))

    along, region = {"component": axis}, {"region": subdomain_of(mesh)}
    places = {"point": _point(mesh), **region}
    stresses = {"component": choice(COMPONENTS[: 4 if mesh.dim() == 2 else 6])}
    return {
        "reaction": Measure(fem.Flux, {"boundary": boundary_of(mesh), **along}, {}),
        "displacement": Measure(fem.PointValue, {"point": _point(mesh), **along}, {}),
        "mean_displacement": Measure(fem.Mean, {**along}, {**region}),
        "tilt": Measure(tilt, _between(mesh), {**along, "absolute": boolean}),
        "stress": Measure(partial(fem.Stress, least=below), {**stresses}, places),
        "von_mises": Measure(fem.Stress, {}, places),
    }


def failure_tables(case: Table) -> dict[str, Table]:
    """By the criterion's name, which is empty for a lone one."""
    stated = case.entries.get("failure")
    if not isinstance(stated, list):
        return {"": case.section("failure")}
    if not 0 < len(stated) <= _MOST_CRITERIA:
        raise ValueError(f"a case needs 1 to {_MOST_CRITERIA} [[failure]] tables")
    tables: dict[str, Table] = {}
    for place, entries in enumerate(stated, start=1):
        section = table(f"failure[{place}]", entries)
        name = section.given(name=text).get("name") or f"criterion {place}"
        if tables.setdefault(name, section) is not section:
            raise ValueError(f"{section.name}.name: two tables are called {name!r}; rename one")
    return tables if len(tables) > 1 else {"": section}


def failure_keywords(case: Table, measures: Measures, mesh: Mesh) -> dict[str, Any]:
    keywords: dict[str, dict[str, Any]] = {"quantity": {}}
    for name, section in failure_tables(case).items():
        offered = measures(mesh, "below" in section)
        keywords["quantity"][name] = _quantity(section, offered, _OF_A_TABLE)
        side = section.one_of("above", "below")
        keywords.setdefault(side, {})[name] = section.get(side, scalar)
    return {key: named.get("", named) for key, named in keywords.items()}


def quantity_of(section: Table, measures: Measures, mesh: Mesh, others: tuple[str, ...]) -> Any:
    """Of a table that may have some `others` keys."""
    is_least = section.given(least=boolean).get("least", "below" in section)
    may_be_least = not others and section.entries.get("quantity") == "stress"
    return _quantity(section, measures(mesh, is_least), others + ("least",) * may_be_least)


def quantity_tables(case: Table) -> Iterator[Table]:
    """Those within a difference or a ratio too."""
    found, named = list(failure_tables(case).values()), case.section("quantities")
    found += [named.section(name) for name, own in named.entries.items() if isinstance(own, dict)]
    for section in found:
        yield section
        inner = section.entries.get("of")
        inner = inner if isinstance(inner, list) else []
        found += [Table(f"{section.name}.of", own) for own in inner if isinstance(own, dict)]


def _quantity(section: Table, measures: dict[str, Measure], others: tuple[str, ...] = ()) -> Any:
    def pair(name: str, value: Any, divides: bool) -> list[Any]:
        if not isinstance(value, list) or len(value) != 2:
            raise ValueError(
                f"{name} must list two tables, each such as "
                f'{{ quantity = "{next(iter(measures))}", ... }}, not {value!r:.80}'
            )
        first = _quantity(table(f"{name}[1]", value[0]), measures)
        if divides and not isinstance(value[1], dict):
            return [first, positive(f"{name}[2]", value[1])]
        return [first, _quantity(table(f"{name}[2]", value[1]), measures)]

    offered = measures | {
        "difference": Measure(
            lambda of, **own: fem.Difference(*of, **own),
            {"of": partial(pair, divides=False)},
            {"absolute": boolean},
        ),
        "ratio": Measure(lambda of: fem.Ratio(*of), {"of": partial(pair, divides=True)}, {}),
    }
    if "quantity" not in section:
        every = (key for own in offered.values() for key in (*own.needs, *own.takes))
        section.allow(*dict.fromkeys(["quantity", *others, *every]))
    make, needs, takes = offered[section.get("quantity", choice(offered))]
    section.allow("quantity", *others, *needs, *takes)
    return make(
        **{key: section.get(key, read) for key, read in needs.items()}, **section.given(**takes)
    )


def _point(mesh: Mesh) -> Reader[tuple[float, ...]]:
    def read(name: str, value: Any) -> tuple[float, ...]:
        point = each_axis(number, mesh.dim())(name, value)
        try:
            cells_around(cell_basis(mesh, lagrange(mesh, 1)), point)
        except ValueError as error:
            raise ValueError(f"{name}: {error}") from None
        return point

    return read


def _between(mesh: Mesh) -> dict[str, Reader[Any]]:
    def read(name: str, value: Any) -> list[tuple[float, ...]]:
        is_pair = isinstance(value, list) and [type(point) for point in value] == [list, list]
        if not is_pair or value[0] == value[1]:
            example = [[0.0] * mesh.dim(), [1.0] * mesh.dim()]
            raise ValueError(
                f"{name} must be two different points, as {example}, not {value!r:.80}"
            )
        return [_point(mesh)(name, point) for point in value]

    return {"between": read}


def _porosity(name: str, value: Any) -> float:
    if (share := positive(name, value)) > 1:
        raise ValueError(f"{name} is a share of the volume, so at most 1, not {value!r}")
    return share
