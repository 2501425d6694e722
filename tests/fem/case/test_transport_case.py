"""The case file's row for solute transport."""

import json

import numpy as np
import pytest
from scipy import special

from fem.case._cli import main

# A solute that decays on its way: its concentration grows with the permeability.
LIMIT = np.exp(0.5 * (1 - np.sqrt(1 + 4 * 0.02 * 2 / np.exp(0.3 * 3.5))) / 0.04)
CASE = f"""
[mesh]
box = [1.0, 0.1]
cells = [16, 1]
levels = 3
[physics]
kind = "transport"
[boundary.left]
pressure = 1.0
concentration = 1.0
[boundary.right]
pressure = 0.0
[material]
permeability = {{ distribution = "lognormal", median = 1.0, log_std = 0.3 }}
porosity = 0.25
dispersivity = 0.02
decay = 8.0
[quantities]
well = {{ quantity = "concentration", point = [0.5, 0.05] }}
[failure]
when = "well > {LIMIT}"
[run]
seed = 1
"""


@pytest.mark.parametrize("in_time", [False, True])
def test_probability_is_the_exact_one(in_time, tmp_path, capsys):
    peak = CASE.replace("0.05] }", "0.05], peak = true }") + "[time]\nend = 0.3\nsteps = 40"
    (path := tmp_path / "case.toml").write_text(peak if in_time else CASE)
    assert main(["run", str(path), "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    assert abs(np.log(result["probability"] / special.ndtr(-3.5))) < 3 * 0.1


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("porosity = 0.25", "", "material.porosity is missing"),
        ("concentration = 1.0", "", "no solute"),
        ("0.05] }", "0.05], peak = true }", "needs a transient problem"),
    ],
)
def test_a_bad_case_is_refused(old, new, cause, tmp_path, capsys):
    (path := tmp_path / "case.toml").write_text(CASE.replace(old, new))
    assert main(["check", str(path)]) == 2
    assert cause in capsys.readouterr().err
