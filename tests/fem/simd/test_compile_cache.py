import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import fem

PROBE = """
import numpy, fem
from fem.fields._series import rescale
from fem.simd._blocks import vectors
out = vectors(1, 1)
out[:] = 0
rescale(numpy.zeros(1), numpy.ones(1), True, out, 0)
print(fem.__file__, out[0, 0, 0], len(rescale.stats.cache_hits), sep="\\n")
"""


@pytest.mark.slow
def test_editing_compiled_code_in_another_folder_renews_the_cache(tmp_path):
    copy = tmp_path / "fem"
    shutil.copytree(Path(fem.__file__).parent, copy, ignore=shutil.ignore_patterns("__pycache__"))

    def exp_of_zero_and_cache_hits():
        paths = os.pathsep.join([str(tmp_path), str(Path(fem.__file__).parents[1])])
        settings = os.environ | {"PYTHONPATH": paths, "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        command = [sys.executable, "-c", PROBE]
        printed = subprocess.check_output(command, cwd=tmp_path, env=settings, text=True)
        source, value, hits = printed.splitlines()
        assert Path(source).parent.samefile(copy)
        return float(value), int(hits)

    assert exp_of_zero_and_cache_hits() == (1, 0)
    assert exp_of_zero_and_cache_hits() == (1, 1)
    # The kernel lies in `fields`, and inlines this file of `simd`.
    part = copy / "simd" / "_exponential.py"
    part.write_text(part.read_text().replace("1 / math.factorial", "2.0 / math.factorial"))
    assert exp_of_zero_and_cache_hits() == (2, 0)
