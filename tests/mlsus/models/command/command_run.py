"""A run around program.sh, to be killed or interrupted: command_run.py FOLDER WORKERS SECONDS."""

import signal
import sys
import time
from pathlib import Path

from scipy import stats

import mlsus

OPTIONS = {"rel_tol": 0.3, "seed": 2, "wide_search": False}

if __name__ == "__main__":
    folder, workers, seconds = Path(sys.argv[1]), int(sys.argv[2]), sys.argv[3]
    (folder / "input").write_text("{{load}}")
    model = mlsus.CommandModel(
        ["sh", Path(__file__).with_name("program.sh"), folder / "started", seconds],
        {"load": stats.norm()},
        templates=[folder / "input"],
        read=lambda call: 3 - float((call / "stdout.txt").read_text()),
        on_error="failure",
        folder=folder / "calls",
    )
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job inherits none
    try:
        result = mlsus.active_learning(
            model, workers=workers, checkpoint=folder / "run.db", **OPTIONS
        )
    except KeyboardInterrupt:
        print("interrupted", flush=True)
        time.sleep(600)  # as a notebook lives on
    result.save(folder / "result.npz")
