"""The CalculiX example, killed at random moments and restarted. It needs `ccx`, and POSIX.

python examples/benchmarks/killed_calculix.py [--kills 8]
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from study import print_row

CASE = Path(__file__).parents[1] / "calculix/calculix.toml"
MLSUS = [sys.executable, "-c", "from fem.case._cli import main; main()"]


def is_alive(pid):
    try:
        os.kill(pid, 0)
    except ProcessLookupError:
        return False
    return True


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--kills", type=int, default=8)
    kills = parser.parse_args().kills
    with tempfile.TemporaryDirectory() as scratch:
        # A script in front of the program notes each call, with its own and its warden's process.
        log, script, calls = (Path(scratch, name) for name in ("log", "ccx", "calls"))
        script.write_text(f'#!/bin/sh\necho $$ $PPID >> "{log}"\nexec "{shutil.which("ccx")}" "$@"')
        script.chmod(0o755)
        calls.mkdir()
        places = {"PATH": scratch + os.pathsep + os.environ["PATH"], "TMPDIR": str(calls)}

        def start(*flags):
            command = [*MLSUS, "run", CASE, "--json", *flags]
            pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
            return subprocess.Popen(command, env=os.environ | places, **pipes)

        def started():
            return log.read_text().splitlines()

        whole, left = json.loads(start().communicate()[0]), 0
        log.write_text("")
        resumed, rng = ("--checkpoint", Path(scratch, "run.db")), np.random.default_rng(0)
        for more in rng.integers(1, sum(whole["calls"]) // kills, kills):
            moment = len(started()) + more
            with start(*resumed) as run:
                while len(started()) < moment and run.poll() is None:
                    time.sleep(0.01)
                time.sleep(rng.uniform(0, 0.05))
                run.kill()
            time.sleep(3)
            left += sum(is_alive(int(pid)) for line in started()[-4:] for pid in line.split())
        same = json.loads(start(*resumed).communicate()[0]) == whole
        print_row("kills", "same result", "calls", "more", "processes left", "folders", head=True)
        more = len(started()) - sum(whole["calls"])
        print_row(kills, same, sum(whole["calls"]), more, left, len(list(calls.iterdir())))
        print(f"P = {whole['probability']:.3g}, in {whole['interval']}")


if __name__ == "__main__":
    main()
