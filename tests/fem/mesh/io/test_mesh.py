import struct
from pathlib import Path

import meshio
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from mesh_files import size
from skfem import MeshTet, MeshTri

import fem

SHARED = Path(__file__).parents[5] / "shared" / "meshes"


def box(dimension):
    """[0, 2] by a unit line or square, with `clay` for x < 1."""
    kind = MeshTri if dimension == 2 else MeshTet
    mesh = kind.init_tensor(np.arange(3.0), *[np.linspace(0, 1, 5 - dimension)] * (dimension - 1))
    sides = {"left": lambda x: x[0] == 0, "mid": lambda x: x[0] == 1}
    zones = {"clay": lambda x: x[0] < 1, "sand": lambda x: x[0] > 1}
    return mesh.with_boundaries(sides, boundaries_only=False).with_subdomains(zones)


def groups(mesh):
    """The dimension, number, name and rows of nodes of each group."""
    d, sides, zones = mesh.dim(), mesh.boundaries.items(), mesh.subdomains.items()
    return [(d - 1, k, name, mesh.facets[:, f].T) for k, (name, f) in enumerate(sides, 1)] + [
        (d, k, name, mesh.t[:, cells].T) for k, (name, cells) in enumerate(zones, 3)
    ]


def labelled(mesh, key):
    kinds = {1: "line", 2: "triangle", 3: "tetra"}
    every = groups(mesh)
    pairs = [every[:2], every[2:]]
    return meshio.Mesh(
        np.pad(mesh.p.T, [(0, 0), (0, 3 - mesh.dim())]),
        [(kinds[pair[0][0]], np.vstack([g[3] for g in pair])) for pair in pairs],
        cell_data={key: [np.concatenate([[g[1]] * len(g[3]) for g in pair]) for pair in pairs]},
    )


def write_gmsh22(path, mesh, binary):
    source = labelled(mesh, "gmsh:physical")
    source.cell_data["gmsh:geometrical"] = source.cell_data["gmsh:physical"]
    source.field_data = {name: np.array([k, d]) for d, k, name, _ in groups(mesh)}
    meshio.gmsh.write(path, source, "2.2", binary=binary)


def write_gmsh41(path, mesh, binary):
    """By hand, with an entity in no group, and cells that are also in a group with no name."""

    def numbers(layout, *values):
        text = " ".join(map(str, values)) + "\n"
        return struct.pack("=" + layout, *values) if binary else text.encode()

    def section(name, *rows):
        return f"${name}\n".encode() + b"".join(rows) + f"\n$End{name}\n".encode()

    every, n, top = groups(mesh), mesh.p.shape[1], mesh.dim()
    entities = [numbers("4Q", 1, *[sum(g[0] == d for g in every) for d in (1, 2, 3)])]
    entities.append(numbers("i3dQ", 1, 0, 0, 0, 0))
    total = 1 + sum(len(g[3]) for g in every)
    elements = [numbers("4Q", 5, total, 1, total), numbers("3iQ2Q", 0, 1, 15, 1, 1, 1)]
    for d, k, _, rows in every:
        tags = [9, k] if d == top else [-k]
        entities.append(numbers(f"i6dQ{len(tags)}iQ", 10 + k, *[0] * 6, len(tags), *tags, 0))
        elements.append(numbers("3iQ", d, 10 + k, 2 ** (d - 1), len(rows)))
        elements += [numbers(f"{d + 2}Q", 1, *row) for row in rows + 1]
    nodes = [numbers("4Q3iQ", 1, n, 1, n, top, 13, 0, n), numbers(f"{n}Q", *range(1, n + 1))]
    nodes += [numbers("3d", *point) for point in labelled(mesh, "").points]
    names = "4" + "".join(f'\n{d} {k} "{name}"' for d, k, name, _ in every)
    path.write_bytes(
        section("MeshFormat", b"4.1 1 8\n" + numbers("i", 1) if binary else b"4.1 0 8")
        + section("PhysicalNames", names.encode())
        + section("Entities", *entities)
        + section("Nodes", *nodes)
        + section("Elements", *elements)
    )


def write_abaqus(path, mesh):
    lines = ["*Heading", "** a comment", "*Node"]
    lines += [", ".join(map(str, [10 * k, *point])) for k, point in enumerate(mesh.p.T, 1)]
    for name, facets in mesh.boundaries.items():
        nodes = 10 * np.unique(mesh.facets[:, facets] + 1)
        lines += [f"*Nset, nset={name}", ", ".join(map(str, nodes))]
    for name, cells in mesh.subdomains.items():
        lines.append(f"*Element, type={'CPE3' if mesh.dim() == 2 else 'DC3D4'}, elset={name}")
        lines += [", ".join(map(str, [c + 1, *10 * (mesh.t[:, c] + 1)])) for c in cells]
    path.write_text("\n".join(lines) + "\n")


def write_med(path, mesh):
    source = labelled(mesh, "cell_tags")
    source.cell_tags = {k: [name] for _, k, name, _ in groups(mesh)}
    source.write(path)


def by_meshio(key, write, **options):
    return lambda path, mesh: write(str(path), labelled(mesh, key), **options)


NAMED = {
    "ascii22.msh": lambda path, mesh: write_gmsh22(path, mesh, False),
    "binary22.msh": lambda path, mesh: write_gmsh22(path, mesh, True),
    "ascii41.msh": lambda path, mesh: write_gmsh41(path, mesh, False),
    "binary41.msh": lambda path, mesh: write_gmsh41(path, mesh, True),
    "ascii.inp": write_abaqus,
    "a.med": write_med,
    "skfem.vtu": lambda path, mesh: mesh.save(path),
    "skfem.msh": lambda path, mesh: mesh.save(path, file_format="gmsh22"),
}
NUMBERED = {
    "ascii.vtu": by_meshio("MaterialIDs", meshio.vtu.write, binary=False),
    "binary.vtu": by_meshio("anything", meshio.vtu.write),
    "ascii42.vtk": by_meshio("mat_id", meshio.vtk.write, fmt_version="4.2", binary=False),
    "binary42.vtk": by_meshio("mat_id", meshio.vtk.write, fmt_version="4.2"),
    "ascii51.vtk": by_meshio("CellEntityIds", meshio.vtk.write, binary=False),
    "binary51.vtk": by_meshio("CellEntityIds", meshio.vtk.write),
    "hdf.xdmf": by_meshio("region", meshio.xdmf.write),
    "xml.xdmf": by_meshio("region", meshio.xdmf.write, data_format="XML"),
    "ascii.mesh": by_meshio("medit:ref", meshio.medit.write),
    "binary.meshb": by_meshio("medit:ref", meshio.medit.write),
}
WRITERS = NAMED | NUMBERED


def written(folder, name, dimension=2):
    WRITERS[name](folder / name, box(dimension))
    return folder / name


def assert_is_box(mesh, name, dimension=2):
    left, mid, clay, sand = ("left", "mid", "clay", "sand") if name in NAMED else "1234"
    assert (mesh.dim(), size(mesh)) == (dimension, pytest.approx(2))
    assert set(mesh.boundaries) == {left, mid}
    assert set(mesh.subdomains) == {clay, sand} | ({"9"} if "41" in name else set())
    for key, x in [(left, 0), (mid, 1)]:
        assert (mesh.p[0, mesh.facets[:, mesh.boundaries[key]]] == x).all()
        assert len(mesh.boundaries[key]) == 2
    for key, x in [(clay, 0.5), (sand, 1.5)]:
        assert abs(mesh.p[0, mesh.t[:, mesh.subdomains[key]]] - x).max() == 0.5
        assert size(mesh, mesh.subdomains[key]) == pytest.approx(1)


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_the_mesh_and_its_names(tmp_path, name, dimension):
    assert_is_box(fem.read_mesh(written(tmp_path, name, dimension)), name, dimension)


@pytest.mark.parametrize("name", WRITERS)
def test_a_cut_off_file_raises_or_has_lost_no_cell(tmp_path, name):
    path = written(tmp_path, name)
    data, refused = path.read_bytes(), 0
    lengths = np.unique(np.linspace(0, len(data) - 3, 40).astype(int))
    for length in lengths:
        path.write_bytes(data[:length])
        try:
            mesh = fem.read_mesh(path)
        except ValueError as error:
            assert name in str(error)
            refused += 1
        else:  # only a cut between whole sections, or before Abaqus's last cell, leaves no trace
            assert size(mesh) >= (1.75 if name.endswith("inp") else 2) - 1e-12
    assert refused >= len(lengths) - 3


@pytest.mark.parametrize("name", [name for name in WRITERS if name.startswith("ascii")])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be"])
def test_text_as_windows_saves_it(tmp_path, name, encoding):
    path = written(tmp_path, name)
    path.write_text(path.read_text(), encoding=encoding, newline="\r\n")
    assert_is_box(fem.read_mesh(path), name)


def test_a_name_may_serve_two_dimensions_and_hold_any_letters(tmp_path):
    path = written(tmp_path, "ascii22.msh")
    text = path.read_text().replace('"left"', '"Süd 1"').replace('"clay"', '"Süd 1"')
    path.write_text(text, encoding="utf-8")
    mesh = fem.read_mesh(path)
    assert (len(mesh.boundaries["Süd 1"]), len(mesh.subdomains["Süd 1"])) == (2, 4)
    path.write_text(text, encoding="cp1252")
    with pytest.raises(ValueError, match="save the file as UTF-8"):
        fem.read_mesh(path)


ABAQUS_PART = """*Part, name=Plate
*Include, input=nodes.inp
*Node
5, 2., 0.
*Element, type=CPS3
7, 2, 5, 3
*Element, type=CPE4R, elset=Block
8, 1, 2,
3, 4
*End Part
*Instance, name=Plate-1, part=Plate
*End Instance
*Elset, elset=_Top_S3, internal, instance=Plate-1, generate
8, 8, 1
*Elset, elset=Both
BLOCK, Plate-1.7
*Surface, type=ELEMENT, name=Top
_Top_S3, S3
7, S2
"""


def test_abaqus_sets_surfaces_and_includes(tmp_path):
    (tmp_path / "nodes.inp").write_text("*NODE\n1, 0, 0\n2, 1, 0\n3, 1, 1\n4, 0, 1\n")
    (tmp_path / "a.inp").write_text(ABAQUS_PART)
    mesh = fem.read_mesh(tmp_path / "a.inp")
    sizes = {name: size(mesh, cells) for name, cells in mesh.subdomains.items()}
    assert sizes == pytest.approx({"Block": 1, "Both": 1.5})
    middles = mesh.p[:, mesh.facets[:, mesh.boundaries["Top"]]].mean(axis=1)
    assert sorted(middles.T.tolist()) == [[0.5, 1], [1.5, 0.5]]
    (tmp_path / "a.inp").write_text(
        ABAQUS_PART.replace("*End Instance", "1., 0., 0.\n*End Instance")
    )
    assert fem.read_mesh(tmp_path / "a.inp").p[0].min() == 1


def read_cells(folder, points, **cells):
    points = np.array(points, dtype=float)
    meshio.Mesh(np.pad(points, [(0, 0), (0, 3 - points.shape[1])]), cells).write(folder / "a.vtu")
    return fem.read_mesh(folder / "a.vtu")


@given(st.integers(0, 3), st.booleans(), st.floats(0.1, 2))
def test_a_quadrilateral_is_split_inside_itself(tmp_path_factory, start, clockwise, tip):
    order = np.roll([3, 2, 1, 0] if clockwise else [0, 1, 2, 3], start)
    dart = [[0, 0], [1, -0.1], [-tip, 0], [1, 0.1]]
    assert size(read_cells(tmp_path_factory.mktemp("q"), dart, quad=[order])) == pytest.approx(
        0.1 * tip
    )


def test_unused_nodes_repeated_cells_and_the_flat_axis_are_dropped(tmp_path):
    points = [[9, 9, 9], [0, 5, 0], [2, 5, 0], [0, 5, 1]]
    mesh = read_cells(tmp_path, points, triangle=[[1, 2, 3], [3, 1, 2]], quad=[[1, 2, 3, 3]])
    assert (mesh.p.tolist(), mesh.nelements) == ([[0, 2, 0], [0, 0, 1]], 1)


SQUARE = [[0, 0], [1, 0], [1, 1], [0, 1]]


@pytest.mark.parametrize(
    ("points", "cells", "cause"),
    [
        (SQUARE, {"line": [[0, 1]]}, "Physical Surface"),
        (SQUARE, {"triangle": [[0, 1, 2], [0, 1, 3]]}, "overlap"),
        (SQUARE, {"triangle": [[0, 1, 7]]}, "does not list"),
        ([*SQUARE, [2, 0]], {"triangle": [[0, 1, 2], [0, 1, 4]]}, "no area"),
        ([[0, 0], [1, 0], [np.nan, 1]], {"triangle": [[0, 1, 2]]}, "not finite"),
        (np.eye(4, 3), {"triangle": [[0, 1, 2], [0, 1, 3]]}, "not flat"),
        ([*SQUARE, [-1, 0.5]], {"polygon": [range(5)]}, "polygons of over four sides"),
    ],
)
def test_an_unusable_mesh_is_refused_with_the_cause(tmp_path, points, cells, cause):
    with pytest.raises(ValueError, match=cause):
        read_cells(tmp_path, points, **cells)


def test_straightened_and_unjoined_cells_warn(tmp_path):
    curved = [[0, 0], [1, 0], [0, 1], [0.5, 0], [0.7, 0.7], [0, 0.5]]
    read_cells(tmp_path, curved, triangle6=[range(6)])
    with pytest.warns(UserWarning, match="straightened"):
        assert size(fem.refine(fem.read_mesh(next(tmp_path.iterdir()), curved=False))) == 0.5
    with pytest.warns(UserWarning, match="not joined"):
        read_cells(tmp_path, SQUARE * 2, triangle=[[0, 1, 2], [4, 6, 7]])


def test_files_of_other_kinds(tmp_path):
    with pytest.raises(FileNotFoundError, match="no mesh file"):
        fem.read_mesh(tmp_path / "a.msh")
    meshio.Mesh(np.eye(3), {"triangle": [[0, 1, 2]]}).write(tmp_path / "a.msh", "ansys")
    with pytest.raises(ValueError, match="ANSYS"):
        fem.read_mesh(tmp_path / "a.msh")
    with pytest.raises(ValueError, match="must end in"):
        fem.read_mesh(__file__)
    written(tmp_path, "hdf.xdmf").with_suffix(".h5").unlink()
    with pytest.raises(ValueError, match="refers to is missing"):
        fem.read_mesh(tmp_path / "hdf.xdmf")


REAL_FILES = {
    "public/skfem_square.msh": (1, "left right top", ""),
    "public/skfem_annulus.msh": (0.7352671, "exter inter", ""),
    "public/skfem_internal.msh": (1, "top bottom left right internal", ""),
    "public/skfem_oriented_squares.msh": (1, "", "poly_box background"),
    "public/skfem_mixedtriquad.msh": (0.3864441, "boundary", "domain"),
    "public/skfem_quadratic_tri.msh": (0.7756657, "", ""),
    "public/skfem_beams.msh": (0.12, "fixed", ""),
    "public/ogs_geolayers_2d.msh": (9e8, "Left Right Top Bottom", "SedimentLayer3 RockBed"),
    "public/gridap_square.msh": (1, "", ""),
    "public/mshio_test_2.2_bin.msh": (2, "", ""),
    "public/sfepy_circle_in_square_small.mesh": (1, "", "1 2"),
    "public/sfepy_helmholtz_apartment.vtk": (32.56615, "", "1 2 3"),
    "public/sfepy_abaqus_tet.inp": (0.6666667, "NS1", "MAT1 MAT2"),
}
needs_real_files = pytest.mark.skipif(not SHARED.is_dir(), reason="no ../shared/meshes")


@needs_real_files
@pytest.mark.filterwarnings("ignore:.*straightened")
@pytest.mark.parametrize("name", REAL_FILES)
def test_real_files_keep_their_size_and_names_when_refined(name):
    expected, boundaries, subdomains = REAL_FILES[name]
    mesh = fem.read_mesh(SHARED / name, curved=False)
    fine = fem.refine(mesh)
    assert [size(mesh), size(fine)] == pytest.approx([expected] * 2, rel=2e-7)
    assert len(np.unique(mesh.t)) == mesh.p.shape[1]
    for key in boundaries.split():
        assert len(fine.boundaries[key]) == 2 ** (mesh.dim() - 1) * len(mesh.boundaries[key]) > 0
    for key in subdomains.split():
        assert size(fine, fine.subdomains[key]) == pytest.approx(size(mesh, mesh.subdomains[key]))


@needs_real_files
def test_a_real_surface_that_is_not_flat_is_refused():
    with pytest.raises(ValueError, match="not flat"):
        fem.read_mesh(SHARED / "public/ogs_00_KB.vtu")
