"""Each rule of the Abaqus input format, on two unit squares side by side."""

import numpy as np
import pytest
from mesh_files import extent, size

import fem
from fem.mesh.io import _parts
from fem.mesh.io.abaqus import _cards, _read, _scopes

pytestmark = pytest.mark.filterwarnings("error")
NODES = "*Node\n1,0,0\n2,1,0\n3,2,0\n4,0,1\n5,1,1\n6,2,1\n"
FLAT = NODES + "*Element, type=CPE4, elset=soil\n1,1,2,5,4\n2,2,3,6,5\n"
PART = f"*Part, name=P\n{FLAT}*Nset, nset=end\n3,6\n*End Part\n"
CUBE = "".join(
    f"{k + 1},{x},{y},{z}\n"
    for k, (z, (x, y)) in enumerate(
        (z, xy) for z in (0, 1) for xy in [(0, 0), (1, 0), (1, 1), (0, 1)]
    )
)


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "a.inp").write_text(text)
        return fem.read_mesh(tmp_path / "a.inp")

    return read


def assembly(*cards):
    return PART + "*Assembly, name=A\n" + "".join(cards) + "*End Assembly\n"


def instance(name, *lines):
    return "\n".join([f"*Instance, name={name}, part=P", *lines, "*End Instance\n"])


def middles(mesh, name):
    return sorted(mesh.p[:, mesh.facets[:, mesh.boundaries[name]]].mean(axis=1).T.tolist())


def box(mesh):
    return [*mesh.p.min(axis=1), *mesh.p.max(axis=1)]


def test_instances_have_their_own_numbers_and_names(read):
    sets = "*Nset, nset=ends\nA.I.1, I.4, J.end\n*Elset, elset=far, instance=J, gen\n2, 9, 7\n"
    with pytest.warns(UserWarning, match=r"not joined, as at \(2, "):
        mesh = read(assembly(instance("I"), instance("J", "2., 0., 0."), sets))
    assert (size(mesh), extent(mesh, mesh.boundary_facets())) == pytest.approx((4, 10))
    assert ({*mesh.subdomains}, middles(mesh, "I.end")) == ({"I.soil", "J.soil", "far"}, [[2, 0.5]])
    assert middles(mesh, "ends") == [[0, 0.5], [4, 0.5]]
    assert mesh.p[0, mesh.t[:, mesh.subdomains["far"]]].min() == 3


def test_a_part_counts_only_where_it_is_placed(read):
    mesh = read(PART.replace("=P", "=Q") + assembly(instance("I", "1,0,0", "1,1,0, 1,1,5, 90")))
    assert (box(mesh), middles(mesh, "end")) == ([1, 1, 2, 3], [[1.5, 3]])
    assert size(read(f"*Part, name=P\n*End Part\n{instance('I', FLAT)}")) == 2


def test_the_assemblys_spring_is_not_the_parts_element(read):
    spring = "*Element, type=SpringA\n1, I.1, I.2\n*Elset, elset=springs\n1,\n"
    with pytest.warns(UserWarning, match="SPRINGA .* left out"):
        assert {*read(assembly(instance("I"), spring)).subdomains} == {"soil"}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("*System\n5,6,0\n" + FLAT, [5, 6, 7, 7]),
        ("*System\n5,6,0, 5,9,4\n" + FLAT, [4, 6, 5, 8]),
        ("*System\n0,0,0, 1,0,0\n0,-1,0\n" + FLAT, [0, -1, 2, 0]),
        ("*System\n5,6,0\n*System\n" + FLAT, [0, 0, 2, 1]),
        (FLAT + "*System\n0,2,0\n*Node, sys=c\n6, 3, 0\n", [0, 0, 3, 2]),
        (
            "*Node, system=S\n1\n2,2,0,0\n3,3,90\n4,4,0,90\n*Element,type=C3D4\n1,1,2,3,4\n",
            [0, 0, 0, 2, 3, 4],
        ),
        (FLAT.replace("6,2,1", "6, 20.-1, +1.D0, , 0, 0, 1"), [0, 0, 2, 1]),
    ],
)
def test_coordinates(read, text, expected):
    assert box(read(text)) == expected


LEFT, MID, RIGHT = [0, 0.5], [1, 0.5], [2, 0.5]
TWO = "*Surface, name=a\n1,S4\n2,s2\n*Surface, name=b\n2,\n"


@pytest.mark.parametrize(
    ("cards", "expected"),
    [
        ("*Surface, name=s\n1,\n", [LEFT, [0.5, 0], [0.5, 1]]),
        ("*Surface, name=s\n,\n", [LEFT, [0.5, 0], [0.5, 1], [1.5, 0], [1.5, 1], RIGHT]),
        ("*Surface, name=s\nsoil, INTERIOR\n", [MID]),
        ("*Surf, name=s, type=el\nlater, S2\n*Elset, elset=later\nsoil\n", [MID, RIGHT]),
        ("*Nset, nset=n\n3\n*Surface, name=s, type=node\nn, 1.\n6\n", [RIGHT]),
        (TWO + "*Surface, name=s, combine=intersection\na, b\n", [RIGHT]),
        (TWO + "*Surface, name=s, combine=diff\na, b\n", [LEFT]),
        (TWO + "*Surface, name=s, crop\nb\n0.9,0.9,-1, 1.1,1.1,1\n", [[1.5, 1]]),
        ("*Surface, name=s, type=cutting surface\n1,0,0, 1,0,0\nsoil\n", [MID]),
        ("*Element, type=T3D2, elset=e\n9,3,6\n*Surface, name=s\ne, SPOS\n", [RIGHT]),
        ("*Nset, nset=s, generate\n1, 400, 3\n", [LEFT]),
        ("*Nset,\n nset=s,\n1\n*N set, nset=S\n4\n", [LEFT]),
    ],
)
def test_boundaries(read, cards, expected):
    assert middles(read(FLAT + cards), "s") == expected


def test_the_edges_of_shells_in_both_dialects(read):
    mesh = read(FLAT.replace("CPE4", "S4") + "*Surface, name=s\n1, E4\n2, S4\n")
    assert middles(mesh, "s") == [LEFT, RIGHT]


@pytest.mark.parametrize(
    ("nodes", "volume"), [("1,2,3,3,5,6,7,7", 1 / 2), ("1,2,3,4,5,5,5,5", 1 / 3)]
)
def test_a_collapsed_brick(read, nodes, volume):
    mesh = read(f"*Node\n{CUBE}*Element, type=C3D8\n1,{nodes}\n*Surface, name=s\n1,\n")
    assert size(mesh) == pytest.approx(volume)
    assert mesh.boundaries["s"].tolist() == mesh.boundary_facets().tolist()


def test_data_in_other_files(read, tmp_path):
    (tmp_path / "sub").mkdir()
    (tmp_path / "sub" / "n, 1.inp").write_text(NODES.removeprefix("*Node\n").rstrip())
    assert size(read(FLAT.replace(NODES, '*Node, input="sub\\n, 1.inp"\n'))) == 2


@pytest.mark.parametrize(
    ("cards", "doubt"),
    [
        ("*Element, type=B21, elset=pile\n9,2,5\n", "B21 .* left out"),
        ("*Element, type=T3D2, elset=bar\n9,2,5\n*Solid Section, elset=bar\n1.\n", "T3D2 .* left"),
        ("*Surface, name=s, type=segments\nSTART,0,0\n", "'s' was left out"),
        ("*Surface, name=s, type=cutting\n.5,0,0,1,0,0\n", "cuts through elements"),
        ("*Nset, nset=s\n1,4,77\n", "node 77"),
        ("*Nset, nset=s\n4,1", "may have lost its end"),
    ],
)
def test_warnings(read, cards, doubt):
    with pytest.warns(UserWarning, match=doubt):
        assert size(read(FLAT + cards)) == 2


def test_a_file_may_end_among_its_elements(read):
    assert size(read("*Node, nset=RP\n9,3,0.5\n*Node\n8,30,40\n" + FLAT.rstrip())) == 2
    with pytest.raises(ValueError, match="some may be missing"):
        read(FLAT.removesuffix("2,2,3,6,5\n"))


@pytest.mark.parametrize(
    ("cards", "cause"),
    [
        *(
            (f"*{k}\n1,2\n", "makes, moves or removes")
            for k in ("Ngen", "NMAP", "Imperf", "Model Change")
        ),
        ("*Node, scale=2\n9,1,1\n", "SCALE is not supported"),
        ("*Node\n9,<width>,1\n", "<width> are not supported"),
        ("*Node\n9,1 5,1\n", "where a number belongs"),
        ("*El\n3,1,2,5,4\n", "too short"),
        ("*Element, type=COH2D4\n3,1,2,5,4\n", "COH2D4 are not supported"),
        ("*Element, type=CAX3\n3,1,2,5\n", "both plane and axisymmetric"),
        ("*Element, type=CPE3\n3,1,2,5,4\n4,1,2\n", "not the 3 nodes"),
        ("*Elset, elset=a\nclay\n", "'clay' is used, but has not been defined"),
        ("*Surface, name=s\n1,S5\n", "no side S5"),
        ("*Include, input=a.inp\n", "includes itself"),
        ("*Include, input=.\n", "is missing"),
        ("*Part, name=P\n", "cut off"),
    ],
)
def test_refusals(read, cards, cause):
    with pytest.raises(ValueError, match=cause):
        read(FLAT + cards)


@pytest.mark.parametrize(
    ("module", "limit", "value"),
    [
        (_cards, "MAX_INCLUDES", 0),
        (_read, "MAX_BYTES", 99),
        (_scopes, "MAX_MEMBERS", 1),
        (_parts, "MAX_CELLS", 3),
    ],
)
def test_limits(read, monkeypatch, module, limit, value):
    monkeypatch.setattr(module, limit, value)
    with pytest.raises(ValueError, match="the limit"):
        read(assembly(instance("I"), "*Elset, elset=a\nsoil\n"))


def test_a_range_takes_no_memory_for_numbers_that_are_not_there(read):
    mesh = read(FLAT + "*Elset, elset=a, generate\n2, 999999999999\n")
    assert np.array_equal(mesh.subdomains["a"], [1, 3])
