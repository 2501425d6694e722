"""Each key of [field] gives the field that Python's keyword does."""

import numpy as np
import pytest

import fem
from fem.case._mesh import case_mesh
from fem.case._model import case_model
from fem.case._table import load_table

CASE = """
mesh = {{ box = [4.0, 2.0], cells = 4, levels = 2 }}
boundary = {{ left.pressure = 1.0, right.pressure = 0.0 }}
failure = {{ quantity = "outflow", boundary = "right", above = 10.0 }}
[physics]
kind = "darcy"
{physics}
[field]
log_std = 0.5
length = [6.0, 2.0]
{field}
"""
READINGS = [[1, 0.5], [3, 1.5]], [2.0, 4.0]


@pytest.fixture
def model(tmp_path):
    def build(field, physics=""):
        (tmp_path / "holes.csv").write_text("x,y,value\n1,0.5,2\n3,1.5,4\n")
        field += "" if "median =" in field else "\nmedian = 3.0"
        (tmp_path / "case.toml").write_text(CASE.format(field=field, physics=physics))
        case = load_table(tmp_path / "case.toml")
        return case_model(case, case_mesh(case, tmp_path), tmp_path)

    return build


def covariance(at, other=None):
    return at.modes(at.dim).T @ (other or at).modes(at.dim)


def nested(r):
    return 0.7 * np.where(r < 1, 1 - 1.5 * r + 0.5 * r**3, 0) + 0.3 * np.exp(-r / 0.5)


KEYS = {
    "median = { y = [2, 0], value = [1, 5] }": {"median": lambda x: 5 - 2 * x[1]},
    "median_log_std = 0.3": {"median_log_std": 0.3},
    "angle = -20": {"angle": -20},
    'covariance = "separable_exponential"': {"covariance": "separable_exponential"},
    'covariance = [{ kind = "spherical", share = 0.7 }, '
    '{ kind = "exponential", share = 0.3, scale = 0.5 }]': {"covariance": nested},
    'measurements = "holes.csv"': {"measurements": READINGS},
    'measurements = "holes.csv"\nmeasurement_std = [0, 0.2]': {
        "measurements": READINGS,
        "measurement_std": [0, 0.2],
    },
}


@pytest.mark.parametrize(("keys", "keywords"), KEYS.items(), ids=range(len(KEYS)))
def test_a_key_means_what_the_keyword_does(model, keys, keywords):
    at = model(keys).field("permeability")
    field = fem.LogNormalField(**{"median": 3, "log_std": 0.5, "length": (6, 2)} | keywords)
    stated = fem.field_at(field, at.points)
    assert at.median == pytest.approx(stated.median)
    assert covariance(at) == pytest.approx(covariance(stated), abs=1e-3)


def test_a_source_is_correlated_with_the_field(model):
    made = model("", "source = { mean = 1.0, std = 0.2, correlation = -0.6 }")
    between = covariance(made.field("permeability"), made.field("source"))
    assert between.diagonal() == pytest.approx(-0.6 * 0.5 * 0.2, rel=1e-3)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ("median = { y = [-5, 0], value = [1, 5] }", "not depths"),
        ("median = { y = [0, 1], value = [1, 5, 7] }", "a value for each"),
        ('median = { distribution = "lognormal" }', "median_log_std"),
        ('covariance = [{ kind = "spherical", share = 0.7 }]', "add up to 1"),
        ('covariance = "spherical"\nterms = 9', "must be whole"),
        ('measurements = "holes.csv"\nmeasurement_std = [1, 2, 3]', "one for each reading"),
    ],
)
def test_bad_keys_are_refused(model, keys, cause):
    with pytest.raises(ValueError, match=cause):
        model(keys)
