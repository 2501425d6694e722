"""Every row that a user's function receives is in `calls`, and within `max_calls`."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from models import P0, assert_interval_holds, g0

import mlsus
from mlsus.execution._ledger import Ledger

pytestmark = pytest.mark.filterwarnings("ignore::mlsus.AccuracyWarning")


class Raising:
    def __init__(self, beyond=2.0):
        self.beyond, self.batches = beyond, []

    def __call__(self, z):
        self.batches.append(len(np.atleast_2d(z)))
        if (z[:, 1] > self.beyond).any():
            raise RuntimeError("diverged")
        return g0(z)


def run(g, estimator=mlsus.subset_simulation, on_error="safe", **options):
    options = {"max_calls": 3000} | ({} if estimator is mlsus.form else {"seed": 1}) | options
    return estimator(mlsus.LimitState(g, 2, on_error=on_error), **options)


@pytest.mark.parametrize("beyond", [2.0, -np.inf])
@pytest.mark.parametrize(
    "estimator",
    [
        mlsus.multilevel_subset_simulation,
        mlsus.importance_sampling,
        mlsus.monte_carlo,
        mlsus.multicanonical,
        mlsus.form,
        mlsus.estimate,
    ],
)
def test_repeats_after_an_exception_are_counted(estimator, beyond):
    result = run(g := Raising(beyond), estimator)
    assert sum(g.batches) == sum(result.calls) <= 3000


def test_form_counts_the_repeats_of_an_error_that_it_steps_back_from():
    result = run(g := Raising(), mlsus.form, "raise")
    assert result.probability == pytest.approx(P0, rel=1e-3)
    assert result.failed_evaluations and sum(g.batches) <= sum(result.calls)


def test_workers_and_checkpoint_change_neither_result_nor_count(tmp_path):
    plain, path = run(Raising()), tmp_path / "run.db"
    with ThreadPoolExecutor(3) as executor:
        assert run(g := Raising(), executor=executor, checkpoint=path) == plain
    assert sum(g.batches) == sum(plain.calls)
    assert run(g := Raising(), checkpoint=path) == plain
    assert sum(g.batches) < 0.2 * sum(plain.calls)  # the batch that the budget cut short
    with pytest.raises(ValueError, match="on_error='safe', not 'failure'"):
        run(Raising(), on_error="failure", checkpoint=path)


def test_error_is_raised_though_the_budget_ends_before_its_sample_is_found():
    with pytest.raises(mlsus.ModelError, match="diverged"):
        run(g := Raising(0.0), on_error="raise", max_calls=20)
    assert sum(g.batches) <= 20


def test_function_that_refuses_only_large_batches_still_works():
    def g(z):
        assert len(z) <= 50
        return g0(z)

    assert_interval_holds(run(g, on_error="raise", max_calls=None, rel_tol=0.2), P0)


def test_evaluate_of_a_subclass_or_a_wrapper_is_not_bypassed():
    class Subclass(mlsus.LimitState):
        def evaluate(self, z, level=0):
            return super().evaluate(z, level) - 0.5

    class Wrapper:
        def __getattr__(self, name):
            return getattr(inner, name)

        def evaluate(self, z, level):
            return inner.evaluate(z, level) - 0.5

    inner = mlsus.LimitState(g0, 2)
    for model in (Subclass(g0, 2), Wrapper()):
        assert mlsus.form(model).reliability_index == pytest.approx(3.0)


def test_form_shares_a_checkpoint_with_a_seeded_run_in_either_order(tmp_path):
    plain = run(g0, mlsus.form), run(g0, seed=7)
    for name, order in {"a": (0, 1), "b": (1, 0)}.items():
        for k in order:
            options = {"seed": 7} if k else {"estimator": mlsus.form}
            assert run(g0, checkpoint=tmp_path / name, **options) == plain[k]
        assert run(g0, checkpoint=tmp_path / name, seed=None) == plain[1]


def test_repeats_are_counted_where_a_gradient_is_asked_for_too():
    def gradient(z):
        return np.tile([-1.0, 0.0], (len(z), 1))

    model = mlsus.LimitState(g := Raising(), 2, on_error="safe", gradient=gradient)
    ledger = Ledger(model, 100)
    values, gradients = ledger.gradient(np.array([[0.0, 0], [0, 3], [1, 0]]), 0)
    assert values.tolist() == [3.5, np.inf, 2.5] and gradients[:, 0].tolist() == [-1, 0, -1]
    assert sum(g.batches) == ledger.calls.sum()
