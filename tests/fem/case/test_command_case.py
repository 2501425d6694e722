import json
import sys

import pytest

import mlsus
from fem.case._cli import main
from fem.case._command import command_model
from fem.case._table import load_table

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="its program is a POSIX script")

CASE = """
[command]
arguments = ["bin/solver", "a b; c"]
templates = ["deck.txt"]
folder = "calls"

[inputs]
load = { distribution = "normal", mean = 10, std = 4 }
strength = { distribution = "normal", mean = 12, std = 3 }
steps = 5

[failure]
pattern = 'stress = (\\S+)'
above = "strength"
"""


@pytest.fixture
def case(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "case/bin").mkdir(parents=True)
    (tmp_path / "case/deck.txt").write_text("stress = 0\n{{steps}} steps\nstress = {{load}}D+00")
    (tmp_path / "case/bin/solver").write_text(f"#!/bin/sh\ntouch {tmp_path}/ran; cat deck.txt")
    (tmp_path / "case/bin/solver").chmod(0o755)

    def write(text=CASE):
        (tmp_path / "case/case.toml").write_text(text)
        return "case/case.toml"

    return write


def test_check_shows_the_command_and_makes_one_call(case, capsys, tmp_path):
    assert main(["check", case()]) == 0
    first, inputs, margin = capsys.readouterr().out.splitlines()
    assert first == f"this case runs: {tmp_path}/case/bin/solver 'a b; c'"
    assert "x[0] load, x[1] strength" in inputs and margin.endswith("level 0: 2")


def test_run_gives_the_result_of_the_function(case, capsys, tmp_path):
    flags = ["--method", "monte_carlo", "--max-calls", "16", "--seed", "1", "--workers", "2"]
    assert main(["run", case(), "--json", "--out", "out", *flags]) == 1
    out, err = capsys.readouterr()
    assert err.startswith("this case runs: ")
    twin = mlsus.LimitState(lambda z: 2 + 3 * z[:, 1] - 4 * z[:, 0], 2)
    with pytest.warns(mlsus.AccuracyWarning):
        expected = mlsus.monte_carlo(twin, max_calls=16, seed=1).probability
    assert (
        json.loads(out)["probability"] == mlsus.load("out/result.npz").probability == expected > 0
    )
    assert list((tmp_path / "case/calls").iterdir()) == []


def test_levels_and_fortran_numbers(case, tmp_path):
    levels = """
[[command.levels]]
arguments = ["echo", "stress = {{text}}", "{{load}}"]
values = { text = "-1.5-100" }
[[command.levels]]
cost = 9
"""
    path = tmp_path / case(CASE.replace('above = "strength"', 'below = "strength"') + levels)
    model = command_model(load_table(path), path.parent)
    assert [model.evaluate([[1, 0]], level)[0] for level in (0, 1)] == [-12, 2]
    assert model.cost(1) == 9


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('["bin/solver", "a b; c"]', '"bin/solver a"', "no shell splits it"),
        ('arguments = ["bin/solver", "a b; c"]', "", "command.arguments is missing"),
        ("bin/solver", "bin/other", "was not found"),
        ("steps = 5", "", "the place {{steps}}"),
        ('"strength"', "20", "inputs.strength has no place"),
        ('"strength"', '"strenght"', "did you mean 'strength'"),
        ("(\\S+)", "\\S+", "one group"),
        ("(\\S+)", "(", "not a valid regular expression"),
        ("[failure]", '[failure]\nfile = "../x"', "inside the call's folder"),
        ("deck.txt", "other.txt", "there is no file"),
        ("folder =", "levels = 3\nfolder =", "[[command.levels]]"),
        ("[failure]", "[mesh]\n[failure]", "unknown key mesh"),
    ],
)
def test_a_mistake_is_named_and_nothing_runs(case, capsys, tmp_path, old, new, cause):
    assert main(["run", case(CASE.replace(old, new))]) == 2
    assert cause in capsys.readouterr().err and not (tmp_path / "ran").exists()


def test_check_raises_whatever_on_error_says(case, capsys):
    text = CASE.replace("folder =", 'on_error = "safe"\nfolder =').replace("stress =", "strain =")
    assert main(["check", case(text)]) == 2
    assert "nothing in stdout.txt matches failure.pattern" in capsys.readouterr().err
