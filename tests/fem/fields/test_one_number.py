"""A field with no length is one random number."""

import numpy as np
import pytest
import skfem

import fem
from fem.case._cli import main

ZONES = {"clay": lambda x: x[0] < 1, "sand": lambda x: x[0] > 1}
PLANE = skfem.MeshTri.init_tensor([0, 1, 2.0], [0, 1.0]).with_defaults().with_subdomains(ZONES)
Z = np.random.default_rng(0).standard_normal((11, 3))
CASE = """
mesh = { box = [2.0, 1.0], cells = 2, levels = 2 }
physics.kind = "darcy"
boundary = { left.pressure = 1.0, right.pressure = 0.0 }
field = { median = 3.0, log_std = 0.5 }
failure = { quantity = "outflow", boundary = "right", above = 10.0 }
"""


def flow(permeability):
    pressure, quantity = {"left": 1, "right": 0}, fem.Flux("right")
    return fem.darcy(
        PLANE, permeability=permeability, pressure=pressure, quantity=quantity, below=0, levels=2
    )


def test_a_uniform_one_is_a_single_input_in_its_own_units():
    model = flow(fem.LogNormalField(3.0, 0.4, median_log_std=0.3))
    values = 3 * np.exp(0.5 * Z[:, :1])
    assert model.to_physical(Z[:, :1]) == pytest.approx(values)
    assert model.evaluate(Z[:, :1], 1) == pytest.approx(values[:, 0] / 2)
    assert flow(fem.GaussianField(3.0, 0.1)).evaluate([[2.0]], 0) == pytest.approx([1.6])
    assert flow(fem.LogNormalField(3.0, 0)).evaluate([[2.0]], 0) == pytest.approx([1.5])


def test_layers_move_together_but_for_the_doubt_in_each_median():
    doubt = {"clay": 0.3, "sand": 0.1}
    field = fem.LogNormalField({"clay": 1, "sand": 4}, 0.5, median_log_std=doubt)
    layers = [1, 4] * np.exp(0.5 * Z[:, 2:] + [0.3, 0.1] * Z[:, :2])
    assert flow(field).evaluate(Z, 1) == pytest.approx(1 / (1 / layers).sum(axis=1))
    at = fem.field_at(field, [[0.5, 0.5], [1.5, 0.5]], PLANE)
    assert at.values(Z) == pytest.approx(layers)
    assert at.log_std == pytest.approx(np.hypot(0.5, [0.3, 0.1]))


def test_a_seam_in_its_median_that_no_mesh_sees_is_warned_of():
    field = fem.LogNormalField(lambda x: 1 + 20 * (abs(x[1] - 0.5) < 0.01), 0.5)
    assert "do not resolve the median of permeability" in flow(field).caveats[0]


def test_a_case_file_may_leave_the_length_out(tmp_path, capsys):
    (tmp_path / "case.toml").write_text(CASE)
    assert main(["check", str(tmp_path / "case.toml")]) == 0
    assert "random inputs: 1\n" in capsys.readouterr().out


@pytest.mark.parametrize(
    "setting", [{"smoothness": 2.5}, {"angle": 0}, {"terms": 3}, {"measurements": ([[0, 0]], [1])}]
)
def test_settings_that_mean_nothing_without_a_length_are_refused(setting):
    with pytest.raises(TypeError, match=f"length is missing.* {next(iter(setting))}="):
        fem.LogNormalField(1, 0.5, **setting)
