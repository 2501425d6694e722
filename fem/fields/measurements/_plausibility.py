"""Whether the stated field could have given the readings, and if not, which are to blame."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, ndtri

from mlsus.checks import looks_void

from ._readings import listed

_IMPLAUSIBLE = 1e-6  # a chance; a free choice, so that sound data are never warned of
_ODD = 3.0  # deviations, from which a number that looks like a mark is taken for one
_OTHER_UNITS = 9.0  # the usual factors between units of a soil property are 10 or more


class Misfits(NamedTuple):
    """Of the readings from the stated mean, on the Gaussian scale."""

    sizes: np.ndarray
    spreads: np.ndarray  # the standard deviation of each
    whitening: np.ndarray  # the inverse of their covariance's Cholesky factor
    values: np.ndarray  # the readings, as they were given
    logarithmic: np.ndarray
    labels: Sequence[str]


def implausible(misfits: Misfits, name: str) -> str | None:
    count, white = len(misfits.sizes), misfits.whitening @ misfits.sizes
    alone = abs(misfits.sizes) / misfits.spreads
    # Each against what all the others foretell there (Dubrule, 1983).
    among = abs(white @ misfits.whitening) / np.linalg.norm(misfits.whitening, axis=0)
    strays = np.maximum(alone, among)
    marks = np.flatnonzero(looks_void(misfits.values) & (strays > _ODD))
    if len(marks):
        return (
            f"Of the measurements of {name}, {_with_values(misfits, marks)} may be a mark for no "
            "value, but is taken as measured. Leave out the readings that are missing."
        )
    if _are_in_other_units(misfits):
        factor = np.exp(np.median(misfits.sizes))
        times = f"about {factor:.2g} times" if misfits.logarithmic.all() else "far from"
        return (
            f"The measurements of {name} are {times} what the field states, from "
            f"{misfits.labels[0]} on. Check their units, and the field's mean or median."
        )
    limit, worst = -ndtri(_IMPLAUSIBLE / (4 * count)), int(strays.argmax())
    if strays[worst] > limit and np.mean(alone > limit) <= 0.5 and _is_alone(white, among):
        # A wild reading makes its neighbours look so too.
        rows = np.flatnonzero(alone > limit) if alone.max() > limit else np.array([worst])
        return (
            f"Of the measurements of {name}, {_with_values(misfits, rows)} strays up to "
            f"{strays[rows].max():.2g} standard deviations from what the field and the other "
            "readings foretell. Mend or remove it, or give a larger measurement_std."
        )
    if strays[worst] > limit or chdtrc(count, white @ white) < _IMPLAUSIBLE:
        return (
            f"The measurements of {name} stray {np.sqrt(white @ white / count):.2g} times as far "
            f"as the stated field would, most of all {_with_values(misfits, np.array([worst]))}. "
            "Check its mean or median, spread and length; or give a larger measurement_std."
        )
    return None


def _is_alone(white: np.ndarray, among: np.ndarray) -> bool:
    """Whether the typical reading is sound, or the worst accounts for most of the misfit."""
    return bool(np.median(abs(white)) < _ODD / 2 or among.max() ** 2 > white @ white / 2)


def _are_in_other_units(misfits: Misfits) -> bool:
    """Nearly all are absurd on one side, by a factor such as lies between two units."""
    stated = np.where(misfits.logarithmic, np.exp(-misfits.sizes.clip(-700, 700)), 0.0)
    with np.errstate(all="ignore"):
        ratios = np.where(misfits.logarithmic, stated, 1 - misfits.sizes / misfits.values)
        factor = np.exp(abs(np.median(np.log(abs(ratios)))))
    deviations = misfits.sizes / misfits.spreads
    deviations = deviations * np.sign(np.median(deviations))
    white = misfits.whitening @ misfits.sizes
    is_absurd = chdtrc(len(white), white @ white) < _IMPLAUSIBLE or np.median(deviations) > 5
    return bool(is_absurd and factor > _OTHER_UNITS and np.quantile(deviations, 0.1) > _ODD / 2)


def _with_values(misfits: Misfits, rows: np.ndarray) -> str:
    pairs = zip(misfits.labels, misfits.values.tolist(), strict=True)
    return listed([f"{label} ({value:g})" for label, value in pairs], rows)
