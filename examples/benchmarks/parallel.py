"""The figures of docs/long-runs.md: python examples/benchmarks/parallel.py [PART ...]

The parts are darcy, sleep, tasks, widths and kills. `darcy` needs two idle cores.
"""

import argparse
import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np

import mlsus

SLEEP, SLEEP_CALLS, SLEEP_WORKERS = 0.05, 10_000, 16
KILLS, KILL_SLEEP, KILL_CALLS = 20, 0.01, 2000

estimate = mlsus.multilevel_subset_simulation
warnings.simplefilter("ignore", mlsus.AccuracyWarning)


def timed(model, **options):
    """The result, and the seconds on the clock, of all threads, and of the calling thread."""
    clocks = time.perf_counter, time.process_time, time.thread_time
    start = np.array([clock() for clock in clocks])
    result = estimate(model, seed=1, **options)
    return result, np.array([clock() for clock in clocks]) - start


class Watched:
    """Notes each batch's level, its size, and the CPU seconds of the model."""

    def __init__(self, model):
        self.model, self.batches = model, []

    def __getattr__(self, name):
        return getattr(self.model, name)

    def evaluate(self, z, level):
        start = time.thread_time()
        values = self.model.evaluate(z, level)
        self.batches.append((level, len(z), time.thread_time() - start))
        return values


def darcy_model():
    import fem

    model = fem.darcy_benchmark()
    for level in range(model.levels):
        model.evaluate(np.zeros((1, model.dim)), level)
    return model


def two_copies(model):
    """The most that two cores give here: two independent runs at once, against one."""

    def seconds(copies):
        context, start = multiprocessing.get_context("fork"), time.perf_counter()
        options = {"target": estimate, "args": (model,), "kwargs": {"rel_tol": 0.08, "seed": 1}}
        runs = [context.Process(**options) for _ in range(copies)]
        for run in runs:
            run.start()
        for run in runs:
            run.join()
        return time.perf_counter() - start

    return 2 * seconds(1) / seconds(2)


def darcy(folder, repeats=6):
    """The runs take turns, and their times are summed: a shared machine's speed drifts."""
    model, times, ceilings = darcy_model(), {}, []
    watched = Watched(model)
    serial, (_, total, _) = timed(watched, rel_tol=0.03)
    solver = sum(seconds for *_, seconds in watched.batches)
    print(f"{sum(serial.calls):,} calls; the solver takes {solver / total:.0%} of one core's run")
    for repeat in range(repeats):
        ceilings.append(two_copies(model))
        path = folder / f"darcy{repeat}.db"
        for name, options in {
            "workers=2": {"workers": 2},
            "one core": {},
            "checkpoint": {"checkpoint": path},
            "replay": {"checkpoint": path},
        }.items():
            result, seconds = timed(model, rel_tol=0.03, **options)
            assert result == serial
            times.setdefault(name, []).append(seconds[:2])
    print(f"two independent runs at once do {np.round(ceilings, 2)} times the work of one")
    print(f"the file takes {path.stat().st_size / sum(serial.calls):.0f} B a call")
    print(f"| run | seconds | speed-up | its range in {repeats} turns | CPU time over one core |")
    base = np.array(times["one core"])
    for name, turns in times.items():
        wall, cpu = np.sum(turns, axis=0) / base.sum(axis=0)
        seconds = np.array(turns)[:, 0]
        each = base[:, 0] / seconds
        spread = f"{each.min():.2f} to {each.max():.2f}"
        print(f"| {name} | {seconds.mean():.1f} | {1 / wall:.2f} | {spread} | {cpu:.2f} |")


def sleeper(seconds, log=None):
    def g(x):
        if log is not None:
            with open(log, "a") as file:
                file.write(".")
        time.sleep(seconds)
        return 3 - x[0]

    return mlsus.LimitState(g, 10, vectorized=False)


def sleep(folder):
    """One worker would need at least the sum of the sleeps, which stands for it here."""
    result, (wall, _, _) = timed(sleeper(SLEEP), max_calls=SLEEP_CALLS, workers=SLEEP_WORKERS)
    assert result == estimate(sleeper(0), seed=1, max_calls=SLEEP_CALLS)
    calls = sum(result.calls)
    print(
        f"{calls:,} calls of {SLEEP} s on {SLEEP_WORKERS} workers: {wall:.1f} s, start-up "
        f"included; {calls * SLEEP / wall:.1f} times as fast as one"
    )


def tasks(folder, count=1000):
    from distributed import Client, LocalCluster

    from mlsus.execution.workers._workers import start_workers

    model, z = mlsus.LimitState(lambda x: x[0], 255, vectorized=False), np.zeros((1, 255))
    local = dict.fromkeys(["dashboard_address", "worker_dashboard_address"], "127.0.0.1:0")
    cluster = LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", **local)
    print("| workers | round trip, ms | CPU time of the driver (and scheduler), ms a task |")
    with cluster, Client(cluster) as client:
        for name, executor in {"threads": None, "processes": None, "Dask": client}.items():
            model.releases_gil = name == "threads"
            with start_workers(model, 2, executor) as workers:
                trips, cpu = [], time.process_time()
                for _ in range(count):
                    start = time.perf_counter()
                    workers.submit(0, z, 0)
                    workers.collect(np.inf)
                    trips.append(time.perf_counter() - start)
                cpu = (time.process_time() - cpu) / count
            print(f"| {name} | {1e3 * np.median(trips):.2f} | {1e3 * cpu:.2f} |")


def widths(folder, counts=(4, 16, 64, 256, 1024)):
    """The speed-up that the batches allow, were each sample slow and its time its `cost`."""
    print("| run | median batch by level |", " | ".join(map(str, counts)), "|")
    for name, model, options in [
        ("linear, `max_calls=10_000`", mlsus.problems.linear(), {"max_calls": 10_000}),
        ("linear, `rel_tol=0.1`", mlsus.problems.linear(), {"rel_tol": 0.1}),
        ("Darcy, `rel_tol=0.1`", darcy_model(), {"rel_tol": 0.1}),
        ("Darcy, `rel_tol=0.03`", darcy_model(), {"rel_tol": 0.03}),
    ]:
        watched = Watched(model)
        estimate(watched, seed=1, **options)
        levels, sizes, _ = np.array(watched.batches).T
        costs = np.array([model.cost(int(level)) for level in levels])
        medians = ", ".join(f"{np.median(sizes[levels == k]):.0f}" for k in np.unique(levels))
        gains = (costs @ sizes / (costs @ np.ceil(sizes / count)) for count in counts)
        print(f"| {name} | {medians} |", " | ".join(f"{gain:.1f}" for gain in gains), "|")


def victim(folder, workers):
    model = sleeper(KILL_SLEEP, folder / "started")
    result, _ = timed(model, max_calls=KILL_CALLS, workers=workers, checkpoint=folder / "run.db")
    result.save(folder / "result")


def kills(parent):
    whole = estimate(sleeper(0), seed=1, max_calls=KILL_CALLS)
    calls, rng = sum(whole.calls), np.random.default_rng(1)
    print(f"| workers | kills | same result | solves beyond the {calls:,} of the run |")
    for workers in (1, 2):
        folder = Path(tempfile.mkdtemp(dir=parent))
        (log := folder / "started").touch()
        command = [sys.executable, __file__, "--victim", folder, str(workers)]
        for moment in np.sort(rng.uniform(0, 0.95 * calls, KILLS)):
            process, begun = (
                subprocess.Popen(command, stderr=subprocess.DEVNULL),
                log.stat().st_size,
            )
            while log.stat().st_size <= max(moment, begun) and process.poll() is None:
                time.sleep(0.001)
            time.sleep(rng.uniform(0, 2 * KILL_SLEEP))
            assert process.poll() is None
            process.kill()
            process.wait()
        subprocess.run(command, check=True)
        same = mlsus.load(folder / "result") == whole
        print(f"| {workers} | {KILLS} | {same} | {log.stat().st_size - calls} |")


def main():
    parts = {part.__name__: part for part in (darcy, sleep, tasks, widths, kills)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help="by default, all")
    parser.add_argument("--victim", nargs=2, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.victim:
        return victim(Path(options.victim[0]), int(options.victim[1]))
    if unknown := set(options.parts) - set(parts):
        parser.error(f"no part {unknown.pop()!r}; choose from {', '.join(parts)}")
    with tempfile.TemporaryDirectory() as folder:
        for name in options.parts or parts:
            print(f"\n{name}, on {os.cpu_count()} cores", flush=True)
            parts[name](Path(folder))


if __name__ == "__main__":
    main()
