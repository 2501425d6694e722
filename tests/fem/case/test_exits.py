"""Case files that are too large or too deep, and streams that cannot take the output."""

import io
import os
import sys

import pytest

from fem.case._cli import main

CASE = """
[mesh]
box = [2.0, 1.0]
cells = 2
levels = 1
[physics]
kind = "darcy"
[boundary."\u4e0a\u6e38"]
where = {x = "min"}
pressure = 1.0
[boundary.right]
pressure = 0.0
[field]
median = 3.0
log_std = 0.5
covariance = "matern"
length = 100.0
terms = 1
[failure]
quantity = "outflow"
boundary = "right"
above = 2.0
[run]
method = "monte_carlo"
rel_tol = 0.5
seed = 1
"""


@pytest.fixture
def case(tmp_path):
    (tmp_path / "case.toml").write_text(CASE, encoding="utf-8")
    return tmp_path / "case.toml"


@pytest.mark.parametrize("depth", [60, 5000])
@pytest.mark.parametrize(
    "nested",
    [
        lambda n: "a = " + "[" * n + "]" * n,
        lambda n: "a = " + "{a = " * n + "1" + "}" * n,
        lambda n: "a." * n + "a = 1",
        lambda n: "[" + '"a" . ' * n + "a]",
    ],
)
def test_a_deep_case_is_bad_input(case, capsys, nested, depth):
    case.write_text(nested(depth))
    assert main(["check", str(case)]) == 2
    assert "nested over 50 deep" in capsys.readouterr().err


def test_a_large_case_is_bad_input(case, capsys):
    case.write_text("#" * 1_000_001)
    assert main(["check", str(case)]) == 2
    assert "over 1 MB" in capsys.readouterr().err


def test_a_name_that_the_stream_cannot_hold_is_escaped(case, monkeypatch):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(raw := io.BytesIO(), "cp1252"))
    assert main(["check", str(case)]) == 0
    assert rb"\u4e0a\u6e38" in raw.getvalue()


@pytest.mark.parametrize(("stream", "status"), [("stdout", 141), ("stderr", 2)])
def test_a_closed_pipe_is_no_bad_input_and_hides_none(case, monkeypatch, capsys, stream, status):
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "w") as pipe, monkeypatch.context() as patch:
        patch.setattr(sys, stream, pipe)
        assert main(["check", str(case) + "x" * (stream == "stderr")]) == status
    assert capsys.readouterr() == ("", "")
