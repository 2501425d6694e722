"""The number that a case reads from a program's output."""

import re
from pathlib import PurePath

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fem.case.text._printed import ERRORS, Printed

NARROW, WIDE = r"u = ([-\d.]+)", r"u = +(\S+)"


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    folder = tmp_path_factory.mktemp("call")

    def read(pattern, stdout, stderr=""):
        (folder / "stdout.txt").write_text(stdout, "utf-8")
        (folder / "stderr.txt").write_text(stderr)
        compiled = (re.compile(own, re.MULTILINE) for own in (pattern, ERRORS))
        return Printed("failure", PurePath("stdout.txt"), *compiled, usual_size=3.0)(folder)

    return read


@pytest.mark.parametrize(
    ("pattern", "text", "value"),
    [
        (NARROW, "u = 1.25D+02", 125),
        (NARROW, "u = 1.25E+02 m", 125),
        (NARROW, "u = 0.125E 03", 125),
        (NARROW, "u = 1.25q2", 125),
        (NARROW, "u = 0.125-100", 0.125e-100),
        (NARROW, "u = 1.25.", None),
        (r"u = (\d+)", "u = 12.5", 12.5),
        (r"u.*(\d\.\d+)", "u = 125.5", 125.5),
        (r"u\D*([\d.]+)", "u = -1.5", -1.5),
        (r"u\D*([\d.]+)", "u = \u22121.5", -1.5),
        (r"u = -?([\d.]+)", "u = -1.5", 1.5),
        (r"^(.{5})", "12.5013.75", 12.5),
        (r"^.{5}(.{5})", "12.5013.75", 13.75),
        (r"^.{5}(.{6})", "1.250-3.400", -3.4),
        (r"^\d+,([\d.]+)", "7,1.5,2.5", 1.5),
        (NARROW, "u = NaN\nERROR: step cut back\nu = 2", 2),
        (r"u = (\S+) at node 5", "u = 1 at node 5\nu = NaN at node 6", 1),
        (r"stress +([\d.]+)", "stress 1.5\nstress analysis complete\n" + "*" * 40, 1.5),
        (NARROW, "u = 1\n0 errors\nL2 error: 1e-3\nerror in energy = 0.1\nNo error.\ninfo", 1),
    ],
)
def test_a_number_is_read_whole(read, pattern, text, value):
    if value is None:
        with pytest.raises(ValueError, match="holds no number"):
            read(pattern, text)
    else:
        assert read(pattern, text) == value


@settings(derandomize=True, max_examples=100, deadline=None, database=None)
@given(
    st.floats(-50, 50),
    st.sampled_from(["{!r}", "{:.3f}", "{:+.5e}", "{:.4E}", "{:g}"]),
    st.sampled_from([r"[-+\d.]+", r"\S+", r"[-+]?\d+", r"[-+]?\d+\.?\d?", r"[-+\d.eE]+"]),
    st.booleans(),
)
def test_no_pattern_cuts_a_number_short(read, value, form, group, is_double):
    text = form.format(value)
    printed = text.replace("E", "D") if is_double else text
    assert read(f"u = ({group})", f"u = 7.0\nu = {printed} mm\ndone\n") == float(text)


@pytest.mark.parametrize("pattern", [NARROW, WIDE, r"(?<=u = )([\d.]+)", r"^u\s*=\s*([\d.]+)$"])
@pytest.mark.parametrize(
    "last",
    [
        *(f"u = {word}" for word in ["NaN", "-nan(ind)", "*******", "Infinity", "-1.#IND", "n/a"]),
        "u = 9999",
        "ERROR: matrix is singular",
        " *ERROR in e_c3d: nonpositive jacobian",
        "Fortran runtime error: End of file",
        "The solution diverged",
        "NaN",
    ],
)
def test_an_earlier_report_never_stands_in_for_the_last(read, pattern, last):
    with pytest.raises(ValueError, match=r"last report|reported|mark for no value"):
        read(pattern, f"u = 1.0\n{last}\n")


@pytest.mark.parametrize(
    ("pattern", "stdout", "stderr", "words"),
    [
        (r"u = ([\d.]+)", "u = 1.0\nu = -2.0", "", "'u = -2.0', does not match"),
        (NARROW, "u = 1.0\nu =", "", "does not match"),
        (r"^ +\d+ +([-\d.]+)$", "  1  0.5\n  2  ******\n", "", "does not match"),
        (r"step \d+: ([\d.]+) m", "step 9: 0.5 m\nstep 10: nan m", "", "does not match"),
        (NARROW, "u = 1,25", "", "a comma may cut"),
        (NARROW, "u = 1,250.5", "", "a comma may cut"),
        (WIDE, "u = 1_000", "", "holds no number"),
        (NARROW, "u = 1.0", "Traceback (most recent call last):", "set failure.errors"),
    ],
)
def test_what_cannot_be_read_is_named(read, pattern, stdout, stderr, words):
    with pytest.raises(ValueError, match=words):
        read(pattern, stdout, stderr)
