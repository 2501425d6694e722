import re
import runpy
import warnings
from pathlib import Path

import meshio
import numpy as np
import pytest
from scipy import stats
from skfem import MeshTri
from studies import assert_unbiased, runs

import fem
import mlsus

ROOT = Path(__file__).parents[2]


def test_tutorial_runs_and_its_model_is_the_short_example(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / "docs/tutorial.md").read_text(), re.S)
    assert blocks[0] in (ROOT / "examples/own_pde.py").read_text()
    assert len(blocks[0].splitlines()) <= 25
    (tmp_path / "tutorial.py").write_text("\n".join(blocks).replace("tol=0.1", "tol=0.4"))
    names = runpy.run_path("tutorial.py")
    assert names["model"].samples_at_once > 1
    assert names["result"].status == "converged"
    assert meshio.read("failure.vtu").point_data["most_likely_temperature"].max() >= 699.9


def plain_importance_sampling(model, level, count=4000):
    """P on one mesh and its relative standard error. Any centre gives an unbiased value."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mlsus.AccuracyWarning)
        centre = mlsus.form(model, level=0, starts=1, second_order=False).standard_design_points[0]
    z = centre + np.random.default_rng(0).standard_normal((count, model.dim))
    terms = (model.evaluate(z, level) <= 0) * np.exp(centre @ centre / 2 - z @ centre)
    return terms.mean(), stats.sem(terms) / terms.mean()


@pytest.mark.slow
@pytest.mark.parametrize(("name", "level"), [("cantilever", 3), ("darcy_block", 2), ("own_pde", 3)])
def test_example_agrees_with_plain_importance_sampling(name, level, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names = runpy.run_path(str(ROOT / "examples" / f"{name}.py"), run_name="__main__")
    model, result = names["model"], names["result"]
    printed = float(re.search(r"probability +(\S+)", capsys.readouterr().out)[1])
    assert printed == pytest.approx(result.probability, rel=1e-3, abs=0)
    assert name == "own_pde" or meshio.read(f"{name}.vtu").point_data
    results = [result, *runs(model, 3, first_seed=100, rel_tol=result.rel_tol)]
    assert [r.status for r in results] == ["converged"] * 4
    truth, error = plain_importance_sampling(model, level)
    assert error < 0.06  # or the next line would prove little
    assert_unbiased(results, truth, error)


@pytest.mark.slow
def test_nonlinear_example_gives_the_probability_of_its_linear_twin(capsys, monkeypatch):
    # u + u^2 / 2 solves the linear equation, whatever k is; that one is quick to sample.
    twin = fem.darcy(
        MeshTri().refined(2).with_defaults(),
        degree=2,
        permeability=fem.LogNormalField(1.0, 0.3, length=0.8),
        source=stats.gamma(25, scale=0.4),
        pressure=dict.fromkeys(["left", "right", "bottom", "top"], 0),
        quantity=fem.PointValue((0.5, 0.5)),
        above=1.2 + 1.2**2 / 2,
        levels=3,
    )
    sampled = mlsus.importance_sampling(twin, rel_tol=0.04, seed=1).probability
    form = mlsus.form
    monkeypatch.setattr(mlsus, "form", lambda model, **_: form(model, level=0, starts=1))
    runpy.run_path(str(ROOT / "examples/nonlinear.py"), run_name="__main__")
    printed = float(re.search(r"to second order +(\S+)", capsys.readouterr().out)[1])
    assert abs(np.log(printed / sampled)) < 4 * 0.04


def test_nonlinear_example_agrees_with_the_kirchhoff_transform():
    # With k = 1, u + u^2 / 2 solves Poisson's equation, whose peak on the square is known.
    model = runpy.run_path(str(ROOT / "examples/nonlinear.py"))["model"]
    z = np.zeros((1, model.dim))
    u, heat = model.solve(z, 2).quantity, model.to_physical(z)[0, model.inputs["q"]]
    assert u + u**2 / 2 == pytest.approx(0.0736714 * heat[0], rel=1e-4)
