import itertools
import pickle
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import meshio
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from skfem import MeshTri

import fem
import mlsus
from fem.solvers._reference import ReferenceSolver

MODEL = fem.darcy_benchmark()
Z = np.random.default_rng(1).standard_normal((2100, 255))


@pytest.mark.parametrize("level", range(6))
def test_fast_solver_equals_plain_one_for_any_batch_size(level):
    ticks = np.linspace(0, 1, 4 * 2**level + 1)
    plain = ReferenceSolver(MODEL._problem, MeshTri.init_tensor(ticks, ticks).with_defaults())
    z = 2 * Z[: 9 if level < 4 else 2]  # the plain solver is slow on the last two
    expected = 0.92 - plain.quantities(z)
    for count in (0, 1, 3, 8, 9) if level < 4 else (2,):
        values = MODEL.evaluate(z[:count], level)
        assert values.shape == (count,)
        np.testing.assert_allclose(values, expected[:count], rtol=0, atol=1e-10)
    assert MODEL.unknowns(level) == len(ticks) ** 2


def test_uniform_medium_has_linear_pressure():
    for level in range(4):
        assert MODEL.evaluate(np.zeros((1, 255)), level) == pytest.approx(0.42, abs=1e-12)


def test_permeability_is_the_stated_series():
    solution = MODEL.solve(Z[0], 1)
    x, y = solution.mesh.p[:, solution.mesh.t].mean(axis=1)
    modes = sorted(itertools.product(range(16), repeat=2), key=lambda m: (m[0] ** 2 + m[1] ** 2, m))
    log = 0
    for z, (i, j) in zip(Z[0], modes[1:], strict=True):
        scale = np.sqrt((1 + (i > 0)) * (1 + (j > 0)) / (np.pi**2 * (i**2 + j**2) + 0.01))
        log += z * scale * np.cos(i * np.pi * x) * np.cos(j * np.pi * y)
    np.testing.assert_allclose(solution.coefficients["permeability"], np.exp(log), rtol=1e-13)


def test_failure_probabilities_match_independent_values():
    centre = np.zeros(255)
    for _ in range(25):
        g = MODEL.evaluate(np.vstack([centre, centre + 1e-6 * np.eye(255)]), 1)
        slope = (g[1:] - g[0]) / 1e-6
        centre = slope * (slope @ centre - g[0]) / (slope @ slope)
    noise = np.random.default_rng(2).standard_normal((30_000, 255))
    weights = np.exp(-noise @ centre - centre @ centre / 2)
    for level, expected in enumerate([3.12e-5, 5.33e-5, 7.37e-5]):
        terms = weights * (MODEL.evaluate(centre + noise, level) <= 0)
        error = np.hypot(terms.std() / np.sqrt(len(terms)), 0.01 * expected)
        assert abs(terms.mean() - expected) < 4 * error < 0.4 * expected


@cache
def in_one_batch(level):
    return MODEL.evaluate(Z, level)


@given(st.integers(0, 2), st.lists(st.integers(0, len(Z) - 1), max_size=40))
def test_a_value_does_not_depend_on_its_batch(level, picks):
    assert np.array_equal(MODEL.evaluate(Z[picks], level), in_one_batch(level)[picks])


def test_a_fine_value_does_not_depend_on_its_batch():
    alone = [MODEL.evaluate(sample[None], 4)[0] for sample in Z[:11]]
    assert MODEL.evaluate(Z[:11], 4).tolist() == alone


def test_any_real_array_is_taken_and_left_unchanged():
    z = np.rint(Z[:5])
    expected = MODEL.evaluate(z.copy(), 1)
    z.flags.writeable = False
    for variant in (z, z.tolist(), z.astype(int), z.astype("f4"), z.astype(">f8"), z.T.copy().T):
        assert np.array_equal(MODEL.evaluate(variant, np.int64(1)), expected)
    assert np.array_equal(z, np.rint(Z[:5]))


def test_threads_share_a_model_from_its_first_call():
    model, jobs = fem.darcy_benchmark(), [(Z[k : k + 200], k % 4) for k in range(24)]
    with ThreadPoolExecutor(6) as pool:
        results = list(pool.map(lambda job: model.evaluate(*job), jobs))
    for job, result in zip(jobs, results, strict=True):
        assert np.array_equal(result, MODEL.evaluate(*job))


def test_pickle_leaves_out_built_levels():
    expected = MODEL.evaluate(Z[:3], 3)
    stored = pickle.dumps(MODEL)
    assert len(stored) < 20_000
    assert np.array_equal(pickle.loads(stored).evaluate(Z[:3], 3), expected)


def test_memory_does_not_grow_with_the_batch():
    MODEL.evaluate(Z[:1], 3)
    tracemalloc.start()
    MODEL.evaluate(Z, 3)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < len(Z) * 2048 * 8 / 20  # a twentieth of all the permeabilities


def test_cost_and_size_need_no_level():
    model = fem.darcy_benchmark(9)
    costs = [model.cost(level) for level in range(9)]
    assert costs[0] == 1
    assert all(1 < fine / coarse < 8 for coarse, fine in itertools.pairwise(costs))
    assert costs[-1] / costs[-2] > 4  # dearer than its four times the unknowns
    assert model.unknowns(8) == 1025**2
    assert not model._built


def test_solution_is_saved_as_vtu(tmp_path):
    solution = MODEL.solve(Z[0], 2)
    assert 0.92 - solution.quantity == MODEL.evaluate(Z[:1], 2)[0]
    solution.save(tmp_path / "flow.vtu")
    grid = meshio.read(tmp_path / "flow.vtu")
    expected = ReferenceSolver(MODEL._problem, solution.mesh).solution(Z[0])
    np.testing.assert_allclose(grid.point_data["pressure"], expected, atol=1e-12)
    assert np.array_equal(grid.cell_data["permeability"][0], solution.coefficients["permeability"])
    assert np.array_equal(grid.points[:, :2], solution.mesh.p.T)
    with pytest.raises(ValueError, match=r"path .* try \.vtu"):
        solution.save(tmp_path / "flow.unknown")


@pytest.mark.parametrize(
    ("value", "cause"),
    [(np.nan, "not finite"), (np.inf, "not finite"), (1e4, "not finite"), (150.0, "singular")],
)
def test_unsolvable_sample_is_named(value, cause):
    z = Z[:300].copy()
    z[277, 4] = -value
    with pytest.raises(FloatingPointError, match=f"sample 277 .*{cause}"):
        MODEL.evaluate(z, 2)
    with pytest.raises(FloatingPointError, match=cause):
        MODEL.solve(z[277], 2)
    assert np.isfinite(MODEL.evaluate(z[:277], 2)).all()


@pytest.mark.parametrize("level", range(5))
def test_growing_contrast_is_refused_before_it_spoils_the_answer(level):
    # A permeable band across the middle floats between two tight ones; by symmetry u = 1/2 there.
    z, refused = np.zeros(255), []
    for strength in range(0, 200, 4 if level < 3 else 10):
        z[4] = -strength
        try:
            solution = MODEL.solve(z, level)
        except FloatingPointError:
            refused.append(strength)
        else:
            (centre,) = solution.values[(solution.mesh.p == 0.5).all(axis=0)]
            assert centre == pytest.approx(0.5, abs=1e-5)
    assert min(refused) > 40  # a contrast of 1e8


@pytest.mark.parametrize("levels", [0, -1, 2.0, "3", True, 10, 10**9])
def test_bad_levels_is_named(levels):
    with pytest.raises(ValueError, match=r"^levels"):
        fem.darcy_benchmark(levels)


@pytest.mark.parametrize("level", [-1, 6, 1.0, None, True])
def test_bad_level_is_named(level):
    for call in (MODEL.cost, MODEL.unknowns, lambda k: MODEL.evaluate(Z[:0], k)):
        with pytest.raises(ValueError, match=r"^level must .* 0 to 5"):
            call(level)


@pytest.mark.parametrize("z", [Z[0, :9], Z[:2, :9], Z[None, :2], Z[:1] + 0j, [[1], []], None, "z"])
def test_bad_z_is_named_before_a_level_is_built(z):
    model = fem.darcy_benchmark()
    for call in (model.evaluate, model.solve):
        with pytest.raises(ValueError, match=r"^z must"):
            call(z, 0)
    assert not model._built


def test_a_result_from_one_mesh_says_what_its_error_bar_leaves_out():
    with pytest.warns(mlsus.AccuracyWarning, match="leaves out the mesh's error"):
        result = mlsus.subset_simulation(fem.darcy_benchmark(levels=1), rel_tol=0.3, seed=1)
    assert "leaves out the mesh's error" in str(result)
