"""P given readings and survivals, against exact values."""

import numpy as np
import pytest
import skfem
from scipy import integrate, stats

import fem
import mlsus
from mlsus import LimitState, Reading, Survived

N = stats.norm
INPUTS = mlsus.Inputs([N(6, 1), N(2, 0.5)], names=["strength", "load"])
MARGIN = LimitState(lambda x: x[:, 0] - x[:, 1], INPUTS)
STRENGTH = LimitState(lambda x: x[:, 0], INPUTS)
pytestmark = pytest.mark.filterwarnings("error::mlsus.AccuracyWarning")


def after_reading(value, std):
    share = 1 / (1 + std**2)
    return N.sf((4 + share * (value - 6)) / np.sqrt(1.25 - share))


def after_load(load):
    both = integrate.quad(lambda r: N.pdf(r, 6) * N.sf(r, 2, 0.5), load, 12, epsabs=0)[0]
    return both / N.sf(load, 6)


def assert_near(answer, exact):
    assert answer.status == "converged"
    assert abs(np.log(answer.probability / exact)) < 0.3  # three times rel_tol


@pytest.mark.parametrize(
    ("evidence", "exact"),
    [
        (Survived(given={"load": 4.0}), 2.4703e-7),
        (Survived(LimitState(lambda x: x[:, 0] - 5.3, INPUTS)), after_load(5.3)),
        (Reading(STRENGTH, 5.6, std=0.02), after_reading(5.6, 0.02)),
        (Reading(STRENGTH, 4.0, std=1.0), after_reading(4.0, 1.0)),
    ],
)
def test_exact_values_down_to_1e_12(evidence, exact):
    assert_near(mlsus.posterior(MARGIN, [evidence], seed=1), exact)


@pytest.mark.slow
def test_the_intervals_of_a_proof_load_hold():
    """If 95% hold, fewer than 34 of 40 do so once in 300 times."""
    evidence = [Survived(given={"load": 4.0})]
    intervals = [mlsus.posterior(MARGIN, evidence, seed=seed).interval for seed in range(40)]
    assert sum(low <= 2.4703e-7 <= high for low, high in intervals) >= 34


def test_evidence_may_leave_only_a_way_that_was_hidden():
    model = LimitState(lambda z: np.minimum(3 - z[:, 0], 10 * (4.8 - z[:, 1])), 20)
    survived = Survived(LimitState(lambda z: 2.5 - z[:, 0], 20))
    assert_near(mlsus.posterior(model, [survived], seed=1), N.sf(4.8))


def test_each_criterion_has_its_share_and_the_inputs_their_changes():
    first, second = (LimitState(lambda z, k=k: 3 - z[:, k], 2) for k in (0, 1))
    reading = Reading(LimitState(lambda z: z[:, 0], 2), 1.5, std=1.0)
    answer = mlsus.posterior(mlsus.any_of(a=first, b=second), [reading], seed=1)
    a, b = N.sf(2.25 / 0.5**0.5), N.sf(3)
    assert_near(answer, a + b)
    assert answer.after.criteria["a"].share == pytest.approx(a / (a + b), abs=0.1)
    assert answer.changes["x[0]"][:4] == pytest.approx((0, 1, 0.75, 0.5**0.5), abs=0.12)


def test_a_given_input_leaves_those_that_are_correlated_with_it():
    inputs = mlsus.Inputs([N(2, 0.5), N(6, 1)], [[1, 0.5], [0.5, 1]], names=["load", "strength"])
    model = LimitState(lambda x: x[:, 1] - x[:, 0], inputs, gradient=lambda x: 0 * x + [-1, 1])
    both = integrate.quad(
        lambda r: N.pdf(r, 6) * N.sf(r, 2 + (r - 6) / 4, 0.75**0.5 / 2), 3, 9, epsabs=0
    )
    assert_near(mlsus.posterior(model, Survived(given={"load": 3}), seed=1), both[0] / N.sf(-3))


def test_the_interval_has_the_error_of_a_reading_on_the_finest_level():
    def answer(levels):
        read = mlsus.Hierarchy(lambda x, level: x[:, 0] - 0.3 / 4**level, INPUTS, levels=levels)
        return mlsus.posterior(MARGIN, [Reading(read, 5, std=0.5)], seed=1)

    assert_near(answer(6), exact := after_reading(5, 0.5))
    with pytest.warns(mlsus.AccuracyWarning, match="Add levels"):
        coarse = answer(2)
    assert coarse.status == "levels_exhausted" and coarse.interval[0] < exact < coarse.interval[1]


def test_a_model_of_fem_is_read_by_its_quantity():
    """The flux is the permeability times the head."""
    stated = {"permeability": stats.lognorm(0.5), "quantity": fem.Flux("right"), "levels": 2}
    stated["pressure"] = {"left": stats.lognorm(0.3), "right": 0}
    model = fem.darcy(skfem.MeshTri().with_defaults(), above=4.0, **stated)
    answer = mlsus.posterior(
        model, [Reading(model, 2.4, 0.001, given={"value on left": 2})], seed=1
    )
    assert_near(answer, N.sf(np.log(4 / 1.2) / 0.3))


@pytest.mark.parametrize(
    "evidence",
    [
        [Reading(STRENGTH, 1.5, std=0.1)],
        [Survived(given={"load": 10})],
        [Reading(STRENGTH, 5.5, std=0.1), Reading(STRENGTH, 6.5, std=0.1)],
    ],
)
def test_unlikely_evidence_is_warned_of(evidence):
    with pytest.warns(mlsus.AccuracyWarning, match="very unlikely"):
        assert mlsus.posterior(MARGIN, evidence, seed=1).chance < 1e-4


def test_what_cannot_be_found_is_no_probability():
    never = Survived(LimitState(lambda x: -1 - x[:, 0] ** 2, INPUTS))
    with pytest.warns(mlsus.AccuracyWarning):
        assert np.isnan(mlsus.posterior(MARGIN, [never], seed=1).probability)
        assert mlsus.posterior(MARGIN, [Survived(MARGIN)], seed=1).status != "converged"
        short = mlsus.posterior(MARGIN, [Reading(STRENGTH, 5, 1)], max_calls=2500, seed=1)
    assert short.status == "budget_exhausted" and sum(short.after.calls) <= 2500


def test_a_checkpoint_repeats_it_and_the_result_can_be_saved(tmp_path):
    calls = []
    read = LimitState(lambda x: calls.append(len(x)) or x[:, 0], INPUTS)
    options = {"checkpoint": tmp_path / "a.db", "rel_tol": 0.3}
    first, made = mlsus.posterior(MARGIN, [Reading(read, 5, 1)], seed=1, **options), sum(calls)
    assert mlsus.posterior(MARGIN, [Reading(read, 5, 1)], **options).after == first.after
    assert sum(calls) < 1.2 * made
    first.after.save(tmp_path / "a.npz")
    assert mlsus.load(tmp_path / "a.npz") == first.after


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: [], "must list"),
        (lambda: [Survived()], "must differ"),
        (lambda: [Survived(given={"lode": 4})], "it has strength, load"),
        (lambda: [Reading(STRENGTH, 5, std=0)], "above 0"),
        (lambda: [Survived(LimitState(lambda z: z[:, 0], 2))], "all of the inputs"),
    ],
)
def test_bad_evidence_is_refused(make, words):
    with pytest.raises((TypeError, ValueError), match=words):
        mlsus.posterior(MARGIN, make())
