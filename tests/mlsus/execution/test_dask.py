import os
import signal
import sys
import time
from threading import Timer

import pytest

import mlsus

distributed = pytest.importorskip("distributed")
pytestmark = pytest.mark.filterwarnings("ignore::mlsus.AccuracyWarning")


def run(model, **options):
    return mlsus.multilevel_subset_simulation(model, max_calls=400, seed=3, **options)


@pytest.fixture(scope="module")
def client():
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, worker_dashboard_address="127.0.0.1:0", **local
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


def test_the_same_bits_and_one_model_a_worker(client, tmp_path):
    class Counted:
        dim, levels = 2, 1

        def __init__(self):
            self.log = tmp_path / "loaded"

        def __setstate__(self, state):
            vars(self).update(state)
            with open(self.log, "a") as log:
                log.write(f"{os.getpid()}\n")

        def cost(self, level):
            return 1.0

        def evaluate(self, z, level):
            time.sleep(0.002 * len(z) * self.log.exists())
            return 1.5 - z[:, 0]

    serial = run(Counted())
    assert run(Counted(), executor=client, checkpoint=tmp_path / "run.db") == serial
    loaded = (tmp_path / "loaded").read_text().split()
    assert len(loaded) == len(set(loaded)) == 2
    plugins = client.run(lambda dask_worker: list(dask_worker.plugins))
    assert "mlsus" not in str(plugins)


def test_lines_give_the_same_bits(client):
    model = mlsus.problems.linear(10, 3.0)
    assert mlsus.estimate(model, seed=1, executor=client) == mlsus.estimate(model, seed=1)


def test_errors_arrive_as_they_would_serially(client):
    model = mlsus.LimitState(lambda x: 1 / int(x[0] < 0), 2, vectorized=False)
    with pytest.raises(mlsus.ModelError) as serial:
        run(model)
    with pytest.raises(mlsus.ModelError) as remote:
        run(model, executor=client)
    assert str(remote.value) == str(serial.value)
    assert isinstance(remote.value.__cause__, ZeroDivisionError)


def test_a_cluster_that_lacks_mlsus_is_told_to_install_it(client):
    client.run(lambda: sys.modules.update({"mlsus.execution.workers._dask": None}))
    try:
        with pytest.raises(ValueError, match=r"cannot import mlsus.*install"):
            run(mlsus.problems.linear(), executor=client)
    finally:
        client.run(lambda: sys.modules.pop("mlsus.execution.workers._dask"))


@pytest.mark.slow
def test_a_killed_worker_changes_nothing(client, tmp_path):
    driver, killed = os.getpid(), tmp_path / "killed"

    def g(x):
        if x[0] > 1.5 and os.getpid() != driver and not killed.exists():
            killed.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return 1.5 - x[0]

    model = mlsus.LimitState(g, 2, vectorized=False, on_error="failure")
    assert run(model, executor=client) == run(model)
    assert killed.exists()


def test_a_client_that_closes_ends_the_run(client):
    own = distributed.Client(client.scheduler.address, set_as_default=False)
    model = mlsus.LimitState(lambda x: time.sleep(0.2) or 1.0, 1, vectorized=False)
    closing = Timer(0.3, own.close)
    closing.start()
    for _ in ("during the run", "before the run"):
        with pytest.raises(ConnectionError, match="Dask client is closed"):
            run(model, executor=own)
        closing.join()
