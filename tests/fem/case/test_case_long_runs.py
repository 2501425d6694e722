"""Workers, a checkpoint, a Dask cluster and Ctrl-C, through the command line."""

import json
import re
import socket
import sys
import threading
from functools import wraps
from importlib import resources

import pytest

import fem
from fem.case import _cluster
from fem.case._cli import main

TEMPLATES = resources.files("fem.case") / "templates"
# The case that `mlsus init` writes, on a coarser mesh. It ends within [run].
TEMPLATE = (TEMPLATES / "darcy.toml").read_text()
CASE = TEMPLATE.replace("cells = 8", "cells = 4").replace("rel_tol = 0.1", "rel_tol = 0.4")


@pytest.fixture
def command(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "cases").mkdir()

    def call(text, *flags):
        (tmp_path / "cases/case.toml").write_text(text)
        return main(["run", "cases/case.toml", "--json", *flags]), *capsys.readouterr()

    return call


@pytest.fixture
def serial(command):
    status, out, _ = outcome = command(CASE)
    assert status == 0 and json.loads(out)["probability"] > 0
    return outcome


@pytest.fixture
def solves(serial, monkeypatch):
    """Counts this process's solves, and presses Ctrl-C after `allowed` of them."""

    class Solves:
        count, allowed, threads = 0, float("inf"), frozenset()

    def counted(solve):
        @wraps(solve)
        def call(model, z, level):
            if Solves.count >= Solves.allowed:
                raise KeyboardInterrupt
            Solves.count += len(z)
            Solves.threads |= {threading.get_ident()}
            return solve(model, z, level)

        return call

    for name in ("evaluate", "_gradient"):
        monkeypatch.setattr(fem.LinearModel, name, counted(getattr(fem.LinearModel, name)))
    return Solves


def test_workers_share_the_solves_and_change_nothing(command, serial, solves):
    assert command(CASE + "workers = 2") == serial
    assert len(solves.threads) > 1


@pytest.mark.parametrize(
    ("key", "flags", "path"),
    [("run.db", [], "cases/run.db"), ("unused.db", ["--checkpoint", "run.db"], "run.db")],
)
def test_ctrl_c_says_how_to_carry_on(command, serial, solves, tmp_path, key, flags, path):
    case, calls = CASE + f'checkpoint = "{key}"', json.loads(serial[1])["calls"]
    solves.allowed = sum(calls) // 3
    status, out, err = command(case, *flags)
    assert (status, out) == (130, "")
    assert re.search(r"run\.db; run the same call or command again", err)
    assert list(tmp_path.rglob("*.db")) == [tmp_path / path]
    solves.allowed = sum(calls) + len(calls)  # one more a level, to know the model again
    assert command(case, *flags) == serial


def test_ctrl_c_without_a_checkpoint_names_the_flag(command, solves):
    solves.allowed = 1
    status, _, err = command(CASE)
    assert status == 130 and "--checkpoint FILE" in err


def test_the_checkpoint_of_another_case_is_refused_and_kept(command, tmp_path):
    assert command(CASE, "--checkpoint", "run.db")[0] == 0
    before = (tmp_path / "run.db").read_bytes()
    for old, new, cause in [
        ("> 2.5", "> 2.6", "different model"),
        ("log_std = 0.5", "log_std = 0.51", "different model"),
        ("levels = 4", "levels = 3", "different model"),
        ("seed = 1", "seed = 2", "seed 1, not 2"),
    ]:
        status, out, err = command(CASE.replace(old, new), "--checkpoint", "run.db")
        assert (status, out) == (2, "") and cause in err
    assert (tmp_path / "run.db").read_bytes() == before


def test_a_cluster_solves_and_changes_nothing(command, serial, solves):
    distributed = pytest.importorskip("distributed")
    local = dict.fromkeys(["dashboard_address", "worker_dashboard_address"], "127.0.0.1:0")
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=1, processes=False, host="tcp://127.0.0.1", **local
    ) as cluster:
        flags = "--scheduler", cluster.scheduler_address
        assert command(CASE + "workers = 2", *flags)[:2] == serial[:2]
    assert len(solves.threads) == 1 and threading.get_ident() not in solves.threads


def test_a_scheduler_that_is_not_there(command, serial, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(_cluster, "_PATIENCE", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        case = CASE + f'scheduler = "tcp://127.0.0.1:{deaf.getsockname()[1]}"'
        status, out, err = command(case)
        assert (status, out) == (2, "") and "cannot reach a Dask scheduler at tcp://" in err
        assert command(case, "--workers", "1") == serial
        monkeypatch.setitem(sys.modules, "distributed", None)
        status, _, err = command(case)
        assert status == 2 and 'pip install "mlsus[dask]"' in err


@pytest.mark.parametrize("kind", ["darcy", "elasticity"])
@pytest.mark.parametrize("left_out", ["workers", "scheduler"])
def test_the_run_keys_that_init_suggests_are_valid(tmp_path, kind, left_out):
    head, keys = (TEMPLATES / f"{kind}.toml").read_text().split("[run]")
    keys, count = re.subn(rf"^# (?!{left_out})", "", keys, flags=re.M)
    (tmp_path / "case.toml").write_text(f"{head}[run]{keys}")
    assert count == 4 and main(["check", str(tmp_path / "case.toml")]) == 0
    assert not (tmp_path / "case.db").exists()


def test_the_wide_search_can_be_turned_off(command, serial):
    assert json.loads(serial[1])["wide_search"]["samples"] > 0
    for case, flags in [(CASE + "wide_search = false", []), (CASE, ["--wide-search", "false"])]:
        assert json.loads(command(case, *flags)[1])["wide_search"]["skipped"] == "turned off"
    status, _, err = command(CASE, "--wide-search", "maybe")
    assert status == 2 and "--wide-search must be true or false" in err
