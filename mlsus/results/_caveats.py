"""What a result says beside its interval. Each kind is worded here, once.

A caveat is its own text, and code asks for its type. A finished result holds plain strings.
"""

from typing import Any, ClassVar, Self


class Caveat(str):
    wording: ClassVar[str]

    def __new__(cls, *facts: Any) -> Self:
        return super().__new__(cls, cls.wording.format(*facts))


# The budget


class LacksCalls(Caveat):
    wording = (
        "max_calls={} ran out at a sampling error of {:.1%}, before rel_tol={} was met. Raise "
        "max_calls or rel_tol."
    )


class CannotBuy(Caveat):
    """Of use only while a run goes on, so it is said at once; warning filters go by `pattern`."""

    pattern = r"max_calls=\d+ cannot buy"
    wording = (
        "max_calls={} cannot buy rel_tol={:g}, which would take about 1e{} calls. The run spends "
        "them all, for a sampling error near {:.1g}. Raise max_calls or rel_tol."
    )


class NoFailureYet(Caveat):
    wording = "max_calls={} ran out before any failure was found. Raise max_calls."


class Rough(Caveat):
    wording = "With max_calls={} few samples carry the estimate, so it is rough. Raise max_calls."


class CurveLacksCalls(Caveat):
    wording = "max_calls={} ran out before the curve met rel_tol. Raise either."


class PilotOnly(Caveat):
    wording = (
        "max_calls left too little for multicanonical chains, so it was spent on their pilot, "
        "which is subset simulation. Raise max_calls."
    )


# The levels


class OneLevel(Caveat):
    wording = (
        "This is the probability on level {} alone: its discretisation error was not measured, and "
        "is left out. mlsus.estimate includes it."
    )


class TooCoarse(Caveat):
    wording = (
        "The finest level leaves a discretisation error of about {:.1%}, too much for rel_tol={}; "
        "the interval allows for it. Add finer levels, or raise rel_tol.{}"
    )


class FarTooCoarse(Caveat):
    wording = (
        "The finest level leaves a discretisation error of {}, which the interval allows for: the "
        "levels are too coarse, or converge too slowly. Add finer levels, or use a method of "
        "higher order.{}"
    )


class FailedAudit(Caveat):
    wording = (
        "The error estimate failed its audit: finer levels disagree with coarser ones more than it "
        "allows. Drop the coarsest levels, or use subset_simulation(level=...).{}"
    )


class PlainErrors(Caveat):
    wording = (
        "error='hierarchical' is no bound: where two coarse levels agree by chance a sample stops "
        "early, and the interval may leave that bias out. Drop it for a result to rely on."
    )


# What was not found, or not weighed


class NoFailure(Caveat):
    wording = (
        "No failure was found, so P is below {:.2g}. Check that failure is G <= 0 and that G falls "
        "toward it without a plateau; where Monte Carlo finds none, use subset simulation or set "
        "max_calls."
    )


class NoBound(Caveat):
    wording = (
        "No failure was found, but that bounds nothing: the levels differ by too much, and nothing "
        "shows that they converge. Add finer levels."
    )


class Unweighed(Caveat):
    wording = (
        "The wide search found failure, as at x = {}, and could not weigh it, so P may be much "
        "larger. Join separate criteria with any_of, not min; or raise max_calls."
    )


class SearchCutShort(Caveat):
    wording = (
        "max_calls={} left the wide search too few calls to rule out another way of failing as "
        "likely as P. Raise max_calls."
    )


class Trapped(Caveat):
    wording = (
        "A chain was still far in the tail after {:,} moves, so P may be much larger than this "
        "estimate. Use subset=True, whose chains are short, or subset_simulation."
    )


class NoLimit(Caveat):
    wording = (
        "No limit was found that gives {:.3g}: P does not change smoothly with the limit there, or "
        "could not be estimated. Try mlsus.estimate at a few limits."
    )


# The model, and the method


class Undefined(Caveat):
    wording = (
        "The model raises or gives NaN for inputs with a probability of roughly {:.0e}, as at "
        "x = {}, and P leaves them out. Mend the model there, or say with on_error what they count "
        "as."
    )


class MostlyFailed(Caveat):
    wording = "Most evaluations failed; run with on_error='raise' to see why."


class FellBack(Caveat):
    wording = (
        "{} sampling fell back to subset simulation: {}. mlsus.estimate chooses without a warning."
    )
