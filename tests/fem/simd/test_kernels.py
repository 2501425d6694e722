import json
import os
import platform
import re
import runpy
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest

import fem
from fem.simd import _jit
from fem.simd._exponential import exp
from fem.simd._lanes import LANES, load, store


@numba.njit
def exponentiate(x):
    for index in range(x.size // LANES):
        store(x, index, exp(load(x, index)))


def test_exponential_is_accurate_over_the_whole_range():
    special = [0.0, -np.inf, np.inf, np.nan, 709.7, 709.8, -1e300, 1e300]
    x = np.concatenate([special, np.linspace(-760, 720, 80_000), np.linspace(-2, 2, 8000)])
    with np.errstate(over="ignore"):
        expected = np.exp(x)
    exponentiate(x)
    np.testing.assert_allclose(x, expected, rtol=2 * np.finfo(float).eps, atol=5e-324)


@pytest.mark.parametrize("terminal", [True, False])
def test_compiling_is_announced_once_and_only_on_a_terminal(terminal, monkeypatch, capsys):
    monkeypatch.setattr(_jit._notice, "shown", False)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    numba.njit(lambda: 0)()
    assert capsys.readouterr().err == ""  # a user's own function is not ours to announce
    for _ in range(2):
        numba.njit(_function_of_fem())()
    assert capsys.readouterr().err.count("Compiling the solver") == terminal


def test_kernel_runs_where_no_cache_can_be_written(monkeypatch):
    monkeypatch.setattr(numba.core.caching.CacheImpl, "_locator_classes", [])
    monkeypatch.setattr(_jit._notice, "remark", "")
    assert _jit.kernel(lambda: 1)() == 1
    assert "NUMBA_CACHE_DIR" in _jit._notice.remark


def test_cache_is_named_after_every_file_of_compiled_code(tmp_path):
    digests = []
    (folder := tmp_path / "solvers" / "frontal").mkdir(parents=True)
    for part, other in [("1", "1"), ("1", "2"), ("2", "2")]:
        (folder / "_part.py").write_text(f"from ...simd._jit import inlined\nx = {part}")
        (tmp_path / "_other.py").write_text(f"x = {other}")
        digests.append(_jit._source_digest.__wrapped__(tmp_path))
    assert digests[0] == digests[1] != digests[2]
    own = _jit._source_digest(Path(fem.__file__).parent)
    assert own in _jit.kernel(_function_of_fem())._cache._impl.filename_base


def test_every_kernel_aligns_its_stack():
    compiled = _jit.kernel(lambda: 1)
    compiled._cache = numba.core.caching.NullCache()  # cached code cannot be inspected
    assert compiled() == 1
    assert re.search(r"alloca <\d x double>, align 64", *compiled.inspect_llvm().values())


def _function_of_fem():
    def one():
        return 1

    one.__module__ = "fem._example"
    return one


PORTABLE_RUN = """
import json, numpy, fem
from fem.solvers.frontal._multifrontal import _sweep
values = fem.darcy_benchmark().evaluate(numpy.linspace(-1, 1, 5 * 255).reshape(5, 255), 2)
print(json.dumps([values.tolist(), *_sweep.inspect_asm().values()]))
"""


@pytest.mark.slow
def test_processor_without_extensions_gets_vector_code_and_equal_values(tmp_path):
    settings = os.environ | {"NUMBA_CPU_NAME": "generic", "NUMBA_CACHE_DIR": str(tmp_path)}
    command = [sys.executable, "-c", PORTABLE_RUN]
    run = subprocess.run(command, env=settings, capture_output=True, text=True, check=True)
    values, assembly = json.loads(run.stdout)
    expected = fem.darcy_benchmark().evaluate(np.linspace(-1, 1, 5 * 255).reshape(5, 255), 2)
    np.testing.assert_allclose(values, expected, rtol=0, atol=1e-12)
    assert run.stderr == ""
    if platform.machine() in ("x86_64", "AMD64"):
        assert "mulpd" in assembly
        assert not re.search("mulsd|[yz]mm", assembly)


def test_benchmark_prints_a_row_for_each_level(monkeypatch, capsys):
    script = Path(__file__).parents[3] / "examples" / "benchmarks" / "solver_speed.py"
    monkeypatch.setattr(sys, "argv", [str(script), "--levels", "2", "--rounds", "1"])
    runpy.run_path(str(script), run_name="__main__")
    assert re.findall(r"^\| (\d+) \|", capsys.readouterr().out, re.MULTILINE) == ["4", "8"]
