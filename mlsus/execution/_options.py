"""The keywords that all estimators share, as one checked object."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, Self

from ..checks import flag, fraction, whole_number, worker_count

DEFAULT_MAX_CALLS = 100_000_000  # a free choice: more than any run needs, yet an end


@dataclass(frozen=True, kw_only=True)
class RunOptions:
    """`multilevel_subset_simulation` documents them. A method that lacks one gets the default."""

    rel_tol: float | None = 0.1
    max_calls: int | None = None
    seed: int | None = None
    workers: int = 1
    executor: Any = None
    checkpoint: str | os.PathLike[str] | None = None
    progress: bool | None = None
    seed_is_fixed: bool = False  # by the method and not the user, so no checkpoint holds it
    wide_search: bool | None = None

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> Self:
        """Pick them from an estimator's `locals()`, and check them."""
        given = {f.name: arguments[f.name] for f in fields(cls) if f.name in arguments}
        if given.get("rel_tol", cls.rel_tol) is None and given.get("max_calls") is None:
            raise ValueError("rel_tol=None needs max_calls, or the run would have no end")
        for name, check in _UNLESS_NONE.items():
            if given.get(name) is not None:
                given[name] = check(name, given[name])
        if "wide_search" in given:
            given["wide_search"] = flag("wide_search", given["wide_search"])
        given["workers"] = worker_count("workers", given.get("workers", 1))
        return cls(**given)


_UNLESS_NONE: dict[str, Any] = {
    "rel_tol": lambda name, value: fraction(name, value, 0.1),
    "max_calls": lambda name, value: whole_number(name, value, 1),
    "progress": flag,
    "seed": lambda name, value: whole_number(name, value, 0),
}
