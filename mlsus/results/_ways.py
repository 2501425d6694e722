"""The report's words on the ways of failing, the wide search, and a system's criteria."""

from ._record import Record, WayOfFailing
from ._sensitivity import Named

_MOST_LISTED = 8  # a free choice


def ways_and_search(result: Record) -> list[tuple[str, str]]:
    """Lines of the report; one that carries on from the line before has no name."""
    facts = listed("criteria", _criteria(result))
    ways = result.ways_of_failing
    # A system's criteria say as much, unless one of them fails in several ways.
    if any(way.hidden for way in ways) or len(ways) > len({way.criterion for way in ways}):
        facts += listed(
            "ways of failing", [f"{way.share:6.1%}  {label(result, way)}" for way in ways]
        )
    return facts + listed("wide search", _search(result))


def label(result: Record, way: WayOfFailing) -> str:
    names = map(Named.of(result, result.failure_samples.shape[1]).column_name, way.inputs)
    shifts = ", ".join(f"{name} {s:+.1f}" for name, s in zip(names, way.shifts, strict=True))
    text = shifts or "no single input stands out"
    text = text if way.criterion is None else f"{way.criterion}: {text}"
    return f"{text} (found by the wide search)" if way.hidden else text


def listed(name: str, lines: list[str]) -> list[tuple[str, str]]:
    more = len(lines) - _MOST_LISTED
    lines = [*lines[:_MOST_LISTED], f"and {more} more"] if more > 1 else lines
    return [("" if index else name, line) for index, line in enumerate(lines)]


def _criteria(result: Record) -> list[str]:
    criteria = sorted((result.criteria or {}).items(), key=lambda item: -item[1].probability)
    width = max((len(name) for name, _ in criteria), default=0)
    lines = []
    for name, own in criteria:
        size = f"below {own.interval[1]:.1e}" if own.probability == 0 else f"{own.probability:.2e}"
        share = f", in {own.share:.1%} of the failures" if own.share >= 0 else ""
        lines.append(f"{name:<{width}}  P {size}{share}")
    return lines


def _search(result: Record) -> list[str]:
    if (search := result.wide_search) is None:
        return []
    if search.skipped:
        return [f"none: {search.skipped}"]
    done = f"{search.samples:,} samples at {search.spread:.1f} times the inputs' spread"
    if search.ruled_out > 0.1:
        return [f"{done} ruled out little, since few of them were safe."]
    rest = "; that leaves room for one as likely as P" * (search.ruled_out > result.probability > 0)
    return [
        f"{done} found no further way of failing.",
        f"One with a flat limit state and a probability over {search.ruled_out:.0e} "
        f"would have been hit, with 99.9% confidence{rest}.",
    ]
