"""Formulas, conditions and distributions, as a case states them."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

from fem.case.inputs._distributions import centre_of, distribution, moved
from fem.case.text._formula import _FUNCTIONS, Dual, Formula
from fem.case.when._conditions import condition_of
from mlsus import Inputs

SEEDED = settings(derandomize=True, max_examples=200, deadline=None, database=None)
A, B = np.array([0.3, 0.6, 0.9]), np.array([2.0, 0.5, 1.5])


def at(text, a=A, b=B):
    return Formula.of("key", text, "ab")({"a": Dual(a, {"a": 1.0}), "b": Dual(b, {"b": 1.0})})


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1 - 2 - 3", -4),
        ("8 / 4 / 2 * 3", 3),
        ("-2^2", -4),
        ("2^3^2", 512),
        ("2**-1 + .5e1", 5.5),
        ("min(3, 1, 2) * -max(1, 2)", -2),
        ("tan(radians(45)) + log(exp(2)) + log10(1000)", 6),
        ("+".join(["1"] * 2000), 2000),
    ],
    ids=lambda own: str(own)[:20],
)
def test_a_formula_has_its_value(text, value):
    assert at(text).value == pytest.approx(value)


@pytest.mark.parametrize(
    "text", [*(f"{name}(a) * b" for name in _FUNCTIONS), "a^b / (a - b)", "max(a, b) - min(a, -b)"]
)
def test_derivatives_are_those_of_differences(text):
    by_a = (at(text, a=A + 1e-6).value - at(text, a=A - 1e-6).value) / 2e-6
    by_b = (at(text, b=B + 1e-6).value - at(text, b=B - 1e-6).value) / 2e-6
    assert np.allclose([*at(text).slopes.values()], [by_a, by_b], rtol=1e-6, atol=1e-7)


TOKENS = [*"ab12()+-*/^,<>=.\n\0_", "and", " or ", "not ", "min(", "sqrt(", "1e999", "\u00b2", " "]


@SEEDED
@given(st.lists(st.sampled_from(TOKENS), max_size=9).map("".join) | st.text(), st.booleans())
def test_any_text_is_refused_with_its_place_or_reads_back_the_same(text, is_condition):
    try:
        formula = Formula.of("key", text, "ab", is_condition)
    except ValueError as error:
        assert str(error).startswith("key, at character ")
    else:
        assert str(Formula.of("key", str(formula), "ab", is_condition)) == str(formula)


CONDITIONS = st.recursive(
    st.builds("{} {} {}".format, *map(st.sampled_from, ("ab", ["<", "<=", ">", ">="], "ab01"))),
    lambda inner: (
        st.builds("not ({})".format, inner)
        | st.builds("({}) {} ({})".format, inner, st.sampled_from(["and", "or"]), inner)
    ),
    max_leaves=6,
)


@SEEDED
@given(CONDITIONS)
def test_a_margin_is_at_most_zero_just_where_its_condition_holds(text):
    a, b = np.mgrid[-1:3, -1:3].reshape(2, -1).astype(float)
    values, tree = {"a": Dual(a), "b": Dual(b)}, Formula.of("key", text, "ab", True).tree

    def holds(node):
        if node.kind == "comparison":
            left, right = (Formula("", side)(values).value for side in node.parts)
            return {"<": left < right, "<=": left <= right, ">": left > right}.get(
                node.value, left >= right
            )
        parts = [holds(part) for part in node.parts]
        return {"not": ~parts[0], "and": np.all(parts, axis=0), "or": np.any(parts, axis=0)}[
            node.kind
        ]

    condition = condition_of("key", tree)
    each = [own.margin(values, {}).value <= 0 for own in condition.alternatives()]
    assert np.array_equal(condition.margin(values, {}).value <= 0, holds(tree))
    assert np.array_equal(np.any(each, axis=0), holds(tree))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("2 * rivr", "character 5 of '2 \\* rivr'.*did you mean 'river'"),
        ("3 m", "leave out any unit"),
        ("1,5", "decimal point"),
        ("sqr(river)", "did you mean 'sqrt'"),
        ("min(river)", "two or more"),
        ("river > 1", "a number is needed"),
        ("__import__('os')", "character 12"),
        ("river.real", "character 6"),
        ("(" * 4000, "nested over 40 deep"),
        ("-" * 4000 + "1", "nested over 40 deep"),
        ("1+" * 10**6, "over 5,000 characters"),
    ],
    ids=lambda own: own[:16],
)
def test_a_fault_is_named_with_its_place(text, words):
    with pytest.raises(ValueError, match=words):
        Formula.of("key", text, ["river"])


def test_the_deepest_formula_has_a_value():
    assert at("1+1*abs(" * 39 + "a" + ")" * 39).value == pytest.approx(39 + A)


STATED = [
    *({"distribution": name} for name in ["normal", "lognormal", "uniform", "gumbel"]),
    *({"distribution": name} for name in ["gumbel_min", "weibull", "gamma", "exponential"]),
    {"distribution": "beta", "low": 0, "high": 9},
    {"distribution": "gev", "shape": 0.2},
    {"distribution": "generalised_pareto", "shape": -0.1},
    {"distribution": "normal", "low": 3.0},
    {"distribution": "lognormal", "low": 2.0, "high": 8.0},
    {"distribution": "gumbel", "high": 8.0},
]


def moments(law):
    z = np.linspace(-9, 9, 3601)
    x = Inputs([law]).to_physical(z[:, None])[:, 0]
    mean = integrate.trapezoid(x * stats.norm.pdf(z), z)
    return mean, math.sqrt(integrate.trapezoid((x - mean) ** 2 * stats.norm.pdf(z), z))


@pytest.mark.parametrize("stated", STATED, ids=lambda own: "-".join(map(str, own.values())))
def test_mean_and_cov_are_those_of_the_value_also_after_a_move(stated):
    stated = stated | {"mean": 5.0, "cov": 0.2}
    law = distribution("key", stated)
    assert moments(law) == pytest.approx((5, 1), rel=1e-4)
    assert centre_of(stated) == ("mean", 5)
    q, other = np.array([1e-6, 0.3, 0.99]), distribution("key", moved(stated, 7.0)).ppf
    assert np.allclose(other(q), law.ppf(q) + 2, 1e-4) or np.allclose(
        other(q), 1.4 * law.ppf(q), 1e-4
    )


def test_tails_are_as_engineers_state_them():
    gev = distribution("", {"distribution": "gev", "location": 2, "scale": 0.5, "shape": 0.1})
    assert gev.isf(1e-4) == pytest.approx(2 + 5 * ((-np.log1p(-1e-4)) ** -0.1 - 1))
    table = {"distribution": "return_periods", "periods": [100, 10, 1000], "values": [4, 3, 4.5]}
    river = distribution("", table)
    assert river.isf(np.array([0.1, 0.01, 1e-3])) == pytest.approx([3, 4, 4.5])
    assert river.sf(river.isf(1e-12)) == pytest.approx(1e-12) and 4.99 < river.isf(1e-4) < 5.01
    cut = distribution("", {"distribution": "gumbel", "location": 0, "scale": 1, "low": 30})
    assert cut.isf(1e-15) == pytest.approx(30 + 15 * np.log(10))


@pytest.mark.parametrize(
    ("stated", "words"),
    [
        ({"distribution": "lognormal", "mean": 5, "log_std": 1}, "either mean with std or cov"),
        ({"distribution": "normal", "mean": 5, "std": 1, "cov": 0.1}, "exactly one of std and cov"),
        ({"distribution": "normal", "mean": 5, "cov": 10}, "write 10% as 0.1"),
        ({"distribution": "normal", "mean": 1, "std": 3, "low": 0}, "those of what is left"),
        ({"distribution": "gev", "mean": 5, "std": 1, "shape": 0.6}, "no standard deviation"),
        ({"distribution": "return_periods", "periods": [10, 100], "values": [2, 1]}, "higher"),
    ],
)
def test_a_distribution_that_cannot_be_meant_is_refused(stated, words):
    with pytest.raises(ValueError, match=words):
        distribution("key", stated)
