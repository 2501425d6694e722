"""A field that is cut off is warned of where the quantity feels it, and only there."""

import pytest
import skfem

import fem
import mlsus

SQUARE = skfem.MeshTri().refined(3).with_defaults()


def seepage(quantity, **cut):
    return fem.darcy(
        SQUARE,
        permeability=fem.LogNormalField(1.0, 0.5, length=3.0, **cut),
        pressure={"left": 1.0, "right": 0.0},
        quantity=quantity,
        above=0.9,
        levels=2,
    )


def test_the_same_cut_matters_to_a_pressure_but_not_to_a_flux():
    assert seepage(fem.Flux("right"), terms=3).caveats == ()
    model = seepage(fem.PointValue((0.125, 0.5)), terms=3)
    assert model.retained_variance["permeability"] > 0.99
    with pytest.warns(mlsus.AccuracyWarning):
        result = mlsus.importance_sampling(model, rel_tol=0.3, seed=0)
    assert any("cut off at 3 terms" in warning for warning in result.warnings)
    assert seepage(fem.PointValue((0.125, 0.5)), terms=100).caveats == ()
    assert seepage(fem.PointValue((0.125, 0.5))).caveats == ()


def test_without_an_adjoint_the_lost_contrast_decides():
    (caveat,) = seepage(lambda solution: solution.dofs.mean(), variance=0.95).caveats
    assert "variance between nearby points" in caveat
    smooth = {"covariance": "squared_exponential", "terms": 12}
    assert seepage(lambda solution: solution.dofs.mean(), **smooth).caveats == ()
