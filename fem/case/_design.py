"""What would make a case safe: its [target], and its [fragility] curve."""

import copy
import csv
import json
import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

import mlsus

from ._run import with_options
from ._study import Study
from ._table import Table, number, positive, suggest, text, whole
from .inputs._distributions import centre_of, distribution, is_scaled_as_stated, moved
from .inputs._slots import AXES
from .when._case import StatedLimit

_VARIED = ("physics", "material", "boundary", "field", "time", "failure", "inputs")
_FIXED = ("degree", "steps", "terms", "where")  # they are of the mesh, or count something
_WITH_OTHERS = " (other keys move with it)"
_MOST_ATTEMPTS = 4  # at a range of centres that holds the target; a free choice
_MOST_POINTS = 200


class Design(NamedTuple):
    """The questions of a case, checked and with their models made; nothing has run yet."""

    target: float | None
    varied: str | None
    studies: dict[float, Study]
    limits: dict[str, StatedLimit]  # by criterion

    @classmethod
    def of(cls, study: Study) -> "Design":
        case = study.case
        if "evidence" in case and (
            asked := [key for key in ("target", "fragility") if key in case]
        ):
            raise ValueError(
                f"[{asked[0]}] cannot take account of [[evidence]]; remove one of them, or run the "
                "case at a few values"
            )
        target = _target(case.section("target")) if "target" in case else None
        stated = study.limits() if target else {}
        limits = {name: own for name, own in stated.items() if own}
        if "fragility" not in case:
            if lacking := [name for name in stated if name not in limits]:
                raise ValueError(
                    f"[target] finds a limit, and {lacking[0] or '[failure]'} has none: that is "
                    "one side of a lone comparison, if it is a constant or an input that no other "
                    "formula uses, and is not also given to the program. Add [fragility], and it "
                    "finds the value of any input instead"
                )
            return cls(target, None, {}, limits)
        section = case.section("fragility").allow("vary", "values", "from", "to", "points")
        key, studies = section.get("vary", text), {}
        _place(study.stated, key)
        for value in _values(section):
            varied = Table(case.name, copy.deepcopy(study.stated.entries))
            owner, index = _place(varied, key)
            # A program that was given a whole number may not take 8.0 for 8.
            owner[index] = int(value) if type(owner[index]) is int and value % 1 == 0 else value
            try:
                studies[value] = study.like(varied)
                studies[value].check()
            except ValueError as error:
                raise ValueError(f"[fragility], with {key} = {value:g}: {error}") from error
        return cls(target, key, studies, limits if len(limits) == len(stated) else {})

    def questions(
        self, options: dict[str, Any]
    ) -> Iterator[tuple[str, Callable[[], mlsus.Fragility]]]:
        """By the stem of their files. Each has a checkpoint of its own, beside that of the run."""

        def own(stem: str) -> dict[str, Any]:
            keywords = {key: value for key, value in options.items() if key != "method"}
            if "checkpoint" in keywords:
                keywords["checkpoint"] = f"{keywords['checkpoint']}.{stem}"
            return keywords

        for stem, name in self._stems().items():
            limit = self.limits[name].value
            # Released checkpoints hold another G where the limit is now scaled.
            is_new = isinstance(limit, dict) and is_scaled_as_stated(limit)
            yield stem, partial(self._limit, name, own(stem + "-scaled" * is_new))
        if self.varied:
            yield "fragility", partial(self._fragility, own("fragility"))

    def advice(self, stem: str, curve: mlsus.Fragility) -> str | None:
        """What to type into the case to meet the target."""
        if curve.target is None or not np.isfinite(centre := curve.target.value):
            return None
        step = 1e-3 * float(np.ptp(curve.values))
        if stem not in self._stems():
            return f"{self.varied} = {_typed(centre, step)}"
        key, stated, _ = self.limits[self._stems()[stem]]
        if not isinstance(stated, dict):
            return f"{key} = {_typed(centre, step)}"
        entries, alone = [], stated | {centre_of(stated)[0]: centre}
        for name, value in (moved(stated, centre) if _WITH_OTHERS in curve.name else alone).items():
            own = 1e-5 * value if name == "cov" and value != stated[name] else step
            entries.append(f"{name} = {_typed(value, own if value != stated[name] else 0)}")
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

    def _limit(self, name: str, options: dict[str, Any]) -> mlsus.Fragility:
        curve = with_options(mlsus.limit_for, options, self.limits[name].model, self.target)
        curve = self._by_centre_alone(self.limits[name], curve, options)
        return replace(curve, name=f"{curve.name} of {name}") if name else curve

    def _by_centre_alone(
        self, limit: StatedLimit, curve: mlsus.Fragility, options: dict[str, Any]
    ) -> mlsus.Fragility:
        """If other keys moved with the centre, as `std` does with a scaled mean, hold them."""
        stated, target = limit.value, curve.target
        if not isinstance(stated, dict) or target is None or not np.isfinite(target.value):
            return curve
        key, centre, width = centre_of(stated)[0], target.value, np.ptp(curve.values)
        if (whole := moved(stated, centre)) == stated | {key: whole.get(key)}:
            return curve
        keeps_sign = "cov" in stated or is_scaled_as_stated(stated)
        if keeps_sign and centre * (old := centre_of(stated)[1]) <= 0:
            centre = old / 2

        def away(steps: Any) -> Any:
            if keeps_sign:
                return centre * np.exp(steps * np.clip(width / centre, -0.7, 0.7))
            return centre + steps * width

        for attempt in range(_MOST_ATTEMPTS if key in stated else 0):
            values = away(np.linspace(-0.5, 0.5, 5))
            try:
                laws = {
                    value: distribution(key, stated | {key: value}) for value in values.tolist()
                }
            except ValueError:  # it cannot have such a centre
                break
            if (
                None
                in (models := {v: limit.model.replaced(law) for v, law in laws.items()}).values()
            ):
                break
            own = options | {"name": curve.name}
            own |= {"checkpoint": f"{own['checkpoint']}.{attempt}"} if "checkpoint" in own else {}
            held = with_options(mlsus.fragility, own, models.get, list(models))
            with suppress(ValueError):
                return replace(held, target=held.value_for(self.target))
            indices = ndtri(held.probabilities.clip(1e-20, 1 - 1e-9))
            steps = (ndtri(self.target) - indices[2]) / ((indices[-1] - indices[0]) or np.nan)
            centre = away(np.clip(steps, -3, 3))
        return replace(curve, name=f"{curve.name}{_WITH_OTHERS}")

    def _fragility(self, options: dict[str, Any]) -> mlsus.Fragility:
        named = options | {"name": self.varied}
        models = {value: study.model for value, study in self.studies.items()}
        curve = with_options(mlsus.fragility, named, models.get, list(models))
        try:
            return replace(curve, target=curve.value_for(self.target)) if self.target else curve
        except ValueError as error:
            warnings.warn(f"For [fragility], {error}.", stacklevel=1)
            return curve


def _typed(value: Any, step: float) -> str:
    """As TOML, with digits down to `step`."""
    if isinstance(value, list):
        return f"[{', '.join(_typed(own, step) for own in value)}]"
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
            if inner not in _FIXED or name == "inputs":
                visit(f"{name}.{inner}", value, inner)
        for k, entry in enumerate(value if isinstance(value, list) else ()):
            if name == "failure":
                visit(f"{name}.{entry.get('name', k + 1)}", value, k)
            elif len(value) <= len(AXES) and not isinstance(entry, list):
                visit(f"{name}.{AXES[k]}", value, k)

    for section in (name for name in _VARIED if name in case):
        visit(section, case.entries, section)
    for name in case.section("inputs").entries:  # a random one is then fixed at each value
        places[name] = places[f"inputs.{name}"] = case.entries["inputs"], name
    places |= {name.removeprefix("inputs."): own for name, own in places.items()}
    if key not in places:
        raise ValueError(
            f"fragility.vary: {key!r} is no number of this case; {suggest(key, places)}"
        )
    return places[key]
