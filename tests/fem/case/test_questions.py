"""The keys for stress, piping, time, criteria, targets and pictures."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy.special import ndtr, ndtri

from fem.case._cli import _templates, main

EXAMPLES = Path(__file__).parents[3] / "examples"
# The outflow is k h / 2, with k = 3 exp(Z / 2).
BLOCK = """
[mesh]
box = [2.0, 1.0]
cells = 2
[physics]
kind = "darcy"
[boundary.left]
pressure = 1.0
[boundary.right]
pressure = 0.0
[field]
median = 3.0
log_std = 0.5
[run]
seed = 1
"""
OUTFLOW = '[failure]\nquantity = "outflow"\nboundary = "right"\nabove = 10.0\n'
# A stress of 2 along x, and strains of 0.02 and -0.006.
BAR = """
[mesh]
box = [2.0, 1.0]
cells = 2
[physics]
kind = "elasticity"
poisson = 0.3
plane = "stress"
[boundary.left]
displacement = [0, "free"]
[boundary.bottom]
displacement = ["free", 0]
[boundary.right]
traction = [2.0, 0]
[field]
median = 100.0
log_std = 0.1
"""
ALONG = '{ quantity = "displacement", point = [2, 0], component = "x" }'
ACROSS = '{ quantity = "displacement", point = [0, 1], component = "y" }'


@pytest.fixture
def mlsus_(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def command(verb, text, *flags):
        Path("case.toml").write_text(text)
        return main([verb, "case.toml", *flags]), *capsys.readouterr()

    return command


@pytest.mark.parametrize(
    ("case", "keys", "value"),
    [
        (BLOCK, 'quantity = "gradient"\nbetween = [[0.5, 0], [1.5, 0]]', 0.5),
        (BLOCK, 'quantity = "travel_time"\npoint = [0.5, 0.5]\nporosity = 0.3', 0.3),
        (BAR, 'quantity = "von_mises"', 2),
        (BAR, 'quantity = "stress"\ncomponent = "xx"\npoint = [1, 1]', 2),
        (BAR, 'quantity = "tilt"\nbetween = [[0, 0], [2, 0]]\ncomponent = "x"', 0.02),
        (BAR, f'quantity = "difference"\nof = [{ACROSS}, {ALONG}]\nabsolute = true', 0.046),
        (BAR, f'quantity = "ratio"\nof = [{ACROSS}, {ALONG}]', -0.15),
        (BAR, f'quantity = "ratio"\nof = [{ALONG}, 4]', 0.01),
    ],
)
def test_each_quantity_has_its_value(case, keys, value, mlsus_):
    status, out, _ = mlsus_("check", f"{case}[failure]\n{keys}\nabove = 9")
    assert status == 0 and f"on level 0: {value:g} (failure is above 9)" in out


@pytest.mark.parametrize(
    ("name", "exact"),
    [
        ("seepage/consolidation", 2.70e-5),
        ("seepage/either", 2.565e-5),
        pytest.param("plate/plate", 7.09e-6, marks=pytest.mark.slow),
    ],
)
def test_the_examples_give_their_known_values(name, exact, capsys):
    assert main(["run", str(EXAMPLES / f"{name}.toml"), "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    assert result["probability"] == pytest.approx(exact, rel=0.3) and not result["warnings"]


@pytest.mark.slow
@pytest.mark.parametrize("kind", [k for k in _templates() if k not in ("darcy", "elasticity")])
def test_each_template_converges_without_a_warning(kind, tmp_path, capsys):
    main(["init", str(tmp_path), "--kind", kind])
    assert main(["run", str(tmp_path / "case.toml"), "--rel-tol", "0.25"]) == 0
    assert "warning" not in capsys.readouterr().err


@pytest.mark.slow
def test_a_target_and_a_fragility_curve(mlsus_):
    questions = '[target]\nprobability = 1e-4\n[fragility]\nvary = "boundary.left.pressure"\n'
    case = BLOCK + OUTFLOW + questions + "from = 0.6\nto = 2.0\npoints = 8"
    status, out, _ = mlsus_("run", case, "--json", "--out", "out", "--checkpoint", "run.db")
    curves, factor = json.loads(out)["curves"], np.exp(-0.5 * ndtri(1e-4))
    assert status == 0 and Path("run.db.fragility").exists()
    assert curves["limit"]["target"]["value"] == pytest.approx(1.5 * factor, rel=0.04)
    assert curves["fragility"]["target"]["value"] == pytest.approx(10 / 1.5 / factor, rel=0.04)
    heads, probabilities, *_ = np.loadtxt("out/fragility.csv", delimiter=",", skiprows=1).T
    assert probabilities == pytest.approx(ndtr(np.log(0.15 * heads) / 0.5), rel=0.3)
    assert Path("out/limit.png").exists()


@pytest.mark.parametrize(
    "box", ["[2.0, 1.0]", pytest.param("[2.0, 1.0, 1.0]", marks=pytest.mark.slow)]
)
def test_check_draws_the_model(box, mlsus_):
    case = BLOCK.replace("[2.0, 1.0]", box).replace("[physics]", "levels = 2\n[physics]")
    assert mlsus_("check", case + OUTFLOW, "--plot", "new/model.svg")[0] == 0
    drawn = Path("new/model.svg").read_text()
    assert all(name in drawn for name in ("left", "permeability: median", "pressure: a random"))


TIME = BLOCK.replace('"darcy"', '"darcy"\nstorage = 1.0') + OUTFLOW + "[time]\n"
TWO = OUTFLOW.replace("[failure]", '[[failure]]\nname = "a"')
VARY = BLOCK + OUTFLOW + "[fragility]\n"


@pytest.mark.parametrize(
    ("case", "words"),
    [
        (BLOCK + '[failure]\nquantity = "von_mises"\nabove = 1', "failure.quantity"),
        (BAR + '[failure]\nquantity = "stress"\ncomponent = "xz"\nabove = 1', "failure.component"),
        (BAR.replace("poisson = 0.3", "poisson = 0.5") + OUTFLOW, "physics.poisson"),
        (BAR.replace("poisson", "anisotropy = [1, 2]\npoisson") + OUTFLOW, "physics.anisotropy"),
        (BAR + OUTFLOW + "[time]\nend = 1", "[time] is for"),
        (BLOCK + OUTFLOW + "[time]\nend = 1", "physics.storage"),
        (TIME.removesuffix("[time]\n"), "add [time]"),
        (TIME + "end = 0", "time.end"),
        (TIME + "end = 1\nsteps = 0.1", "time.steps"),
        (TIME + "end = 1\nsteps = 90000", "time.steps"),
        (TIME + "end = 1\nstep = 0.1", "did you mean 'steps'"),
        (
            BLOCK + '[failure]\nquantity = "gradient"\nbetween = [[0, 0], [3, 0]]',
            "failure.between: the point",
        ),
        (BLOCK + '[failure]\nquantity = "gradient"\nbetween = [0, 1]', "two different points"),
        (BLOCK + TWO + '[[failure]]\nquantity = "pressure"\npoint = [0, 9]', "failure[2].point"),
        (BLOCK + TWO + TWO, "two tables are called 'a'"),
        (BAR + f'[failure]\nquantity = "ratio"\nof = [{ALONG}]', "failure.of must list two"),
        (BLOCK + OUTFLOW + "[target]\nprobability = 3.8", "target.probability"),
        (VARY + 'vary = "boundary.left.presure"\nvalues = [1, 2]', "'boundary.left.pressure'"),
        (VARY + 'vary = "field.median"\nvalues = [1]', "2 to 200"),
        (VARY + 'vary = "field.median"\nvalues = [-1, 1]', "with field.median = -1"),
    ],
)
def test_refusals_name_the_table_and_the_key(case, words, mlsus_):
    status, out, err = mlsus_("run", case)
    assert (status, out) == (2, "") and words in err
