"""The [run] section of a case: which estimator, and with which options."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import mlsus
from mlsus._checks import fraction

from ._case_table import Reader, Table, choice, number, whole

METHODS: dict[str, Callable[..., mlsus.Result]] = {  # the first is the default
    "multilevel_subset_simulation": mlsus.multilevel_subset_simulation,
    "subset_simulation": mlsus.subset_simulation,
    "monte_carlo": mlsus.monte_carlo,
}


class Option(NamedTuple):
    read: Reader[Any]
    flag_type: Callable[[str], Any]
    help: str


def _tolerance(name: str, value: Any) -> float:
    return fraction(name, number(name, value), 0.1)


# Each is a key of [run], a flag of `mlsus run` that overrides it, and (but for the method) a
# keyword of the estimator.
OPTIONS = {
    "method": Option(choice(METHODS), str, f"the estimator: {', '.join(METHODS)}"),
    "rel_tol": Option(_tolerance, float, "the relative error wanted"),
    "max_calls": Option(whole, float, "a cap on the solves over all levels"),
    "seed": Option(partial(whole, least=0), int, "one seed gives one result"),
}


def flag_of(key: str) -> str:
    return "--" + key.replace("_", "-")


def run_options(case: Table, flags: dict[str, Any]) -> dict[str, Any]:
    readers = {key: option.read for key, option in OPTIONS.items()}
    options = case.section("run").allow(*readers).given(**readers)
    given = [key for key in readers if flags.get(key) is not None]
    return options | {key: readers[key](flag_of(key), flags[key]) for key in given}


def estimate(model: mlsus.Model, options: dict[str, Any]) -> mlsus.Result:
    keywords = dict(options)
    return METHODS[keywords.pop("method", next(iter(METHODS)))](model, **keywords)
