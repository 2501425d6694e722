"""Parts that touch, hanging nodes and slits; the length of the outline shows a crack."""

from itertools import product

import meshio
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mesh_files import extent, size
from scipy.spatial.transform import Rotation
from skfem import MeshHex, MeshQuad, MeshTet, MeshTri

import fem

pytestmark = pytest.mark.filterwarnings("error")
KINDS = {MeshTri: "triangle", MeshQuad: "quad", MeshTet: "tetra", MeshHex: "hexahedron"}


def block(kind, x, *counts, y=0):
    axes = [np.linspace(x, x + 1, 3), *(np.linspace(y, y + 1, count + 1) for count in counts)]
    mesh = kind.init_tensor(*axes)
    cells = mesh.t[[0, 3, 6, 2, 1, 5, 7, 4]] if kind is MeshHex else mesh.t
    return mesh.p.T, KINDS[kind], cells.T


def written(folder, *blocks, shared=lambda x: False, moved=lambda x: x):
    """Nodes in one place are one node where `shared` says so."""
    points = np.vstack([p for p, _, _ in blocks])
    keys = np.c_[points.round(9), [0 if shared(x) else k + 1 for k, x in enumerate(points)]]
    _, first, numbers = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    starts = np.cumsum([0, *(len(p) for p, _, _ in blocks)])
    cells = [
        (kind, numbers.ravel()[t + at]) for (_, kind, t), at in zip(blocks, starts, strict=False)
    ]
    zones = {"zone": [np.full(len(t), k) for k, (_, t) in enumerate(cells, 1)]}
    points = moved(points[first])
    padded = np.pad(points, [(0, 0), (0, 3 - points.shape[1])])
    meshio.Mesh(padded, cells, cell_data=zones).write(folder / "a.vtu")
    return folder / "a.vtu"


def outline(mesh):
    return extent(mesh, mesh.boundary_facets())


def everywhere(x):
    return True


def turned(x):
    """Obliquely, far from the origin, and in single precision."""
    turn = Rotation.from_rotvec([0.3 * (x.shape[1] - 2), 0, 0.7]).as_matrix()
    return (x @ turn[: x.shape[1], : x.shape[1]] + 50).astype(np.float32)


@settings(max_examples=15, derandomize=True, deadline=None)
@given(st.integers(1, 9), st.integers(1, 9), st.sampled_from([MeshTri, MeshQuad]), st.booleans())
def test_plane_parts_are_joined_whatever_their_nodes(tmp_path_factory, one, other, kind, shared):
    blocks = block(kind, 0, one), block(MeshQuad, 1, other), block(kind, 2, 2 * other)
    path = written(tmp_path_factory.getbasetemp(), *blocks, shared=lambda x: shared, moved=turned)
    with pytest.warns(UserWarning, match="as at .*join=False"):
        mesh = fem.read_mesh(path)
    assert outline(fem.refine(mesh)) == pytest.approx(8, rel=1e-4)
    assert [size(mesh, own) for own in mesh.subdomains.values()] == pytest.approx([1] * 3, rel=1e-4)
    assert outline(fem.read_mesh(path, join=False)) > 9.9


@pytest.mark.parametrize("bulge", [0, 0.02, -0.02])
def test_hanging_nodes_within_one_body(tmp_path, bulge):
    """An L of coarse cells around a fine block, which shares a facet with a fourth."""
    blocks = [block(MeshQuad, 0, 2), block(MeshQuad, 1, 8)]
    blocks += [block(MeshQuad, x, 2, y=1) for x in (0, 1)]

    def bent(x):
        return x + np.outer((x[:, 0] == 1) & (x[:, 1] % 0.5 > 0), [bulge, 0])

    with pytest.warns(UserWarning, match=r"hanging nodes, as at \([01]"):
        mesh = fem.read_mesh(written(tmp_path, *blocks, shared=everywhere, moved=bent))
    assert (size(mesh), outline(mesh)) == pytest.approx((4, 8))


@pytest.mark.parametrize(
    ("kind", "other"), [(MeshQuad, 3), (MeshQuad, 6), (MeshQuad, 4), (MeshHex, 3)]
)
def test_a_slit_stays(tmp_path, kind, other):
    more = [2] * (kind is MeshHex)
    blocks = [block(kind, 0, 3, *more), block(kind, 1, other, *more)]
    blocks += [
        (p + np.eye(p.shape[1])[1], *rest)
        for p, *rest in (block(kind, x, 1, *more) for x in (0, 1))
    ]
    path = written(tmp_path, *blocks, shared=lambda x: x[0] != 1 or x[1] >= 1, moved=turned)
    with pytest.warns(UserWarning, match="a slit, as at"):
        mesh = fem.read_mesh(path)
    assert outline(mesh) == pytest.approx(18 if more else 10, rel=1e-4)


def test_a_slit_with_a_name_needs_no_warning(tmp_path):
    nodes = [(0, 0), (1, 0), (2, 0), (0, 1), (1, 1), (2, 1), (0, 2), (1, 2), (2, 2), (1, 2)]
    (tmp_path / "a.inp").write_text(
        "*Node\n"
        + "".join(f"{k},{x},{y}\n" for k, (x, y) in enumerate(nodes, 1))
        + "*Element, type=CPE4\n1,1,2,5,4\n2,2,3,6,5\n3,4,5,8,7\n4,5,6,9,10\n"
        + "*Nset, nset=pile\n5,8,10\n"
    )
    assert outline(fem.read_mesh(tmp_path / "a.inp")) == 10


@pytest.mark.parametrize(
    ("one", "other"), [(MeshHex, MeshHex), (MeshHex, MeshTet), (MeshTet, MeshTet)]
)
def test_solids_with_the_same_nodes_are_joined(tmp_path, one, other):
    with pytest.warns(UserWarning, match="now share their nodes"):
        mesh = fem.read_mesh(
            written(tmp_path, block(one, 0, 2, 3), block(other, 1, 2, 3), moved=turned)
        )
    assert (size(mesh), outline(mesh)) == pytest.approx((2, 10), rel=1e-4)


@pytest.mark.parametrize(("counts", "shared"), [*product([(4, 4), (3, 2), None], [False, True])])
def test_solids_with_other_faces_are_refused(tmp_path, counts, shared):
    points, kind, cells = block(MeshTet, 1, *counts or (2, 2))
    other = points if counts else points * [1, -1, 1] + [0, 1, 0], kind, cells  # other diagonals
    path = written(tmp_path, block(MeshTet, 0, 2, 2), other, shared=lambda x: shared)
    with pytest.raises(ValueError, match=r"touch near \(1, .*join=False"):
        fem.read_mesh(path)


def test_a_hanging_node_within_one_solid_is_refused(tmp_path):
    blocks = [block(MeshHex, 0, 1, 1), block(MeshHex, 1, 2, 1)]
    blocks += [(p + np.eye(3)[1], *rest) for p, *rest in (block(MeshHex, x, 1, 1) for x in (0, 1))]
    with pytest.raises(ValueError, match=r"touch near \(1, 0.5"):
        fem.read_mesh(written(tmp_path, *blocks, shared=everywhere))


@pytest.mark.parametrize("x", [0, 0.4, 0.99])
def test_parts_that_overlap_are_refused(tmp_path, x):
    with pytest.raises(ValueError, match="overlap near"):
        fem.read_mesh(written(tmp_path, block(MeshTri, 0, 2), block(MeshTri, x, 3)))


def test_a_narrow_gap_warns_and_a_wide_one_or_a_thin_layer_does_not(tmp_path):
    with pytest.warns(UserWarning, match="only 0.01 apart"):
        fem.read_mesh(written(tmp_path, block(MeshTri, 0, 2), block(MeshTri, 1.01, 3)))
    assert (
        size(fem.read_mesh(written(tmp_path, block(MeshTri, 0, 2), block(MeshTri, 1.2, 3)))) > 1.9
    )
    for own in (block(MeshTri, 0, 1), block(MeshHex, 0, 1, 1)):
        thin = written(tmp_path, own, moved=lambda x: x * [1, 1e-6, 1][: x.shape[1]])
        assert size(fem.read_mesh(thin)) == pytest.approx(1e-6)


@settings(max_examples=15, derandomize=True, deadline=None)
@given(st.integers(0, 2**32))
def test_warped_hexahedra_fill_their_box(tmp_path_factory, seed):
    rng, (points, kind, cells) = np.random.default_rng(seed), block(MeshHex, 0, 3, 3)
    points = points + rng.uniform(-0.11, 0.11, points.shape) * (points % 1 > 0)
    order = rng.permutation(len(points))
    own = points[order], kind, np.argsort(order)[cells]
    mesh = fem.read_mesh(written(tmp_path_factory.getbasetemp(), own))
    assert (size(mesh), outline(mesh)) == pytest.approx((1, 6))
