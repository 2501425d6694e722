import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy.special import ndtr

from fem.case._cli import main
from fem.case._command import command_model
from fem.case._table import load_table

CASE = Path(__file__).parents[2] / "examples/calculix/calculix.toml"
pytestmark = pytest.mark.skipif(not shutil.which("ccx"), reason="needs CalculiX")

LENGTH, HEIGHT, LIMIT, POISSON = 2.0, 0.06, 0.05, 0.3
MEDIAN = 4 * 1000 * LENGTH**3 / (210e9 * 0.04 * HEIGHT**3)
LOG_SLOPES = np.array([0.25, -0.05, -0.02, -3 * 0.02])
# Beam theory's own error in the deflection. Shear adds to it. The clamp stops the section from
# contracting, which stiffens about one height of the beam, by at most what it would in full.
SHEAR = 0.6 * (1 + POISSON) * (HEIGHT / LENGTH) ** 2
CLAMP = 3 * HEIGHT / LENGTH * POISSON**2


def by_beam_theory(factor):
    return ndtr(np.log(factor * MEDIAN / LIMIT) / np.linalg.norm(LOG_SLOPES))


def test_the_deflections_are_those_of_beam_theory():
    model = command_model(load_table(CASE), CASE.parent)
    z = np.array([[0, 0, 0, 0], [4, -1, 2, -3.0]])
    coarse, fine = (
        (LIMIT - model.evaluate(z, k)) / (MEDIAN * np.exp(z @ LOG_SLOPES)) for k in (0, 1)
    )
    assert (coarse < fine).all()
    assert (fine > 1 - CLAMP).all() and (fine < 1 + SHEAR).all()


@pytest.mark.slow
def test_the_interval_holds_the_probability_of_beam_theory(capsys):
    assert main(["run", str(CASE), "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    low, high = result["interval"]
    assert low < by_beam_theory(1 + SHEAR) and by_beam_theory(1 - CLAMP) < high
    assert high < 1.6 * low and not result["warnings"]
    assert all(result["calls"]) and sum(result["calls"]) < 400
