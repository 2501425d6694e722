"""A gradient feels the short patterns of a field, which a series that is cut off lacks."""

import pytest

import mlsus
from examples.benchmarks.soils import sheet_pile

REFERENCE = 1.08e-3  # to 2%, by an independent program with a dense factor of the covariance


@pytest.mark.slow
def test_the_default_field_gives_the_reference_and_a_cut_one_warns():
    whole = mlsus.estimate(sheet_pile(), rel_tol=0.1, seed=1)
    assert whole.probability == pytest.approx(REFERENCE, rel=0.25) and whole.warnings == ()
    with pytest.warns(mlsus.AccuracyWarning, match="cut off at 30 terms"):
        cut = mlsus.estimate(sheet_pile(variance=0.95), rel_tol=0.1, seed=1)
    assert cut.probability < 0.6 * REFERENCE
