import re
import runpy
from pathlib import Path

import meshio
import numpy as np
import pytest
from scipy import stats
from skfem import MeshTri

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
    assert names["model"].releases_gil
    assert names["result"].status == "converged"
    assert meshio.read("failure.vtu").point_data["most_likely_temperature"].max() >= 139.9


@pytest.mark.parametrize("name", ["cantilever", "darcy_block", "own_pde"])
def test_example_runs_on_a_small_budget(name, tmp_path, monkeypatch, capsys):
    def quick(model, **settings):
        model.levels = 2
        return mlsus.subset_simulation(model, level=0, rel_tol=0.5, seed=1)

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(mlsus, "multilevel_subset_simulation", quick)
    runpy.run_path(str(ROOT / "examples" / f"{name}.py"), run_name="__main__")
    assert 1e-9 < float(re.search(r"probability +(\S+)", capsys.readouterr().out)[1]) < 0.02
    assert name == "own_pde" or (tmp_path / f"{name}.vtu").exists()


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
