"""The short cuts that large levels take give what the plain way gives."""

import numpy as np
import pytest
import skfem
from skfem.helpers import dot, grad

import fem
from fem.fields import _expansion
from fem.mesh import _bases, _entities


@pytest.mark.parametrize(
    "stiffness",
    [
        lambda u, v, w: (w.k + 2) * dot(grad(u), grad(v)),
        lambda u, v, w: w.k * (dot(grad(u), grad(v)) + u * v),
        lambda u, v, w: np.where(w.x[0] > 0.9, w.k**2, w.k) * dot(grad(u), grad(v)),
    ],
)
def test_values_and_numbering_stay_the_same(stiffness, monkeypatch):
    def level():
        model = fem.LinearModel(
            skfem.MeshTet.init_tensor(*[np.linspace(0, 1, 3)] * 3).with_defaults(),
            skfem.ElementTetP1(),
            coefficients={"k": fem.LogNormalField(1.0, 0.5, length=1.0, terms=11)},
            stiffness=stiffness,
            dirichlet={"left": 1, "top": 0},
            quantity=fem.Flux("top"),
            below=0,
        )
        return model.mesh(2), model.evaluate(np.ones((1, model.dim)), 2)

    expected = level()[1]
    monkeypatch.setattr(_entities, "_WORTH_COMPILING", 0)
    monkeypatch.setattr(_bases, "_ENTRIES_AT_ONCE", 8000)
    monkeypatch.setattr(_expansion, "_MANY_POINTS", 2500)
    mesh, found = level()
    assert found == pytest.approx(expected, rel=1e-11)
    plain, mesh = skfem.MeshTet(mesh.p, mesh.t), _entities.with_entities(mesh)
    for name in ("facets", "t2f", "edges", "t2e", "f2e"):
        assert np.array_equal(getattr(mesh, name), getattr(plain, name))
