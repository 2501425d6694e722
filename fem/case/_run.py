"""The [run] section of a case: which estimator, with which options, and where it solves."""

from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import mlsus
from mlsus.checks import fraction, worker_count

from ._cluster import address, connected
from ._table import Reader, T, Table, boolean, choice, file_path, number, whole

METHODS: dict[str, Callable[..., mlsus.Result]] = {  # the first is the default
    "auto": mlsus.estimate,
    "line_sampling": mlsus.line_sampling,
    "multilevel_subset_simulation": mlsus.multilevel_subset_simulation,
    "subset_simulation": mlsus.subset_simulation,
    "importance_sampling": mlsus.importance_sampling,
    "monte_carlo": mlsus.monte_carlo,
    "active_learning": mlsus.active_learning,
}
_PLACES = {"workers", "scheduler"}


class Option(NamedTuple):
    read: Reader[Any]
    flag_type: Callable[[str], Any]
    placeholder: str
    help: str


def _tolerance(name: str, value: Any) -> float:
    return fraction(name, number(name, value), 0.1)


def _truth(word: str) -> bool | str:
    return {"true": True, "false": False}.get(word.lower(), word)


def _workers(name: str, value: Any) -> int:
    found = number(name, value)
    return worker_count(name, found if isinstance(value, str) else value)


# Each is a key of [run], and a flag of `mlsus run` that overrides it.
OPTIONS = {
    "method": Option(choice(METHODS), str, "NAME", f"the estimator: {', '.join(METHODS)}"),
    "rel_tol": Option(_tolerance, float, "TOL", "the relative error wanted"),
    "max_calls": Option(whole, float, "N", "a cap on the solves over all levels"),
    "seed": Option(partial(whole, least=0), int, "N", "one seed gives one result"),
    "wide_search": Option(boolean, _truth, "true|false", "look for ways of failing that G hides"),
    "workers": Option(_workers, int, "N", "cores of this machine to solve on; -1 for all"),
    "scheduler": Option(address, str, "ADDRESS", "solve on a Dask cluster: tcp://HOST:PORT"),
    "checkpoint": Option(file_path, str, "FILE", "keep every solve, so that a rerun carries on"),
}


def flag_of(key: str) -> str:
    return "--" + key.replace("_", "-")


def run_options(case: Table, folder: Path, flags: dict[str, Any]) -> dict[str, Any]:
    """A key's path starts from `folder`, and a flag's from the current one."""
    readers = {key: option.read for key, option in OPTIONS.items()}
    keys = case.section("run").allow(*readers).given(**readers)
    if "checkpoint" in keys:
        keys["checkpoint"] = folder / keys["checkpoint"]
    given = {
        k: read(flag_of(k), flags[k]) for k, read in readers.items() if flags.get(k) is not None
    }
    if set(keys) >= _PLACES or set(given) >= _PLACES:
        raise ValueError("give either workers, for this machine, or a scheduler, and not both")
    if set(given) & _PLACES:
        keys = {key: value for key, value in keys.items() if key not in _PLACES}
    return keys | given


def estimate(model: mlsus.Model, evidence: list[Any], options: dict[str, Any]) -> Any:
    """A `Result`; with evidence, a `Posterior`."""
    keywords = dict(options)
    if keywords.get("method") == "monte_carlo":
        keywords.pop("wide_search", None)  # it follows no G, so nothing hides from it
    method = METHODS[keywords.pop("method", next(iter(METHODS)))]
    if evidence:
        return with_options(mlsus.posterior, keywords | {"estimator": method}, model, evidence)
    return with_options(method, keywords, model)


def with_options(method: Callable[..., T], options: dict[str, Any], *arguments: Any) -> T:
    keywords = dict(options)
    with ExitStack() as stack:
        if "scheduler" in keywords:
            keywords["executor"] = stack.enter_context(connected(keywords.pop("scheduler")))
        return method(*arguments, **keywords)
