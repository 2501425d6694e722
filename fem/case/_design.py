"""What would make a case safe: its [target], and its [fragility] curve."""

import copy
import csv
import json
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr

import mlsus

from ..models._limits import is_scaled
from ._failure import failure_tables
from ._mesh import AXES
from ._run import with_options
from ._table import Table, number, positive, suggest, text, whole
from ._values import centre_of, moved, scalar

QUESTIONS = ("target", "fragility")
_VARIED = ("physics", "boundary", "field", "time", "failure", "inputs")
_FIXED = ("degree", "steps", "terms", "where")  # they are of the mesh, or count something
_MOST_POINTS = 200


class Design(NamedTuple):
    """The questions of a case, checked and with their models made; nothing has run yet."""

    target: float | None
    varied: str | None
    models: dict[float, mlsus.Model]
    limits: dict[str, "StatedLimit"]  # by criterion

    @classmethod
    def of(cls, case: Table, make: Callable[[Table], mlsus.Model]) -> "Design":
        target = _target(case.section("target")) if "target" in case else None
        limits = stated_limits(case) if target else {}
        if "fragility" not in case:
            return cls(target, None, {}, limits)
        section = case.section("fragility").allow("vary", "values", "from", "to", "points")
        key, models = section.get("vary", text), {}
        _place(case, key)
        for value in _values(section):
            varied = Table(case.name, copy.deepcopy(case.entries))
            owner, index = _place(varied, key)
            # A program that was given a whole number may not take 8.0 for 8.
            owner[index] = int(value) if type(owner[index]) is int and value % 1 == 0 else value
            try:
                models[value] = make(varied)
            except ValueError as error:
                raise ValueError(f"[fragility], with {key} = {value:g}: {error}") from error
        return cls(target, key, models, limits)

    def questions(
        self, model: Any, options: dict[str, Any]
    ) -> Iterator[tuple[str, Callable[[], mlsus.Fragility]]]:
        """By the stem of their files. Each has a checkpoint of its own, beside that of the run."""

        def own(stem: str) -> dict[str, Any]:
            keywords = {key: value for key, value in options.items() if key != "method"}
            if "checkpoint" in keywords:
                keywords["checkpoint"] = f"{keywords['checkpoint']}.{stem}"
            return keywords

        criteria = getattr(model, "criteria", None) or {"": model}
        for stem, name in self._stems().items():
            limit = self.limits[name].value
            # Released checkpoints hold another G where the limit is now scaled.
            is_new = isinstance(limit, dict) and is_scaled(scalar("", limit))
            yield stem, partial(self._limit, name, criteria[name], own(stem + "-scaled" * is_new))
        if self.varied:
            yield "fragility", partial(self._fragility, own("fragility"))

    def advice(self, stem: str, curve: mlsus.Fragility) -> str | None:
        """What to type into the case to meet the target."""
        if curve.target is None or not np.isfinite(centre := curve.target.value):
            return None
        step = 1e-3 * float(np.ptp(curve.values))
        if stem not in self._stems():
            return f"{self.varied} = {_typed(centre, step)}"
        key, stated = self.limits[self._stems()[stem]]
        if not isinstance(stated, dict):
            return f"{key} = {_typed(centre, step)}"
        entries = (
            f"{name} = {_typed(value, step if value != stated[name] else 0)}"
            for name, value in moved(stated, centre).items()
        )
        return f"{key} = {{ {', '.join(entries)} }}"

    def describe(self, stem: str, curve: mlsus.Fragility) -> Iterator[str]:
        if advice := self.advice(stem, curve):
            name = self._stems().get(stem)
            alone = f" from {name} alone, to which the other criteria add" * bool(name)
            yield f"\nFor P = {self.target:.3g}{alone}, set {advice}"

    def _stems(self) -> dict[str, str]:
        """The criterion of each limit that is sought."""
        places = enumerate(self.limits, start=1)
        return {f"limit-{place}" if name else "limit": name for place, name in places}

    def _limit(self, name: str, model: Any, options: dict[str, Any]) -> mlsus.Fragility:
        if isinstance(stated := self.limits[name].value, dict):
            model = model.free_limit(centre_of(stated))
        curve = with_options(mlsus.limit_for, options, model, self.target)
        return replace(curve, name=f"{curve.name} of {name}") if name else curve

    def _fragility(self, options: dict[str, Any]) -> mlsus.Fragility:
        named = options | {"name": self.varied}
        curve = with_options(mlsus.fragility, named, self.models.get, list(self.models))
        try:
            return replace(curve, target=curve.value_for(self.target)) if self.target else curve
        except ValueError as error:
            warnings.warn(f"For [fragility], {error}.", stacklevel=1)
            return curve


class StatedLimit(NamedTuple):
    key: str
    value: Any  # a number, or a distribution's table


def stated_limits(case: Table) -> dict[str, StatedLimit]:
    limits = {}
    for name, section in failure_tables(case).items():
        value = section.entries[key := section.one_of("above", "below")]
        if isinstance(value, str):
            key, value = value, case.section("inputs").entries[value]
        limits[name] = StatedLimit(key, value)
    return limits


def _typed(value: Any, step: float) -> str:
    """As TOML, with digits down to `step`."""
    if not isinstance(value, float) or not step or not value:
        return json.dumps(value)
    digits = np.clip(np.ceil(np.log10(abs(value) / step)), 4, 17)
    return repr(float(f"{value:.{int(digits)}g}"))


def write_curves(folder: Path, curves: dict[str, mlsus.Fragility]) -> None:
    import matplotlib.pyplot as plt

    for stem, curve in curves.items():
        with (folder / f"{stem}.csv").open("w", newline="", encoding="utf-8") as file:
            rows = np.c_[curve.values, curve.probabilities, curve.intervals].tolist()
            csv.writer(file).writerows([["value", "probability", "low", "high"], *rows])
        (figure := curve.plot()).savefig(folder / f"{stem}.png", dpi=150)
        plt.close(figure)


def _target(section: Table) -> float:
    keys = ("probability", "reliability_index")
    key = section.allow(*keys).one_of(*keys)
    stated = section.get(key, positive)
    if not 1e-18 <= (wanted := stated if key == keys[0] else float(ndtr(-stated))) <= 0.5:
        raise ValueError(
            f"target.{key} is {stated:g}; give a probability from 1e-18 to 0.5, such as 1e-6, or "
            "a reliability_index, such as 3.8"
        )
    return wanted


def _values(section: Table) -> list[float]:
    if section.one_of("values", "from") == "values":
        listed = section.allow("vary", "values").entries["values"]
        values = [number("fragility.values", v) for v in listed] if isinstance(listed, list) else []
    else:
        count = min(section.given(points=whole).get("points", 10), _MOST_POINTS + 1)
        values = np.linspace(section.get("from", number), section.get("to", number), count).tolist()
    if not 2 <= len(set(values)) <= _MOST_POINTS:
        raise ValueError(
            f"[fragility] needs 2 to {_MOST_POINTS} different values: a list as `values`, or "
            "`from`, `to` and `points`"
        )
    return sorted(set(values))


def _place(case: Table, key: str) -> tuple[Any, Any]:
    """The table or list that holds the number which `key` names, and its place there."""
    places: dict[str, tuple[Any, Any]] = {}

    def visit(name: str, owner: Any, index: Any) -> None:
        value = owner[index]
        if type(value) in (int, float):
            places[name] = owner, index
        for inner in value if isinstance(value, dict) else ():
            if inner not in _FIXED:
                visit(f"{name}.{inner}", value, inner)
        for k, entry in enumerate(value if isinstance(value, list) else ()):
            if name == "failure":
                visit(f"{name}.{entry.get('name', k + 1)}", value, k)
            elif len(value) <= len(AXES) and not isinstance(entry, list):
                visit(f"{name}.{AXES[k]}", value, k)

    for section in (name for name in _VARIED if name in case):
        visit(section, case.entries, section)
    if key not in places:
        raise ValueError(
            f"fragility.vary: {key!r} is no number of this case; {suggest(key, places)}"
        )
    return places[key]
