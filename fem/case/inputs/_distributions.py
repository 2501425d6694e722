"""A distribution from its table: by its own parameters, or by its mean and spread."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, special, stats

from ...models._limits import is_scaled
from .._table import Reader, Table, choice, list_of, number, positive, table
from ._laws import ReturnPeriods, Truncated

_MOMENTS, _ENDS = ("mean", "std", "cov"), ("low", "high")
# The keys that are in the value's own units.
_PLACES = ("mean", "median", "location", "threshold", "values", *_ENDS)
_SPREADS = ("std", "scale")
_LARGEST_COV = 5.0  # a free choice: a larger one is surely a percentage


class Family(NamedTuple):
    by_moments: Callable[..., Any] | None  # from the mean, the deviation, and the `shared` keys
    by_own: Callable[..., Any] | None = None  # from the `own` keys, and the `shared` ones
    own: dict[str, Reader[Any]] = {}  # noqa: RUF012
    shared: dict[str, Reader[Any]] = {}  # noqa: RUF012
    is_positive: bool = False


def _stretched(standard: Callable[..., Any]) -> Callable[..., Any]:
    """`standard` takes any shape, and then scipy's loc and scale."""

    def by_moments(mean: float, std: float, *shape: float) -> Any:
        if shape and shape[0] >= 0.5:
            raise ValueError("with a shape of 0.5 or more it has no standard deviation")
        unit = standard(*shape, 0.0, 1.0)
        return standard(*shape, mean - std / unit.std() * unit.mean(), std / unit.std())

    return by_moments


def _gumbel(sign: int) -> Family:
    family = stats.gumbel_r if sign > 0 else stats.gumbel_l

    def by_moments(mean: float, std: float) -> Any:
        scale = std * np.sqrt(6) / np.pi
        return family(mean - sign * np.euler_gamma * scale, scale)

    return Family(by_moments, family, {"location": number, "scale": positive})


def _extreme(standard: Callable[..., Any], place: str) -> Family:
    own: dict[str, Reader[Any]] = {place: number, "scale": positive}
    return Family(
        _stretched(standard),
        lambda at, scale, shape: standard(shape, at, scale),
        own,
        {"shape": number},
    )


def lognormal_parameters(mean: Any, cov: Any) -> tuple[Any, Any]:
    """The median and log_std."""
    return mean / np.sqrt(1 + cov**2), np.sqrt(np.log1p(cov**2))


def _lognormal(median: float, log_std: float) -> Any:
    return stats.lognorm(log_std, scale=median)


def _uniform(low: float, high: float) -> Any:
    return stats.uniform(low, positive("high - low of a uniform distribution", high - low))


def _weibull(mean: float, std: float) -> Any:
    def excess(inverse: float) -> float:
        ratio = special.gammaln(1 + 2 * inverse) - 2 * special.gammaln(1 + inverse)
        return float(ratio - np.log1p((std / mean) ** 2))

    inverse = optimize.brentq(excess, 0, 100)
    return stats.weibull_min(1 / inverse, scale=mean / special.gamma(1 + inverse))


def _beta(mean: float, std: float, low: float, high: float) -> Any:
    size = (mean - low) * (high - mean) / std**2 - 1
    if size <= 0 or high <= low:
        raise ValueError("no distribution between low and high has that mean and spread")
    share = (mean - low) / (high - low)
    return stats.beta(share * size, (1 - share) * size, low, high - low)


def _return_periods(periods: tuple[float, ...], values: tuple[float, ...]) -> Any:
    if len(periods) != len(values) or len(periods) < 2 or min(periods) <= 1:
        raise ValueError("give two or more periods, each above 1, and a value for each")
    ordered = np.array(sorted(zip(periods, values, strict=True))).T
    if (np.diff(ordered) <= 0).any():
        raise ValueError("a longer period must have a higher value")
    return ReturnPeriods(*ordered)


_ENDS_READ: dict[str, Reader[Any]] = {"low": number, "high": number}
_FAMILIES = {
    "normal": Family(stats.norm),
    "lognormal": Family(
        lambda mean, std: _lognormal(*lognormal_parameters(mean, std / mean)),
        _lognormal,
        {"median": positive, "log_std": positive},
        is_positive=True,
    ),
    "uniform": Family(_stretched(stats.uniform), _uniform, _ENDS_READ),
    "gumbel": _gumbel(1),
    "gumbel_min": _gumbel(-1),
    "weibull": Family(
        _weibull,
        lambda shape, scale: stats.weibull_min(shape, scale=scale),
        {"shape": positive, "scale": positive},
        is_positive=True,
    ),
    "gamma": Family(
        lambda mean, std: stats.gamma((mean / std) ** 2, scale=std**2 / mean), is_positive=True
    ),
    "exponential": Family(_stretched(stats.expon)),
    "beta": Family(_beta, shared=_ENDS_READ),
    # scipy's shape has the other sign.
    "gev": _extreme(lambda shape, *rest: stats.genextreme(-shape, *rest), "location"),
    "generalised_pareto": _extreme(stats.genpareto, "threshold"),
    "return_periods": Family(
        None, _return_periods, {"periods": list_of(number), "values": list_of(number)}
    ),
}


def distribution(name: str, value: Any) -> Any:
    entries = table(name, value)
    if "distribution" not in entries:
        every = (key for own in _FAMILIES.values() for key in (*own.own, *own.shared))
        entries.allow(*dict.fromkeys(["distribution", *_MOMENTS, *every]))
    family = _FAMILIES[entries.get("distribution", choice(_FAMILIES))]
    moments = _MOMENTS if family.by_moments else ()
    entries.allow(*dict.fromkeys(["distribution", *moments, *family.own, *family.shared, *_ENDS]))
    by_moments = family.by_own is None or any(key in entries for key in moments)
    if by_moments and (mixed := [key for key in family.own if key in entries]):
        raise ValueError(
            f"{name} has {mixed[0]} and {next(key for key in moments if key in entries)}; give "
            f"either mean with std or cov, or else {' and '.join(family.own)}"
        )
    if by_moments:
        first: Any = mean_and_std(entries, positive if family.is_positive else number)
    else:
        first = [entries.get(key, read) for key, read in family.own.items()]
    shared = [entries.get(key, read) for key, read in family.shared.items()]
    ends = {} if "low" in family.own | family.shared else entries.given(**_ENDS_READ)
    make: Any = family.by_moments if by_moments else family.by_own
    try:
        if ends and by_moments:
            return _truncated_with(
                first[0], first[1], lambda mean, std: make(mean, std, *shared), ends, family
            )
        return _truncated(make(*first, *shared), ends) if ends else make(*first, *shared)
    except (ValueError, ArithmeticError) as error:
        raise ValueError(f"{name}: {error}") from None


def mean_and_std(entries: Table, read_mean: Reader[float]) -> tuple[float, float]:
    mean, key = entries.get("mean", read_mean), entries.one_of("std", "cov")
    if key == "cov" and mean == 0:
        raise ValueError(f"{entries.name} has the mean 0, so give its std and not its cov")
    return mean, entries.get(key, _cov) * abs(mean) if key == "cov" else entries.get(key, positive)


def _cov(name: str, value: Any) -> float:
    if (cov := positive(name, value)) >= _LARGEST_COV:
        raise ValueError(f"{name} is {cov:g}; it is a share, so write 10% as 0.1, or give std")
    return cov


def _truncated(whole: Any, ends: dict[str, float]) -> Truncated:
    law = Truncated(whole, ends.get("low", -np.inf), ends.get("high", np.inf))
    if not law.share > 1e-250:
        raise ValueError("it has no values between low and high")
    return law


def _truncated_with(
    mean: float, std: float, make: Callable[..., Any], ends: dict[str, float], family: Family
) -> Truncated:
    """The moments are those of what is left."""

    def law(moves: np.ndarray) -> Truncated:
        centre = (
            mean * np.exp(moves[0] * std / mean) if family.is_positive else mean + moves[0] * std
        )
        return _truncated(make(centre, std * np.exp(moves[1])), ends)

    def misses(moves: np.ndarray) -> list[float]:
        try:
            own = law(moves)
        except (ValueError, ArithmeticError):
            return [1e3, 1e3]
        return np.nan_to_num([(own.mean() - mean) / std, own.std() / std - 1], nan=1e3).tolist()

    with np.errstate(all="ignore"):
        found = optimize.least_squares(misses, [0.0, 0.0], diff_step=1e-6, gtol=1e-12, max_nfev=60)
    if not abs(found.fun).max() < 1e-6:
        raise ValueError(
            "cut off at low and high, it cannot have that mean and spread, which are those of what "
            "is left; give a smaller spread, or another distribution"
        )
    return law(found.x)


def centre_of(stated: dict[str, Any]) -> tuple[str, float]:
    """The number of a distribution's table that a target finds, by name."""
    key = next((key for key in _PLACES[:4] if key in stated), None)
    if key is None and "scale" in stated and "low" not in stated:
        key = "scale"
    return (
        (key, number(key, stated[key])) if key else ("mean", float(distribution("", stated).mean()))
    )


def moved(stated: dict[str, Any], centre: float) -> dict[str, Any]:
    """The table of the distribution that `FreeLimit` means by a new centre."""
    old, scales = centre_of(stated)[1], is_scaled_as_stated(stated)

    def move(key: str, value: Any) -> Any:
        if isinstance(value, list) and key in _PLACES:
            return [move(key, own) for own in value]
        if key in _PLACES or (scales and key in _SPREADS):
            return (
                number(key, value) * centre / old if scales else number(key, value) + centre - old
            )
        return number(key, value) * abs(old / centre) if key == "cov" and not scales else value

    return {key: move(key, value) for key, value in stated.items()}


def is_scaled_as_stated(stated: dict[str, Any]) -> bool:
    """Whether a new centre scales it, or else shifts it. Either keeps it in its family."""
    family = _FAMILIES[stated["distribution"]]
    return family.is_positive or ("mean" in stated and is_scaled(distribution("", stated)))
