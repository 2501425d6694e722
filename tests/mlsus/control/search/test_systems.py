"""Series and parallel systems of independent criteria, whose probabilities are exact."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from models import P0, Recorded, small_hierarchy
from scipy import stats
from scipy.special import ndtr

import mlsus
from mlsus import LimitState, all_of, any_of

pytestmark = pytest.mark.filterwarnings("error::mlsus.AccuracyWarning")

TOL = 0.15


def margin(axis, beta, unit=1.0):
    return LimitState(lambda z: unit * (beta - z[:, axis]), 3)


def run(model, estimator=mlsus.multilevel_subset_simulation, **options):
    return estimator(model, **{"rel_tol": TOL, "seed": 1} | options)


def assert_close(value, truth, tolerance=TOL):
    assert abs(np.log(value / truth)) < 4 * tolerance


@pytest.mark.parametrize(
    "estimator",
    [mlsus.subset_simulation, mlsus.importance_sampling, mlsus.multicanonical, mlsus.estimate],
)
def test_any_of_in_mixed_units(estimator):
    stress, sag = Recorded(margin(0, 4, 1e7)), Recorded(margin(1, 5, 1e-3))
    result = run(any_of(sag=sag, stress=stress), estimator)
    assert result.status == "converged" and result.calls == (stress.calls[0] + sag.calls[0],)
    assert_close(result.probability, 3.196e-5)
    assert_close(result.criteria["sag"].probability, ndtr(-5), 0.4)
    assert result.criteria["stress"].share > 0.96
    # Lines spend nearly all on exploring, which a rare criterion needs too.
    allowed = 1.2 if estimator is mlsus.estimate else 1
    assert sum(result.calls) <= allowed * sum(run(g, estimator).calls[0] for g in (stress, sag))


def test_a_sample_that_fails_twice_counts_once():
    result = run(any_of(margin(0, 3, 1e6), margin(0, 3.1), margin(0, 3, 1e-6)), rel_tol=0.05)
    assert_close(result.probability, ndtr(-3), 0.05)
    assert_close(result.criteria["criterion 2"].share, ndtr(-3.1) / ndtr(-3), 0.1)


@pytest.mark.parametrize(
    "estimator", [mlsus.subset_simulation, mlsus.importance_sampling, mlsus.estimate]
)
def test_all_of_and_a_nested_system(estimator):
    a, b, c = margin(0, 2.5, 1e6), margin(1, 2.5, 1e-3), margin(2, 3)
    p, q = ndtr(-2.5), ndtr(-3)
    result = run(all_of(a=a, b=b), estimator)
    assert_close(result.probability, p * p)
    assert_close(result.criteria["a"].probability, p)
    assert result.criteria["a"].share == 1
    result = run(all_of(a=a, spare=any_of(b=b, c=c)), estimator)
    assert_close(result.probability, p * (p + q - p * q))
    assert_close(result.criteria["spare"].probability, p + q - p * q)
    assert_close(result.criteria["c"].share, q / (p + q), 0.25)


def test_a_hierarchy_beside_a_plain_function():
    fine = Recorded(small_hierarchy(1e-4))
    result = run(any_of(fine, margin(2, 3.6, 1e5)))
    assert_close(result.probability, P0 + ndtr(-3.6))
    assert result.status == "converged" and result.calls[1:] == fine.calls[1:]
    assert result.discretisation_error > 0


def test_a_criterion_that_never_fails_is_no_cause_for_a_warning():
    result = run(any_of(never=LimitState(lambda z: 1 + z[:, 0] ** 2, 3), real=margin(1, 3.5)))
    assert result.status == "converged" and result.criteria["never"].share == 0
    assert_close(result.interval[1], P0 * np.exp(2 * TOL))


def test_a_criterion_that_falls_short_is_named():
    with pytest.warns(mlsus.AccuracyWarning, match="For (sag|stress): max_calls=9000"):
        result = run(any_of(sag=margin(0, 4), stress=margin(1, 4.1)), max_calls=9000)
    assert result.status == "budget_exhausted" and sum(result.calls) <= 9000


def test_the_other_estimators_take_a_system():
    system = any_of(a=margin(0, 2.5, 1e6), b=margin(1, 4.5, 1e-3))
    assert_close(run(system, mlsus.monte_carlo).probability, ndtr(-2.5))
    result = mlsus.form(system)
    assert result.reliability_index == pytest.approx(2.5, 1e-4)
    assert result.criteria["b"].probability == pytest.approx(ndtr(-4.5), 1e-3)
    result = mlsus.monotone_bounds(system, [-1, -1, -1], strategy="uniform", rel_tol=0.4, seed=1)
    assert result.lower <= ndtr(-2.5) + ndtr(-4.5) <= result.upper


@pytest.mark.slow
def test_workers_a_restart_and_a_file_change_nothing(tmp_path):
    members = {"$x^$ <b>": Recorded(small_hierarchy()), "plain": Recorded(margin(2, 3.6))}
    system, path = any_of(**members), tmp_path / "run.db"
    plain = run(system, rel_tol=0.3)
    assert run(system, rel_tol=0.3, workers=2, checkpoint=path) == plain
    before = members["plain"].calls[0]
    assert run(system, rel_tol=0.3, checkpoint=path) == plain
    assert members["plain"].calls[0] == before + 1
    plain.save(tmp_path / "result.npz")
    assert mlsus.load(tmp_path / "result.npz").criteria == plain.criteria
    assert "$x^$ <b>" in str(plain) and "<b>" not in plain._repr_html_()
    figure = plain.plot()
    figure.canvas.draw()  # which would fail on the name, were it read as mathematics
    plt.close(figure)


@pytest.mark.parametrize(
    ("inputs", "cause"),
    [
        (2, "3 and 2 of them"),
        ([stats.norm(), stats.norm(0, 2), stats.norm()], r"distributions or correlations for x\[1"),
        (mlsus.Inputs([stats.norm()] * 3, np.eye(3) / 2 + 0.5), r"for x\[1"),
    ],
)
def test_different_inputs_are_refused_before_any_solve(inputs, cause):
    with pytest.raises(ValueError, match=f"'a' and 'b' have.*{cause}"):
        any_of(a=margin(0, 3), b=LimitState(lambda x: 1 / 0, inputs))


def test_bad_members():
    with pytest.raises(ValueError, match="number of criteria"):
        any_of()
    with pytest.raises(TypeError, match="LimitState"):
        all_of(lambda z: z)
    with pytest.raises(ValueError, match="two criteria are called 'a'"):
        any_of(all_of(a=margin(0, 3)), a=margin(1, 3))


LEAVES = [LimitState(lambda z, axis=axis: z[:, axis], 6) for axis in range(6)]
SYSTEMS = st.recursive(
    st.sampled_from(LEAVES),
    lambda inner: st.builds(
        lambda join, members: join(*members),
        st.sampled_from([any_of, all_of]),
        st.lists(inner, min_size=1, max_size=4),
    ),
)


@given(SYSTEMS)
def test_the_cut_sets_fail_exactly_where_the_system_does(member):
    system = any_of(member)
    z = np.random.default_rng(0).standard_normal((400, 6))
    margins = [model.evaluate(z) for model in system.models]
    cuts = [cut.margin(margins.__getitem__) <= 0 for cut in system.gate.cut_sets()]
    np.testing.assert_array_equal(np.any(cuts, axis=0), system.evaluate(z) <= 0)
