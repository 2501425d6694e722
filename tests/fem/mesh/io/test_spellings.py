"""Random meshes in every format and spelling, whole and damaged."""

import warnings
from pathlib import Path

import pytest
from damage import damaged_copies
from hypothesis import given, settings
from hypothesis import strategies as st
from mesh_files import NAMES, WRITERS, extent, random_file, size

import fem


@pytest.mark.filterwarnings("error", "ignore:.*now share their nodes")  # a VTU file's pieces
@pytest.mark.parametrize("suffix", WRITERS)
@settings(max_examples=16, derandomize=True, deadline=None)
@given(seed=st.integers(0, 2**32))
def test_a_random_mesh_reads_back_the_same(tmp_path_factory, suffix, seed):
    (path := tmp_path_factory.getbasetemp() / f"a.{suffix}").write_bytes(random_file(suffix, seed))
    mesh = fem.read_mesh(path)
    clay, sand, left, right = NAMES.values() if suffix in ("msh", "inp", "med") else "1234"
    assert ({*mesh.subdomains}, {*mesh.boundaries}) == ({clay, sand}, {left, right})
    assert extent(mesh, mesh.boundary_facets()) == pytest.approx(10 if seed % 2 else 6)  # no crack
    for name, x in [(clay, 0.5), (sand, 1.5)]:
        assert size(mesh, mesh.subdomains[name]) == pytest.approx(1)
        assert abs(mesh.p[0, mesh.t[:, mesh.subdomains[name]]] - x).max() == pytest.approx(0.5)
    for name, x in [(left, 0), (right, 2)]:
        assert extent(mesh, mesh.boundaries[name]) == pytest.approx(1)
        assert mesh.p[0, mesh.facets[:, mesh.boundaries[name]]] == pytest.approx(x)


@pytest.mark.parametrize("suffix", ["inp", "msh", "vtk"])
def test_text_is_the_same_in_lots_of_any_size(tmp_path, monkeypatch, suffix):
    for seed in range(4):
        (path := tmp_path / f"a.{suffix}").write_bytes(random_file(suffix, seed))
        whole = fem.read_mesh(path)
        with monkeypatch.context() as patch:
            for module in ("_stream", "abaqus._cards"):
                patch.setattr(f"fem.mesh.io.{module}.LOT_BYTES", 7)
            mesh = fem.read_mesh(path)
        assert (mesh.p.tolist(), mesh.t.tolist()) == (whole.p.tolist(), whole.t.tolist())


def outcome(path):
    """Only what h5py and a text's decoder raise may be passed on as the cause."""
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", UserWarning)
        try:
            assert size(fem.read_mesh(path)) > 0
        except ValueError as error:
            assert str(error).startswith(f"cannot read {path}: ")
            assert isinstance(error.__cause__, UnicodeError | None) or path.suffix == ".med"
            return "refused"
    return "read"


@pytest.mark.slow
@pytest.mark.parametrize("suffix", WRITERS)
def test_damage_gives_a_mesh_or_our_own_error(tmp_path, suffix, seeds=6, count=30):
    outcomes = set()
    for seed in range(seeds):
        for data in damaged_copies(random_file(suffix, seed), count, seed):
            (path := tmp_path / f"a.{suffix}").write_bytes(data)
            outcomes.add(outcome(path))
    assert "refused" in outcomes


@pytest.mark.parametrize(
    "path", sorted(Path(__file__).parent.glob("fuzzed/*")), ids=lambda p: p.name
)
def test_what_the_fuzzer_found(path):
    assert outcome(path) in ("read", "refused")
