"""A result as text for a terminal, and as tables for a notebook."""

from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from html import escape

import numpy as np

from ._record import Record, Stage
from ._sensitivity import (
    clear_sensitivities,
    importances,
    shifted_inputs,
    step_text,
    two_sided_inputs,
)
from ._ways import listed, ways_and_search

_MOST_LISTED = 5  # a free choice: what fits on a line


def as_text(result: Record) -> str:
    facts = _facts(result)
    width = max(len(name) for name, _ in facts)
    lines = [result.method, *(f"  {name:<{width}}  {value}" for name, value in facts)]
    if table := _table(result):
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        lines += ["", *("  " + "  ".join(map(str.rjust, row, widths)) for row in table)]
    return "\n".join([*lines, *(f"\nWarning: {warning}" for warning in result.warnings)])


def as_html(result: Record) -> str:
    def row(cells: list[str], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    facts = "".join(row(list(fact), "td") for fact in _facts(result))
    rows = "".join(row(cells, "td" if i else "th") for i, cells in enumerate(_table(result)))
    notes = "".join(f"<p><b>Warning:</b> {escape(warning)}</p>" for warning in result.warnings)
    title = f"<caption>{escape(result.method)}</caption>"
    return f"<table>{title}{facts}</table>" + (rows and f"<table>{rows}</table>") + notes


def calls_by_row(result: Record) -> dict[str, tuple[int, ...]]:
    """Calls by level for each stage, the audit, the wide search, and the rest."""
    rows = {str(index + 1): stage.calls for index, stage in enumerate(result.stages)}
    if result.audit is not None:
        rows["audit"] = result.audit.calls
    if rows and result.wide_search and any(result.wide_search.calls):
        rows["search"] = result.wide_search.calls
    # One criterion of a system may have fewer levels than another.
    rows = {name: (*calls, *[0] * (len(result.calls) - len(calls))) for name, calls in rows.items()}
    rest = np.array(result.calls) - np.sum([*rows.values()], axis=0, dtype=int)
    name = "other" if result.criteria else "pilot"
    return {name: tuple(rest.tolist()), **rows} if rows and rest.any() else rows


def _facts(result: Record) -> list[tuple[str, str]]:
    asked = "" if result.rel_tol is None else f" (rel_tol={result.rel_tol:g})"
    status = ("status", f"{result.status}{asked}")
    if np.isnan(result.probability):
        return [("probability", "none found"), status, *_effort(result)]
    facts = [("probability", f"{result.probability:.3e}"), *_ranges(result), status]
    facts.append(("reliability index", f"{result.reliability_index:.3f}"))
    if np.isfinite(result.cov):
        facts.append(("sampling error", f"{result.cov:.1%}"))
    if result.level is not None:
        facts.append(("discretisation error", f"not included: P is that of level {result.level}"))
    elif result.audit or result.discretisation_error:  # NaN too
        facts.append(("discretisation error", as_error(result)))
    if audit := result.audit:
        restarts = f"; refitted and restarted {audit.restarts} time(s)" if audit.restarts else ""
        facts += [
            (
                "audit",
                f"{audit.changed_side} of {audit.samples} samples changed side; "
                f"{audit.errors_above_estimate} of {audit.errors_checked} errors passed their "
                f"estimate{restarts}",
            ),
        ]
    if result.reason:
        facts.append(("method chosen because", result.reason))
    return facts + _drivers(result) + _changes(result) + ways_and_search(result) + _effort(result)


def as_error(result: Record) -> str:
    """The discretisation error, in words that suit its size."""
    error = result.discretisation_error
    if np.isnan(error):
        return "not measured"
    if error > 1:
        return f"a factor of {1 + error:.1f}" if error < 99 else "a factor of over 100"
    return f"{error:.1%}"


def _drivers(result: Record) -> list[tuple[str, str]]:
    if result.input_shifts is None:
        return []
    shifts = [f"{s.name} {s.size:{'' if s.is_field else '+'}.2f}" for s in shifted_inputs(result)]
    spreads = [f"{name} +-{spread:.2f}" for name, spread in two_sided_inputs(result).items()]
    text = f"{_first_few(shifts)} (mean shifts, in standard deviations)"
    facts = [("inputs driving failure", text if shifts else "no mean shift stands above noise")]
    return [*facts, ("failing either way", _first_few(spreads))] if spreads else facts


def _changes(result: Record) -> list[tuple[str, str]]:
    lines = []
    for name, slopes in list(clear_sensitivities(result).items())[:_MOST_LISTED]:
        changes = (
            f"{step_text(parameter, s)}: {s.slope * s.step:+z.1%} "
            f"(+-{max(100 * s.error * s.step, 0.1):.1f})"
            for parameter, s in slopes.items()
        )
        lines.append(f"{name}: {'; '.join(changes)}")
    return listed("change in P", lines)


def _ranges(result: Record) -> list[tuple[str, str]]:
    if result.design_points is not None:
        second = result.second_order_probability
        ranges = [("error bar", "none: FORM takes G = 0 as flat")]
        if second is not None:
            ranges.append(("to second order", "undefined" if np.isnan(second) else f"{second:.3e}"))
        return ranges
    ranges = [("95% interval", "{:.3e} to {:.3e}".format(*result.interval))]
    if result.lower is not None and result.upper is not None:
        ends = _rounded(result.lower, ROUND_FLOOR), _rounded(result.upper, ROUND_CEILING)
        ranges.append(("certain bounds", "{:.3e} to {:.3e}".format(*ends)))
    return ranges


def _rounded(bound: float, rounding: str) -> float:
    """To four digits, outward, so that a bound still holds as printed."""
    return float(Context(prec=4, rounding=rounding).create_decimal(bound))


def _effort(result: Record) -> list[tuple[str, str]]:
    facts = []
    if result.failed_evaluations:
        note = "see on_error" if result.design_points is None else "the search stepped back"
        facts.append(("failed evaluations", f"{result.failed_evaluations:,} ({note})"))
    facts.append(("cost", f"{result.cost:.4g} in {sum(result.calls):,} calls"))
    return facts if result.seed is None else [*facts, ("seed", str(result.seed))]


def _first_few(items: list[str]) -> str:
    more = f" and {len(items) - _MOST_LISTED} more" if len(items) > _MOST_LISTED else ""
    return ", ".join(items[:_MOST_LISTED]) + more


def _table(result: Record) -> list[list[str]]:
    if result.design_points is not None:
        return _design_table(result)
    return _stage_table(result) if result.bounds_history is None else []


def _design_table(result: Record) -> list[list[str]]:
    """The leading inputs, at the nearest few design points."""
    x, z = result.design_points, result.standard_design_points
    if x is None or z is None or result.importance_factors is None:
        return []
    points, (named, factors, inputs) = range(min(len(x), _MOST_LISTED)), importances(result)

    def value(point: int, index: int) -> str:
        if named.sizes[index] == 1:
            return f"{x[point, named.starts[index]]:.5g}"
        return f"{np.sqrt(named.sums(z[point] ** 2)[index]):.2f} std"

    table = [["input", "importance", *(f"point {k + 1} of {len(x)}" for k in points)]]
    table += [[named.name(i), f"{factors[i]:.1%}", *(value(k, i) for k in points)] for i in inputs]
    if others := len(factors) - len(inputs):
        share = np.delete(factors, inputs).sum()
        table.append([f"{others:,} more", f"{share:.1%}", *("" for _ in points)])
    return [*table, ["distance", "", *(f"{np.linalg.norm(z[k]):.3f}" for k in points)]]


def _stage_table(result: Record) -> list[list[str]]:
    used = [level for level, calls in enumerate(result.calls) if calls] or [0]
    names = [f"level {level}" for level in used] if len(result.calls) > 1 else ["calls"]
    heads = ["threshold", "accuracy", "samples", "P(cond)", "accepted", "autocorr"]
    shown = [i for i in range(len(heads)) if result.stages and (i != 1 or result.audit)]
    cells_of = _cells
    if result.first_level is not None:
        heads, shown, cells_of = ["lines", "factor in P"], [0, 1], _line_cells
    stages = {str(index + 1): cells_of(stage) for index, stage in enumerate(result.stages)}
    table = [["stage", *(heads[i] for i in shown), *names]]
    for name, calls in {**calls_by_row(result), "total": result.calls}.items():
        cells = stages.get(name, [""] * len(heads))
        table.append([name, *(cells[i] for i in shown), *(f"{calls[k]:,}" for k in used)])
    return table


def _line_cells(stage: Stage) -> list[str]:
    return [f"{stage.samples:,}", f"{stage.conditional_probability:.4g}"]


def _cells(stage: Stage) -> list[str]:
    return [
        f"{stage.threshold:.4g}",
        f"{stage.accuracy:.2g}",
        f"{stage.samples:,}",
        f"{stage.conditional_probability:.3g}",
        "-" if stage.acceptance_rate is None else f"{stage.acceptance_rate:.0%}",
        f"{stage.autocorrelation_factor:.1f}",
    ]
