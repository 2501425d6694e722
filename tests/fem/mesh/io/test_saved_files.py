"""Files as Gmsh, VTK and Abaqus/CAE save them, made for this project."""

import shutil
import sqlite3
from contextlib import closing, nullcontext
from pathlib import Path

import numpy as np
import pytest
from mesh_files import size
from scipy import stats
from skfem import Basis, ElementTetP1, MeshHex

import fem
import mlsus
from fem.mesh.io import _read

DATA = Path(__file__).parent / "data"
TWO = 2, {"left": 4, "right": 4, "mid": 4}, {"clay": 1, "sand": 1}
LEFT = 2, {"left": 1}, {"soil": 2}
FILES = {  # the size; each boundary's facets; each subdomain's size
    **dict.fromkeys(["two_4.1_0.msh", "two_2.2_0.msh", "clash22.msh"], TWO),
    **dict.fromkeys(["overlap22.msh", "saveall41.msh"], TWO),
    **dict.fromkeys(["blank_field.inp", "continued_element.inp", "cylindrical.inp"], LEFT),
    **dict.fromkeys(["cae_refpoint.inp", "with_spring.inp"], LEFT),
    **dict.fromkeys(["text_arrays.vtk", "polygons.vtk", "appended.vtu"], (2, {"3": 3}, {"7": 2})),
    **dict.fromkeys(["pyramids.msh", "partitioned22.msh"], (2, {"left": 8}, {"soil": 2})),
    "orphan41.msh": (3 / np.cos(np.pi / 12), {}, {}),
    "xz.vtu": (1, {}, {}),
    "cae_same_set_name.inp": (2, {"Set-1": 1, "P-1.Set-1": 6}, {"Set-1": 1, "P-1.Set-1": 2}),
    "abbreviated_gen_elset.inp": (3, {}, {"clay": 3}),
    "surface_no_face.inp": (2, {"skin": 6}, {}),
    "surface_union.inp": (2, {"c": 2}, {}),
    "nset_from_elset_last.inp": (2, {"all": 6}, {}),
    "parametric41.msh": (1, {"left": 2, "right": 2}, {"soil": 1}),
    "parametric22.msh": (2, {"left": 3}, {"soil": 2}),
    "gmsh_binary.vtk": (1, {"1": 2, "2": 2}, {"3": 1}),
    "saveall.med": (2, {"inlet": 5, "outlet": 5}, {"clay": 1, "all": 2}),
    "partitioned41.msh": (2, {"inlet": 5, "outlet": 5}, {"clay": 1, "all": 2}),
    "hexahedra.msh": (2, {"bottom": 22, "top": 22}, {"soil": 2}),
    "prisms.med": (2, {"left": 12}, {"soil": 2}),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", FILES)
def test_size_and_names_also_when_refined(name):
    with pytest.warns(UserWarning, match="SPRING1") if "spring" in name else nullcontext():
        coarse = fem.read_mesh(DATA / name)
    whole, boundaries, subdomains = FILES[name]
    for mesh, parts in [(coarse, 1), (fem.refine(coarse), 2 ** (coarse.dim() - 1))]:
        assert size(mesh) == pytest.approx(whole)
        assert {key: len(mesh.boundaries[key]) / parts for key in boundaries} == boundaries
        assert {key: size(mesh, mesh.subdomains[key]) for key in subdomains} == pytest.approx(
            subdomains
        )


@pytest.mark.parametrize("name", ["second_order.mesh", "cylinder20.msh"])
def test_second_order_keeps_a_circle(name):
    mesh = fem.read_mesh(DATA / name)
    assert Basis(mesh, mesh.elem(), intorder=3).dx.sum() == pytest.approx(
        2, rel=2e-4
    )  # 12 parabolas


def test_medit_may_state_its_order_of_nodes(tmp_path):
    (path := tmp_path / "a.mesh").write_text(
        "MeshVersionFormatted 2 Dimension 2 Vertices 6\n"
        "0 0 0  1 0 0  0 1 0  .5 0 0  .6 .6 0  0 .5 0\n"
        "TrianglesP2Ordering 6  2 0 0  1 1 0  0 2 0  0 1 1  0 0 2  1 0 1\n"
        "TrianglesP2 1  1 4 2 5 3 6 0 End"
    )
    mesh = fem.read_mesh(path)
    assert Basis(mesh, mesh.elem()).dx.sum() == pytest.approx(1 / 2 + 2 / 15)


@pytest.mark.parametrize(
    "grid",
    [
        "STRUCTURED_POINTS\nDIMENSIONS 3 1 2\nORIGIN 0 5 0\nSPACING 1 1 1\n",
        "RECTILINEAR_GRID\nDIMENSIONS 3 2 2\nX_COORDINATES 3 int\n0 1 2\n"
        "Y_COORDINATES 2 float\n0 1\nZ_COORDINATES 2 float\n0 1\n",
        "STRUCTURED_GRID\nDIMENSIONS 3 2 1\nPOINTS 6 float\n0 0 0 1 0 0 2 0 0 0 1 0 1 1 0 2 1 0\n",
    ],
)
def test_structured_grids(tmp_path, grid):
    zones = "CELL_DATA 2\nSCALARS zone int 1\nLOOKUP_TABLE default\n4 5"
    (tmp_path / "a.vtk").write_text(f"# vtk DataFile Version 3.0\nt\nASCII\nDATASET {grid}{zones}")
    mesh = fem.read_mesh(tmp_path / "a.vtk")
    assert (size(mesh), size(mesh, mesh.subdomains["5"])) == pytest.approx((2, 1))
    assert mesh.p[0, mesh.t[:, mesh.subdomains["5"]]].min() == 1


def test_scikit_fems_hexahedra_keep_their_names(tmp_path):
    MeshHex().refined().with_defaults().save(tmp_path / "a.vtu")
    mesh = fem.read_mesh(tmp_path / "a.vtu")
    left = Basis(mesh, ElementTetP1()).boundary("left")
    assert (left.dx.sum(), abs(left.global_coordinates()[0]).max()) == pytest.approx((1, 0))


@pytest.mark.parametrize(
    ("name", "cause"), [("nosurf41.msh", "Physical Surface"), ("one_partition.msh", "partitions")]
)
def test_a_valid_file_that_is_refused_is_not_called_damaged(name, cause):
    with pytest.raises(ValueError, match=cause) as refusal:
        fem.read_mesh(DATA / name)
    assert not {"damaged", "cut"} & {*str(refusal.value).split()}


def test_a_file_past_the_limit_is_not_opened(monkeypatch):
    monkeypatch.setattr(_read, "MAX_BYTES", 100)
    with pytest.raises(ValueError, match="the limit"):
        fem.read_mesh(DATA / "xz.vtu")


def seepage(mesh, quantity, sides=("well", "far"), **settings):
    heads = dict(zip(sides, (0.0, 1.0), strict=True))
    stated = {"permeability": stats.lognorm(0.5), "pressure": heads, "quantity": quantity}
    return fem.darcy(mesh, **stated, above=2.0, levels=3, **settings)


def test_axisymmetric_elements_select_their_physics():
    mesh, head = fem.refine(fem.read_mesh(DATA / "well.inp")), fem.PointValue((3.0, 0.5))
    turned, plane = seepage(mesh, head), seepage(mesh, head, axisymmetric=False)
    assert turned.solve([0.0], 2).quantity == pytest.approx(np.log(3) / np.log(9), abs=1e-3)
    assert plane.solve([0.0], 2).quantity == pytest.approx(0.25)
    assert not turned.caveats and "axisymmetric=True" in plane.caveats[0]


def test_meshio_calls_every_quadrilateral_axisymmetric(tmp_path):
    text = "*HEADING\nwritten by meshio v5\n" + (DATA / "well.inp").read_text()
    (tmp_path / "a.inp").write_text(text)
    model = seepage(fem.read_mesh(tmp_path / "a.inp"), fem.PointValue((3.0, 0.5)))
    assert model.solve([0.0], 0).quantity == pytest.approx(0.25)


def hanging(**options):
    mesh = fem.read_mesh(DATA / "hanging.vtu", **options)
    ends = {"out": lambda x: x[0] == 0, "in": lambda x: x[0] == 1}
    return seepage(mesh.with_boundaries(ends), fem.Flux("out"), ends)


@pytest.mark.filterwarnings("ignore::mlsus.AccuracyWarning")
def test_hanging_nodes_are_mended_and_an_earlier_checkpoint_is_kept(tmp_path):
    with pytest.warns(UserWarning, match="not joined"):
        model, path = hanging(), tmp_path / "run.db"
    assert [abs(model.solve([0.0], k).quantity) for k in range(3)] == pytest.approx([1] * 3)
    mlsus.monte_carlo(hanging(join=False), max_calls=50, level=0, seed=1, checkpoint=path)
    shutil.copy(path, later := tmp_path / "later.db")
    with pytest.raises(ValueError, match="different model"):
        mlsus.monte_carlo(model, max_calls=50, level=0, checkpoint=later)
    with closing(sqlite3.connect(path)) as file:
        file.execute("PRAGMA user_version = 1")
    result = mlsus.monte_carlo(model, max_calls=50, level=0, checkpoint=path)
    assert any("has changed" in line and "join=False" in line for line in result.warnings)


def test_a_last_number_that_may_have_lost_digits(tmp_path):
    (tmp_path / "a.mesh").write_text(
        "Dimension 2 Vertices 4  0 0 0  1 0 0  1 1 0  0 1 0 Triangles 2  1 2 3 12  1 3 4 1"
    )
    with pytest.warns(UserWarning, match="its last number, 1, may have lost digits"):
        fem.read_mesh(tmp_path / "a.mesh")


def test_med_that_lacks_its_pyramids_is_warned_of():
    with pytest.warns(UserWarning, match="no pyramids"):
        fem.read_mesh(DATA / "no_pyramids.med")
