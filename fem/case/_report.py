"""What `mlsus check` prints, and the table of convergence that follows a run."""

import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from skfem import Mesh

from mlsus import AccuracyWarning, ModelError, Result

from ._failure import failure_tables
from ._mesh import extent
from ._table import Table
from .inputs._scope import Scope
from .text._formula import Formula, Values
from .text._syntax import Node
from .when._case import WhenCase

_MOST_CHECKED = 50_000  # unknowns; a free choice, so that a check takes seconds
_ROUNDING = 1e-9  # of the quantity
# Changes fall steadily if by this much at least, and by factors this near each other. Free choices.
_LEAST_FALL, _STEADY = 1.5, 1.5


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


def describe_names(scope: Scope, values: Values) -> Iterator[str]:
    """What each of [inputs] was taken to be; `values` are those at the medians."""
    names = [name for name in scope.names if name != "pi" or name in scope.formulas]
    yield from ["inputs:"] * bool(names or scope.texts)
    for name in names:
        if law := scope.laws.get(name):
            low, high = law.ppf(0.05), law.isf(0.05)
            taken = (
                f": {scope.tables[name]['distribution']}, with mean {law.mean():.6g} and std "
                f"{law.std():.6g}; 90% from {low:.4g} to {high:.4g}"
            )
        else:
            taken = _formula_line(scope.formulas[name], values, name in scope.varying)
        yield f"  {name}{taken}"
    for name, text in scope.texts.items():
        yield f"  {name}: the text {text!r}"
    for first, second, value in scope.pairs:
        yield f"  {first} and {second} have the correlation {value:g}"
    others = [own for own in scope.read.values() if own.tree.kind not in ("name", "number")]
    others = [
        own for own in others if not own.key.startswith(("quantities", "failure", "evidence"))
    ]
    yield from ["formulas:"] * bool(others)
    for own in others:
        yield f"  {own.key}{_formula_line(own, values, bool(own.names & scope.varying))}"


def describe_when(when: WhenCase, values: Values) -> Iterator[str]:
    yield from ["quantities, with every input at its median:"] * bool(when.measured or when.derived)
    for name in when.measured:
        yield f"  {name} = {_at(Formula('', Node('name', name)), values)}, on level 0"
    for name, formula in when.derived.items():
        yield f"  {name}{_formula_line(formula, values, False)}"
    for name, condition in when.ways.items():
        yield f"{name or 'failure'}, when {condition}"
        for own in condition.comparisons():
            left, right = (_at(Formula("", side), values) for side in (own.left, own.right))
            yield f"  {own}: at the medians, {left} against {right}"
    for place, (given, read) in enumerate(when.seen, start=1):
        then = f"with {', '.join(f'{name} = {x:g}' for name, x in given.items())}, " * bool(given)
        if read:
            foretold = _at(read[0], when.values(given=given))
            seen = (
                f"{read[0]} was read as {read[1]:g} +- {read[2]:g}; at the medians it is {foretold}"
            )
        yield f"evidence {place}: {then}{seen if read else 'there was no failure'}"


def _formula_line(formula: Formula, values: Values, varies: bool) -> str:
    if formula.tree.kind == "number" or not formula.names <= set(values):
        return f" = {formula}"
    return f" = {formula}{', at the medians' if varies else ' ='} {_at(formula, values)}"


def _at(formula: Formula, values: Values) -> str:
    return f"{np.ravel(formula(values).value)[0]:.6g}"


def describe_calls(when: WhenCase, in_full: bool) -> Iterator[str]:
    """The inputs, and one call on each level, in which any fault is an error."""
    model = when.unscaled()
    for caveat in model.caveats:
        warnings.warn(caveat, AccuracyWarning, stacklevel=1)
    yield f"random inputs: {', '.join(f'x[{k}] {name}' for k, name in enumerate(model.names))}"
    for level in range(model.levels):
        values = when.values(level=level)
        if not in_full:
            margin = np.ravel(when.failure.margin(values, {}).value)[0]
            where = f"with every input at its median, on level {level}"
            yield f"margin to the limit {where}: {margin:.6g}"
        elif level == 0:
            yield from (*describe_names(when.scope, values), *describe_when(when, values))
        else:
            each = (f"{k} = {_at(Formula('', Node('name', k)), values)}" for k in when.measured)
            yield f"on level {level}: {', '.join(each)}"


def describe_plan(model: Any, unknowns: list[int]) -> Iterator[str]:
    """For adaptive levels that only a run makes; `model` has the same level 0."""
    yield f"random inputs: {', '.join(model.inputs) or 'none'}"
    yield (
        f"levels: {len(unknowns)}, with about {', '.join(f'{count:,}' for count in unknowns)} "
        "unknowns. A run adapts them; to see here how they converge, set fewer under [mesh]"
    )


def assumptions(case: Table, unused: Sequence[str] = ()) -> list[str]:
    """What a case says without its writer having said it."""
    found = []
    if case.section("physics").entries.get("kind") in ("darcy", "transport"):
        found.append(
            "confined flow. The soil is saturated throughout, with no free water surface such as "
            "an earth dam has."
        )
    places: dict[str, list[str]] = {}
    for key, stated in _distributions("", case.entries):
        if not key.startswith("material"):  # each layer is another soil
            places.setdefault(repr(sorted(stated.items())), []).append(key)
    found += [f"inputs.{name} is used nowhere, so it plays no part." for name in unused]
    tabled = _distributions("", {"": case.entries.get("inputs", {})} | case.entries)
    found += [
        f"beyond its longest period, {key} goes on in a straight line on Gumbel paper."
        for key, stated in tabled
        if stated["distribution"] == "return_periods"
    ]
    return found + [
        f"{' and '.join(keys)} are independent of each other, though they have one distribution. "
        "If they are one number, name it under [inputs] and write that name in each place."
        for keys in places.values()
        if len(keys) > 1
    ]


def _distributions(key: str, value: Any) -> Iterator[tuple[str, dict[str, Any]]]:
    """Those that are written where they are used, by their keys."""
    if isinstance(value, dict) and "distribution" in value:
        yield key, {k: float(own) if type(own) is int else own for k, own in value.items()}
    elif isinstance(value, dict) and key != "inputs":
        for name, inner in value.items():
            yield from _distributions(f"{key}.{name}" if key else name, inner)
    elif isinstance(value, list):
        for place, inner in enumerate(value, start=1):
            yield from _distributions(f"{key}[{place}]", inner)


def describe_median(model: Any, case: Table) -> Iterator[str]:
    for name, failure in failure_tables(case).items():
        own = model.criteria[name] if name else model
        value, side = own.solve(np.zeros(model.dim), 0).quantity, failure.one_of("above", "below")
        random = ", at its median" * isinstance(failure.entries[side], dict)
        yield (
            f"{name + ': ' if name else ''}{failure.entries['quantity']} with every input at its "
            f"median, on level 0: {value:.6g} (failure is {side} {own.limit_at(0):.6g}{random})"
        )


def describe_convergence(model: Any, result: Result | None = None) -> Iterator[str]:
    """The quantity at the median, on the levels that a run used, or else on the cheap ones."""
    if model.criteria:
        for name, own in model.criteria.items():
            for index, line in enumerate(describe_convergence(own, result)):
                yield line if index else f"{name}: {line}"
        return
    if result is None:
        last = sum(model.unknowns(level) <= _MOST_CHECKED for level in range(model.levels)) - 1
    else:
        last = max((level for level, calls in enumerate(result.calls) if calls), default=0)
    try:
        values = [model.solve(np.zeros(model.dim), level).quantity for level in range(last + 1)]
    except (FloatingPointError, ModelError):  # the run has said what that means
        return
    if len(values) < 2:
        return
    yield "convergence, with every input at its median:"
    yield f"{'level':>5} {'unknowns':>12} {'quantity':>13} {'change':>10} {'falls by':>9}"
    changes = np.diff(values, prepend=np.nan)
    changes[abs(changes) <= _ROUNDING * np.abs(values).max()] = 0
    for level, (value, change) in enumerate(zip(values, changes, strict=True)):
        fall = f"{abs(changes[level - 1] / change):.1f}" if level > 1 and change else ""
        row = f"{level:>5} {model.unknowns(level):>12,} {value:>13.6g}"
        yield f"{row} {change:>10.2g} {fall:>9}".rstrip() if level else row
    last_three = changes[1:][-3:]
    if len(last_three) == 3 and abs(np.sign(last_three).sum()) == 3:
        falls = last_three[:-1] / last_three[1:]
        if falls.min() >= _LEAST_FALL and falls.max() < _STEADY * falls.min():
            left = changes[-1] / (falls[-1] - 1)
            yield f"at this steady rate the limit is {values[-1] + left:.6g} +- {abs(left) / 2:.1g}"
