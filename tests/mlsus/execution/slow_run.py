"""A run to be killed or interrupted: slow_run.py FOLDER WORKERS SECONDS [LARGEST_FILE]."""

import os
import signal
import sys
import time
import warnings
from pathlib import Path

import mlsus

folder, workers, seconds = Path(sys.argv[1]), sys.argv[2], float(sys.argv[3])


def g(x):
    with open(folder / "started", "a") as log:
        log.write(f"{os.getpid()} {x[0]}\n")
    time.sleep(seconds)
    return 1.0 - x[0]


signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job inherits none
if len(sys.argv) > 4:
    import resource

    resource.setrlimit(resource.RLIMIT_FSIZE, (int(sys.argv[4]),) * 2)
model = mlsus.LimitState(g, 2, vectorized=False)
model.releases_gil = workers == "threads"
warnings.simplefilter("ignore", mlsus.AccuracyWarning)
mlsus.subset_simulation(
    model,
    max_calls=300,
    seed=5,
    workers=2 if workers == "threads" else int(workers),
    checkpoint=folder / "run.db",
)
