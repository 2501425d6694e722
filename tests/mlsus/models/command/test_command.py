import os
import pickle
import shutil
import signal
import sys
import tempfile
import warnings
from subprocess import PIPE

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import mlsus
from mlsus.models.command._template import Template, as_field

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="its programs are POSIX scripts")
LOAD, ORIGIN = {"load": stats.norm(10, 4)}, np.zeros((1, 1))


def printed(folder):
    return float((folder / "stdout.txt").read_text())


@pytest.fixture
def script(tmp_path):
    """A model around a shell script, whose first argument is the load."""

    def make(text, **options):
        options = {"read": printed, "folder": tmp_path / "calls"} | options
        return mlsus.CommandModel(["sh", "-c", text, "sh", "{{load}}"], LOAD, **options)

    return make


def kept(tmp_path):
    return list((tmp_path / "calls").iterdir())


def have_ended(*logs):
    psutil = pytest.importorskip("psutil")
    lines = [line for log in logs if log.exists() for line in log.read_text().splitlines()]
    for line in lines:
        try:
            if psutil.Process(int(line.split()[0])).status() != psutil.STATUS_ZOMBIE:
                return False
        except psutil.NoSuchProcess:
            pass
    return bool(lines)


@settings(derandomize=True, max_examples=150, deadline=None, database=None)
@given(st.floats(-1e99, 1e99).filter(lambda x: x == 0 or abs(x) > 1e-99), st.integers(8, 30))
def test_a_field_has_its_width_a_point_and_the_digits_that_fit(value, width):
    field = as_field(value, width)
    assert len(field) == width and "." in field
    # At worst a sign, a digit, the point and an exponent take seven characters.
    assert float(field) == pytest.approx(value, rel=0.51 * 10.0 ** (7 - width), abs=0)
    assert float(as_field(value, 0)) == value and "." in as_field(value, 0)


@pytest.mark.parametrize(
    ("value", "text"),
    [(2.135678e11, "213.57E9"), (-1.234567e-5, "-1.23E-5"), (1.23456e25, "1.235E25"), (0.5, "0.5")],
)
def test_a_narrow_field_wastes_no_character(value, text):
    assert as_field(value, 8).strip() == text and as_field(2.135678e11, 8, True) == "2.14E+11"


def test_a_place_that_makes_a_staircase_is_warned_of():
    def caveats(place, value):
        return mlsus.CommandModel(
            ["echo", place, "{{load}}"], LOAD | {"e": value}, read=printed
        ).caveats

    assert not caveats("{{e:8}}", stats.norm(2.1e11, 1e10)) and not caveats("{{e:8}}", 1 / 3)
    assert "staircase" in caveats("{{e:8E}}", stats.norm(2.1e11, 1e10))[0]
    assert "staircase" in caveats("{{e:8}}", stats.norm(5412345.6, 2))[0]
    assert "cuts -1.23456e-11 to -1.2e-11" in caveats("{{e:8}}", -1.23456e-11)[0]


def test_a_checkpoint_with_fewer_digits_is_kept_and_the_setting_named(tmp_path):
    def run(place):
        inputs, g = {"e": stats.norm(2.1e11, 1e11)}, lambda output, _: output - 2e11
        model = mlsus.CommandModel(["echo", place], inputs, read=printed, g=g)
        with warnings.catch_warnings(action="ignore"):
            return mlsus.monte_carlo(model, max_calls=4, seed=1, checkpoint=tmp_path / "a.db")

    run("{{e:8E}}")
    assert any("{{e:8E}}, restores" in warning for warning in run("{{e:8}}").warnings)


def test_a_whole_number_has_no_point_and_pwd_is_the_calls_folder():
    seen = []
    model = mlsus.CommandModel(
        [sys.executable, "-Sc", "import os; print({{n}}, {{h}}, os.environ['PWD'])"],
        {"n": stats.poisson(5), "h": stats.poisson(5, loc=0.5)},
        read=lambda folder: seen.extend([(folder / "stdout.txt").read_text(), folder]) or 1,
    )
    model.evaluate([[0, 0]])
    assert seen[0] == f"5 5.5 {seen[1]}\n"


@pytest.mark.parametrize("mark", ["-1e30", "1E+30", "-9999", "-999.25", "3.402823e38", "9.999e99"])
def test_a_mark_for_no_value_is_no_value(script, mark):
    with pytest.raises(mlsus.ModelError, match="a mark for no value"):
        script(f"echo {mark}", g=lambda output, _: 5 - output).evaluate(ORIGIN)
    assert script(f"echo {mark}", no_value=()).evaluate(ORIGIN) == float(mark)


def test_marks_can_be_named(script):
    assert script("echo 9999").evaluate(ORIGIN) == 9999
    with pytest.raises(mlsus.ModelError, match="-1, a mark"):
        script("echo -1", no_value=[-1]).evaluate(ORIGIN)


@pytest.mark.filterwarnings("ignore:A call counts")
@pytest.mark.parametrize("status", [129, 137, 153])
def test_a_programs_own_status_is_no_signal(script, status):
    command = [sys.executable, "-Sc", f"raise SystemExit({status})", "{{load}}"]
    own = mlsus.CommandModel(
        command, LOAD, read=printed, on_error="failure", folder=script("")._folder
    )
    assert own.evaluate(ORIGIN) < -1e300
    with pytest.raises(ValueError, match="list it in own_statuses"):
        script(f"exit {status}", on_error="failure").evaluate(ORIGIN)
    assert script(f"exit {status}", on_error="safe", own_statuses=[status]).evaluate(ORIGIN) > 1e300


def test_a_template_changes_nothing_but_its_places():
    content = b"\xe4 {a} $b %s\r\n{{{n}}} {{ x : 9 }}|{{name}}|{{n:3}}"
    values = {"n": 8, "x": -1 / 3, "name": "{{x}} \\1"}
    filled = Template(content, "t", values).filled(values)
    assert filled == b"\xe4 {a} $b %s\r\n{8} -0.333333|{{x}} \\1|  8"


def test_levels_files_stdin_and_g(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "deck").write_text("{{load:12}} {{cells}}")
    (tmp_path / "solver").write_text('#!/bin/sh\ncat; echo " $(cat data/mesh)"')
    (tmp_path / "solver").chmod(0o755)
    for number in "12":
        (tmp_path / number).write_text(number)
    model = mlsus.CommandModel(
        ["./solver"],
        LOAD | {"cells": 4, "strength": stats.norm(100, 1)},
        templates=["deck"],
        files={"data/mesh": "1"},
        levels=[{}, {"values": {"cells": 8}, "files": {"data/mesh": "2"}, "cost": 7}],
        stdin="deck",
        read=lambda folder: np.loadtxt(folder / "stdout.txt"),
        g=lambda output, values: values["strength"] - output @ [1, 1, 10],
        folder="calls",
    )
    monkeypatch.chdir(tmp_path.parent)
    assert (model.names, model.cost(1)) == (("load", "strength"), 7)
    assert model.evaluate([[1, 2]], 0) == 102 - 14 - 4 - 10
    assert model.evaluate([[1, 2]], 1) == 102 - 14 - 8 - 20
    assert kept(tmp_path) == []


def test_a_value_stays_text(tmp_path):
    text, seen = f"$(touch {tmp_path}/made); `x` * 'a b' > c", []
    model = mlsus.CommandModel(
        ["printf", "%s|", "{{text}}", "{{load}}"],
        LOAD | {"text": text},
        read=lambda folder: seen.append((folder / "stdout.txt").read_text()) or 1,
    )
    model.evaluate(ORIGIN)
    assert seen == [f"{text}|10.0|"] and not (tmp_path / "made").exists()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("exit 3", "ended with status 3"),
        ("ulimit -c 0; kill -SEGV $$", "ended by SIGSEGV"),
        ("true", "could not be read .ValueError"),
        ("echo nan; exit", "NaN"),
    ],
)
def test_a_failed_call_keeps_its_folder_and_goes_to_on_error(script, tmp_path, text, cause):
    text = f"echo no convergence >&2; {text}"
    words = rf"(?s){cause}.*at load = 10\..*kept in {tmp_path}.*no convergence"
    with pytest.raises(mlsus.ModelError, match=words):
        script(text).evaluate(ORIGIN)
    with pytest.warns(UserWarning, match=words):
        assert script(text, on_error="failure", g=lambda y, _: max(0, y)).evaluate(ORIGIN) < -1e300
    assert [(f / "stderr.txt").read_text() for f in kept(tmp_path)] == ["no convergence\n"] * 2


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("no-such-solver", "a program or a library that it needs is missing"),
        ("kill -KILL $$", "from outside, by SIGKILL"),
        ("exit 143", "from outside, by SIGTERM"),
        ("echo write: No space left on device; exit 1", "disk full"),
    ],
)
def test_a_fault_of_the_machine_is_no_failure(script, text, cause):
    with pytest.raises(ValueError, match=cause) as caught:
        script(text, on_error="failure").evaluate(ORIGIN)
    assert not isinstance(caught.value, mlsus.ModelError)


def test_a_missing_program_and_a_full_disk_are_no_failures(script, tmp_path, monkeypatch):
    (garbled := tmp_path / "garbled").write_bytes(b"\0\1")
    garbled.chmod(0o755)
    for program, cause in [("no-such-solver", "was not found"), (garbled, "did not start")]:
        model = mlsus.CommandModel([program, "{{load}}"], LOAD, read=printed, on_error="failure")
        with pytest.raises(ValueError, match=cause):
            mlsus.monte_carlo(model, workers=2)
    if os.path.exists("/dev/full"):
        monkeypatch.setattr(tempfile, "TemporaryFile", lambda dir: open("/dev/full", "wb"))  # noqa: SIM115
        with pytest.raises(ValueError, match=r"No space left.*free some space"):
            script("echo 1", on_error="safe").evaluate(ORIGIN)


def test_the_wide_search_does_not_swallow_a_fault_of_the_set_up(script):
    model = script("case $1 in 10.0) echo 1;; *) exit 127;; esac")
    with pytest.raises(ValueError, match="status 127"):
        mlsus.active_learning(model, seed=1)


def test_mistakes_are_named_before_anything_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    decks = {"typo": "a\n{{Load}}", "wide": "{{load:.3e}}", "none": "a", "narrow": "{{load:4}}"}
    for name, text in decks.items():
        (tmp_path / name).write_text(text)
    (tmp_path / "utf16").write_text("{{load}}", "utf-16")
    for options, cause in [
        ({"templates": ["typo"]}, r"typo, line 2, has the place \{\{Load\}\}.*mean 'load'"),
        ({"templates": ["wide"]}, "width must be a whole number"),
        ({"templates": ["utf16"]}, "save it as UTF-8"),
        ({"templates": ["narrow"]}, "does not fit into 4 characters"),
        ({"templates": ["absent"]}, "there is no file"),
        ({"templates": {"../out": "none"}}, "inside the call's folder"),
        ({"files": {"stdout.txt": "none"}}, "is taken"),
        ({"inputs": LOAD | {"span": stats.norm()}}, "'span' has no place"),
        ({"inputs": [stats.norm()]}, "dictionary by name"),
        ({"inputs": {"load": 3}}, "no distribution"),
        ({"command": "solver {{load}}"}, "no shell splits it"),
        ({"levels": [{"mesh": "a"}]}, "any of command, templates"),
        ({"levels": [{"values": {"load": 1}}]}, "is a random input"),
        ({"levels": [{"cost": 0}]}, "positive finite"),
        ({"stdin": "none"}, "stdin must name"),
        ({"timeout": -1}, "timeout must be"),
        ({"read": "stdout.txt"}, "read must be a function"),
    ]:
        usual = {"command": ["touch", tmp_path / "{{load}}"], "inputs": LOAD, "read": printed}
        with pytest.raises((TypeError, ValueError, OSError), match=cause):
            mlsus.CommandModel(**usual | options).evaluate(ORIGIN)
    assert not (tmp_path / "10.0").exists()


@pytest.mark.parametrize("end", ["wait", "echo 1"])
def test_no_child_outlives_its_call(script, tmp_path, end):
    log = tmp_path / "pids"
    apart = "setsid" if sys.platform == "linux" and shutil.which("setsid") else ""
    text = f"sleep 600 & echo $! > {log}; {apart} sleep 600 & echo $! >> {log}; {end}"
    if end == "wait":
        with pytest.raises(mlsus.ModelError, match="timeout of 1 s"):
            script(text, timeout=1).evaluate(ORIGIN)
    else:
        assert script(text).evaluate(ORIGIN) == 1
    assert have_ended(log)


def test_it_travels_to_other_processes_with_its_templates(tmp_path):
    (tmp_path / "deck").write_text("{{load}}")
    model = mlsus.CommandModel(["cat", "deck"], LOAD, templates=tmp_path / "deck", read=printed)
    (tmp_path / "deck").unlink()
    assert pickle.loads(pickle.dumps(model)).evaluate([[0.5]]) == 12


def test_on_dask_it_gives_the_result_of_the_function(script):
    distributed = pytest.importorskip("distributed")
    options = {"max_calls": 12, "rel_tol": None, "seed": 1}
    cluster = {"processes": False, "n_workers": 2, "dashboard_address": "127.0.0.1:0"}
    cluster |= {
        "host": "127.0.0.1",
        "protocol": "tcp://",
        "worker_dashboard_address": "127.0.0.1:0",
    }
    with warnings.catch_warnings(action="ignore"), distributed.Client(**cluster) as client:
        model = script("echo $1", g=lambda output, _: 10 - output)
        twin = mlsus.LimitState(lambda x: 10 - x[:, 0], [LOAD["load"]])
        found = mlsus.monte_carlo(model, executor=client, **options)
        assert found.probability == mlsus.monte_carlo(twin, **options).probability > 0


def started(folder):
    log = folder / "started"
    return len(log.read_text().splitlines()) if log.exists() else 0


@pytest.mark.slow
@pytest.mark.parametrize("workers", [1, 2])
def test_ctrl_c_ends_the_programs_though_python_lives_on(tmp_path, launch, wait_until, workers):
    run = launch("command_run.py", tmp_path, workers, 600, stdout=PIPE, start_new_session=True)
    wait_until((tmp_path / "started.children").exists)
    os.killpg(run.pid, signal.SIGINT)  # as a terminal does
    assert run.stdout.readline() == "interrupted\n"
    assert have_ended(tmp_path / "started", tmp_path / "started.children")
    wait_until(lambda: kept(tmp_path) == [])


@pytest.mark.slow
def test_a_killed_run_leaves_no_program_and_no_folder(tmp_path, launch, wait_until):
    run = launch("command_run.py", tmp_path, 1, 600)
    wait_until((tmp_path / "started.children").exists)
    run.kill()
    wait_until(lambda: kept(tmp_path) == [])
    assert have_ended(tmp_path / "started", tmp_path / "started.children")


@pytest.mark.slow
def test_kills_cost_only_the_calls_in_flight(tmp_path, launch, wait_until):
    workers, moments = 2, np.sort(np.random.default_rng(1).choice(40, 2, replace=False)) + 1
    for moment in moments:
        run = launch("command_run.py", tmp_path, workers, 0.02)
        least = max(moment, started(tmp_path) + 1)
        wait_until(lambda least=least: started(tmp_path) >= least)
        run.kill()
        assert run.wait() == -signal.SIGKILL
        wait_until(lambda: have_ended(tmp_path / "started", tmp_path / "started.children"))
    assert launch("command_run.py", tmp_path, workers, 0).wait() == 0
    twin = mlsus.LimitState(lambda x: 3 - x[:, 0], [stats.norm()])
    whole = mlsus.active_learning(twin, rel_tol=0.3, seed=2, wide_search=False)
    result = mlsus.load(tmp_path / "result.npz")
    assert (result.probability, result.interval) == (whole.probability, whole.interval)
    # Each restart also solves one stored sample, to know the model again.
    assert 0 <= started(tmp_path) - sum(whole.calls) <= len(moments) * (workers + 1)
