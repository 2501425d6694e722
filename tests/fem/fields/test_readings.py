"""Readings go to the cell that holds them, and those that cannot be meant are named."""

import re

import numpy as np
import pytest
import skfem
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial import Delaunay

import fem
from fem.fields.measurements._csv import read_table
from fem.mesh._lookup import cells_at, nearest_outer_facets

GROUND = skfem.MeshTri.init_tensor(np.linspace(0, 20, 6), np.linspace(0, 10, 4)).with_defaults()
HOLES = np.array([(x, y) for x in (4.0, 15.0) for y in np.arange(0.5, 10, 0.5)])
STATED = {"median": 2.0, "log_std": 0.7, "length": (10, 1.5), "covariance": "exponential"}
VALUES = fem.field_at(fem.LogNormalField(**STATED), HOLES).draw(1, seed=1)[0]


def caveats(points=HOLES, values=VALUES, **stated):
    field = fem.LogNormalField(**STATED | stated, measurements=(points, values))
    flow = {"pressure": {"left": 1, "right": 0}, "quantity": fem.Flux("right"), "above": 9}
    return fem.darcy(GROUND, permeability=field, levels=4, **flow).caveats


@settings(derandomize=True, max_examples=12, deadline=None, database=None)
@given(st.integers(0, 1000), st.sampled_from([2, 3]))
def test_every_point_finds_the_cell_that_it_was_drawn_in(seed, dimension):
    """A few vertices far from a dense sheet of them make large cells beside slivers."""
    rng = np.random.default_rng(seed)
    sheet = rng.random((700, dimension)) * [*[1] * (dimension - 1), 1e-3]
    points = np.vstack([sheet, 20 * rng.standard_normal((6, dimension))])
    kind = skfem.MeshTri if dimension == 2 else skfem.MeshTet
    mesh = kind(points.T.copy(), Delaunay(points).simplices.T.copy())
    drawn = rng.integers(mesh.nelements, size=300)
    shares = rng.dirichlet(np.full(dimension + 1, 0.3), 300) + 1e-3
    x = np.einsum("akn,nk->an", mesh.p[:, mesh.t[:, drawn]], shares / shares.sum(1, keepdims=True))
    assert np.array_equal(cells_at(mesh, x)[0], drawn)


@pytest.mark.parametrize("mesh", [skfem.MeshTri().refined(2), skfem.MeshTet().refined(1)])
def test_a_point_outside_steps_to_the_nearest_place_of_the_mesh(mesh):
    x = np.random.default_rng(0).uniform(-2, 3, (mesh.dim(), 300))
    x = x[:, ((x < 0) | (x > 1)).any(axis=0)]
    assert pytest.approx(x.clip(0, 1) - x) == nearest_outer_facets(mesh, x)[1].T
    corners = mesh.p[:, mesh.t[:, cells_at(mesh, x)[0]]]
    assert (abs(corners - x.clip(0, 1)[:, None]).max(axis=(0, 1)) <= 0.5).all()


def test_a_reading_in_a_large_cell_beside_thin_ones_is_of_its_own_layer():
    mesh = skfem.MeshTri.init_tensor(np.arange(2.0), np.r_[np.linspace(0, 0.1, 400), 10])
    mesh = mesh.with_subdomains({"thin": lambda x: x[1] < 0.1, "thick": lambda x: x[1] > 0.1})
    field = fem.LogNormalField({"thin": 1.0, "thick": 50.0}, 0.5, length=1.0)
    assert fem.field_at(field, [[0.5, 0.2], [0.5, 0.05]], mesh).median == pytest.approx([50, 1])


@pytest.mark.parametrize("seed", range(5))
def test_readings_that_the_field_gave_raise_no_doubt(seed):
    beside = np.vstack([HOLES, [[4, -0.3], [8, 10]]])
    assert not caveats(beside, fem.field_at(fem.LogNormalField(**STATED), beside).draw(1, seed)[0])


def test_readings_on_the_ground_raise_no_doubt():
    assert not caveats([[2, 10], [9, 10], [17, 10]], [2, 3, 1.5])


@pytest.mark.parametrize(
    ("points", "words"),
    [
        (HOLES * [1, -1] + [0, 0.5], "such as reading 1, .* sign of depth"),
        (np.add(HOLES, [0, 7]), "Most measurements .* sign of depth"),
        (np.add(HOLES, [19, 0]), "from the mesh's origin"),
        (np.vstack([HOLES[:-1], [[150, 9.5]]]), "reading 37 lies well outside"),
    ],
)
def test_readings_beside_the_mesh_are_named(points, words):
    (caveat,) = caveats(points)
    assert re.search(words, caveat) and "units" not in caveat


@pytest.mark.parametrize(("value", "words"), [(9999, "a mark"), (99.99, "a mark"), (310, "strays")])
def test_a_wild_reading_is_named_and_the_units_are_not_blamed(value, words):
    (caveat,) = caveats(values=np.where(np.arange(len(VALUES)) == 7, value, VALUES))
    assert f"reading 7 ({value:g})" in caveat and words in caveat and "units" not in caveat


def test_only_a_common_factor_blames_the_units():
    assert "Check their units" in caveats(values=1000 * VALUES)[0]
    (caveat,) = caveats(log_std=0.2)
    assert "times as far" in caveat and "units" not in caveat


def test_masked_readings_are_left_out():
    hidden, errors = np.arange(len(VALUES)) % 5 == 0, np.linspace(0.05, 0.2, len(VALUES))
    masked = np.ma.masked_equal(np.where(hidden, -999, VALUES), -999)
    places = np.ma.array(HOLES, mask=np.c_[hidden, 0 * hidden])
    medians = [
        fem.field_at(
            fem.LogNormalField(**STATED, measurements=own, measurement_std=std), HOLES
        ).median
        for own, std in [
            ((HOLES[~hidden], VALUES[~hidden]), errors[~hidden]),
            ((HOLES, masked), errors),
            ((places, VALUES), errors),
        ]
    ]
    assert np.array_equal(medians[0], medians[1]) and np.array_equal(medians[0], medians[2])
    with pytest.raises(ValueError, match="none masked"):
        fem.field_at(fem.LogNormalField(**STATED), places)
    with pytest.raises(ValueError, match="not finite at"):
        fem.field_at(fem.LogNormalField(lambda x: np.ma.masked_less(x[0], 5), 1), HOLES)


def test_points_are_rows():
    square = fem.LogNormalField(**STATED, measurements=([[1, 2], [7, 4]], [3, 1]))
    assert fem.field_at(square, [[1, 2], [7, 4]]).median == pytest.approx([3, 1], rel=1e-4)
    with pytest.warns(UserWarning, match="a row for each point"):
        turned = fem.LogNormalField(**STATED, measurements=(HOLES.T, VALUES))
    assert np.array_equal(turned.measurements.points, HOLES)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("hole,x,y,value\nA,7,1,2\nB,8,2,3\nTotal,15,3,5\n", "line 4 is a 'Total'"),
        ("hole,x,y,value\nA,7,1,2\nA Average,7,1,2\nB,8,2,3\n", "line 3 is a 'A Average'"),
        ("x,y,value,hole\n7,1,2,A\n8,2,3,B\n15,3,5,razem\n", "line 4 is the sum"),
        ("hole x y value std\nA 7 1 2 0.1\n  7 2 3 0.1\n", "line 3 has 4 cells"),
        ("x y value std\n7 1 2 0.1\n  2 3 0.1\n", "line 3 has 3 cells"),
        ("hole x y value note\nA 7 1 2 wet\n  7 2 3 5\n", "line 3 has 4 cells"),
    ],
)
def test_totals_and_shifted_columns_are_refused(text, cause, tmp_path):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(ValueError, match=cause):
        read_table(tmp_path / "a.csv")


def test_between_spaces_a_note_may_be_missing(tmp_path):
    (tmp_path / "a.csv").write_text("x y value note\n7 1 2 wet\n7 2 3\n")
    assert read_table(tmp_path / "a.csv")[0].tolist() == [[7, 1, 2], [7, 2, 3]]
