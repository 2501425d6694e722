"""Random limits, several criteria on one solve, and what a `FunctionModel` is told."""

import pickle

import numpy as np
import pytest
import skfem
from scipy import stats
from scipy.special import ndtr

import fem
import mlsus
from fem.solvers import _inverses

MESH = skfem.MeshTri().refined(1).with_defaults()
QUANTITIES = {"leak": fem.Flux("right"), "uplift": fem.PointValue((0.5, 0.5))}


def block(quantity, **limits):
    """The outflow is k h, and the pressure in the middle h / 2."""
    pressure = {"left": stats.lognorm(0.1), "right": 0}
    permeability = stats.lognorm(0.5)
    return fem.darcy(
        MESH, permeability=permeability, pressure=pressure, quantity=quantity, levels=3, **limits
    )


def test_a_random_limit():
    model = block(fem.Flux("right"), above=stats.lognorm(0.3, scale=10))
    result = mlsus.estimate(model, seed=1)
    assert result.probability == pytest.approx(ndtr(-np.log(10) / np.sqrt(0.35)), rel=0.3)
    assert result.sensitivities["limit"]["median"].slope < 0
    with pytest.warns(mlsus.AccuracyWarning, match="shifted"):
        assert model.limit_at(1.0) == pytest.approx(9)


@pytest.mark.parametrize("side", ["above", "below"])
def test_the_limit_for_a_target_is_in_the_models_terms(side):
    curve = mlsus.limit_for(block(fem.Flux("right"), **{side: 0}), reliability_index=4, seed=1)
    exact = np.exp(4 * np.sqrt(0.26) * (1 if side == "above" else -1))
    assert curve.target.value == pytest.approx(exact, rel=0.04)


def test_criteria_equal_separate_models_and_share_one_solve(monkeypatch):
    both = block(QUANTITIES, above={"leak": 9}, below={"uplift": 0.35})
    apart = [block(QUANTITIES["leak"], above=9), block(QUANTITIES["uplift"], below=0.35)]
    z = np.random.default_rng(0).standard_normal((5, 2))
    for own, other in zip(pickle.loads(pickle.dumps(both.criteria)).values(), apart, strict=True):
        for found, expected in zip(own.gradient(z, 1), other.gradient(z, 1), strict=True):
            assert found == pytest.approx(expected, abs=1e-12)
    both.evaluate(z[:1], 0), both.evaluate(z[:1], 1)  # a level's set-up has solves of its own
    least = np.minimum(*(m.evaluate(z, 0) for m in apart))
    solves, eliminate = [], _inverses.functional
    monkeypatch.setattr(_inverses, "functional", lambda *a: solves.append(1) or eliminate(*a))
    assert both.evaluate(z, 0) == pytest.approx(least)
    assert len(solves) == 1
    mlsus.any_of(both).evaluate(z, 1)
    assert len(solves) == 2


def test_each_criterion_has_its_share():
    model = block(QUANTITIES, above={"leak": 9, "uplift": stats.lognorm(0.05, scale=0.8)})
    result = mlsus.estimate(model, seed=1)
    exact = {
        "leak": ndtr(-np.log(9) / np.sqrt(0.26)),
        "uplift": ndtr(-np.log(1.6) / np.sqrt(0.0125)),
    }
    assert result.probability == pytest.approx(sum(exact.values()), rel=0.3)
    for name, own in result.criteria.items():
        assert own.share == pytest.approx(exact[name] / sum(exact.values()), abs=0.15)
    assert "limit of uplift" in str(result)
    assert model.failure_fields(result, 0)["most_likely"].values.shape == (9,)


@pytest.mark.parametrize(
    "limits",
    [
        {"above": 1},
        {"above": {"leak": 1}},
        {"above": {"leak": 1, "uplift": 1}, "below": {"leak": 0}},
    ],
)
def test_limits_must_match_the_criteria(limits):
    with pytest.raises(ValueError, match="name"):
        block(QUANTITIES, **limits)


def function_model(solve, **keywords):
    stated = {"quantity": fem.Mean(), "above": 0.7, "levels": 3} | keywords
    coefficients = {"rate": stats.lognorm(0.3)}
    return fem.FunctionModel(
        MESH, skfem.ElementTriP1(), coefficients=coefficients, solve=solve, **stated
    )


def test_a_function_is_told_its_level_and_states_its_cost():
    model = function_model(lambda basis, w, level: np.full(basis.N, level), cost=lambda k: 3 * 8**k)
    assert [model.solve([0], k).quantity for k in range(3)] == pytest.approx([0, 1, 2])
    assert model.cost(2) == pytest.approx(64)
    its_own = function_model(lambda basis, w, level=7: np.full(basis.N, level))
    assert its_own.solve([0], 1).quantity == pytest.approx(7)


def test_a_function_model_takes_ratios_criteria_and_random_limits():
    ratio = fem.Ratio(fem.PointValue((1, 0)), lambda solution: solution.values.mean())
    model = function_model(
        lambda basis, w: w["rate"] * basis.doflocs[0],
        quantity={"ratio": ratio, "mean": fem.Mean()},
        above={"ratio": 3, "mean": stats.norm(1, 0.1)},
    )
    margins = [own.evaluate([[0, 1]], 1)[0] for own in model.criteria.values()]
    assert margins == pytest.approx([1, 0.6])
