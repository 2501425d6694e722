import subprocess
import sys


def test_importing_mlsus_stays_light():
    heavy = {"numba", "matplotlib", "skfem", "fem", "scipy.stats"}
    code = f"import sys, mlsus; print(sorted({heavy} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
