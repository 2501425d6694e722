"""Result files. Those in `data` have format 1, or that of their folder, and must load for ever."""

import json
import os
import warnings
from dataclasses import fields
from functools import cache
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import stats

import mlsus
from mlsus import LimitState, problems

DATA = Path(__file__).parent / "data"
LOAD = LimitState(lambda x: 15 - x[:, 0], [stats.norm(10, 2)])
ROUGH = {"rel_tol": 0.3, "seed": 1}
KINDS = {
    "monte_carlo": lambda: mlsus.monte_carlo(problems.linear(2, 1.0), **ROUGH),
    "subset": lambda: mlsus.subset_simulation(LOAD, **ROUGH),
    "multilevel": lambda: mlsus.multilevel_subset_simulation(problems.toy(), **ROUGH),
    "multicanonical": lambda: mlsus.multicanonical(LOAD, **ROUGH),
    "importance": lambda: mlsus.importance_sampling(LOAD, **ROUGH),
    "not_reached": lambda: mlsus.subset_simulation(LimitState(lambda z: 1 + z**2, 1), **ROUGH),
    "form": lambda: mlsus.form(problems.two_discs()),
    "form_not_converged": lambda: mlsus.form(LimitState(lambda z: 1 + z**2, 1)),
    "monotone": lambda: mlsus.monotone_bounds(LOAD, [-1], strategy="uniform", **ROUGH),
}


@cache
def made(kind):
    with warnings.catch_warnings(action="ignore", category=mlsus.AccuracyWarning):
        return KINDS[kind]()


def opened(path):
    with np.load(path) as archive:
        arrays = dict(archive)
    return json.loads(arrays.pop("header").tobytes()), arrays


def rewrite(path, **changes):
    header, arrays = opened(path)
    with path.open("wb") as file:
        np.savez(file, header=np.frombuffer(json.dumps(header | changes).encode(), "u1"), **arrays)


@pytest.fixture
def path(tmp_path):
    made("form").save(tmp_path / "result")
    return tmp_path / "result"


@pytest.mark.parametrize("kind", KINDS)
def test_round_trip(kind, path):
    result = made(kind)
    result.save(path)
    loaded = mlsus.load(path)
    assert loaded == result and str(loaded) == str(result)
    for member in fields(result):
        first, second = getattr(result, member.name), getattr(loaded, member.name)
        if member.name == "_curve" and first is not None:
            first, second = vars(first), vars(second)
        np.testing.assert_equal(second, first)
    assert not loaded.failure_samples.flags.writeable


@pytest.mark.parametrize("kind", [*KINDS, "format_2/lines", "format_2/system", "format_3/stages"])
def test_stored_files_load_whole(kind):
    header, arrays = opened(DATA / f"{kind}.npz")
    result = mlsus.load(DATA / f"{kind}.npz")
    assert header["version"] == (int(kind[len("format_")]) if "/" in kind else 1)
    for name, stored in header["result"].items():
        assert json.dumps(getattr(result, name), default=vars) == json.dumps(stored)
    for name, array in (arrays | {k: arrays[twin] for k, twin in header["copies"].items()}).items():
        owner = result._curve if name.startswith("curve_") else result
        np.testing.assert_array_equal(getattr(owner, name.removeprefix("curve_")), array)
    assert result.method in str(result) and result.method in result._repr_html_()
    figure = result.plot()
    plt.close(figure)
    assert result.method in figure.get_suptitle()


def test_the_stored_names_and_sensitivities():
    lines, system = (mlsus.load(DATA / f"format_2/{kind}.npz") for kind in ("lines", "system"))
    assert lines.input_columns["limit"] == (20, 21) and lines.first_level is not None
    assert lines.sensitivities["permeability"]["log_std"].slope > 0
    assert system.sensitivities["load"]["mean"].slope > 0 and len(system.criteria) == 2


def test_the_stored_samples_of_the_stages():
    result = mlsus.load(DATA / "format_3/stages.npz")
    assert len(result.stage_samples) == len(result.stages) > 1
    assert result.stage_samples[0].values == pytest.approx(
        15 - result.stage_samples[0].inputs[:, 0]
    )


def test_the_stored_sample_has_every_member_of_the_current_format(path):
    stored, fresh = opened(DATA / "format_3/stages.npz"), opened(path)
    members = [
        {*header["result"], *header["arrays"], *header["copies"]} for header, _ in (stored, fresh)
    ]
    assert members[1] <= members[0] or fresh[0]["version"] > stored[0]["version"]


def test_a_new_member_needs_a_new_format_version(path):
    """An older release would call a file with a member unknown to it damaged, not newer."""
    (old, old_arrays), (new, arrays) = opened(DATA / "form.npz"), opened(path)
    same = (old["result"].keys(), old_arrays.keys()) == (new["result"].keys(), arrays.keys())
    assert same or new["version"] > old["version"]


@pytest.mark.parametrize(("kind", "twice"), [("monte_carlo", False), ("subset", True)])
def test_equal_samples_are_stored_once(kind, twice, path):
    made(kind).save(path)
    assert ("standard_failure_samples" in opened(path)[1]) == twice


@pytest.mark.parametrize("error", [OSError(28, "No space left on device"), KeyboardInterrupt()])
def test_a_failed_write_leaves_the_old_file(error, path, monkeypatch):
    def fail(descriptor):
        raise error

    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(type(error)):
        made("subset").save(path)
    assert mlsus.load(path) == made("form") and list(path.parent.iterdir()) == [path]


def test_bad_paths(tmp_path):
    with pytest.raises(FileNotFoundError, match="choose another path"):
        made("form").save(tmp_path / "missing" / "result")
    with pytest.raises(FileNotFoundError):
        mlsus.load(tmp_path / "missing")


def test_truncated_and_foreign_files(path):
    whole = path.read_bytes()
    rewrite(path, format="other")
    for contents in [path.read_bytes(), b"text", *(whole[:n] for n in range(0, len(whole), 50))]:
        path.write_bytes(contents)
        with pytest.raises(ValueError, match="not a whole mlsus result"):
            mlsus.load(path)


def test_a_changed_byte_never_changes_the_result(path):
    whole = path.read_bytes()
    for at in range(0, len(whole), 2):
        path.write_bytes(whole[:at] + bytes([whole[at] ^ 0x41]) + whole[at + 1 :])
        try:
            assert mlsus.load(path) == made("form")
        except ValueError as error:
            assert "not a whole mlsus result" in str(error)


def test_newer_files(path):
    rewrite(path, version=99)
    with pytest.raises(ValueError, match=r"version 99.*upgrade mlsus"):
        mlsus.load(path)
