import pickle
import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from subprocess import DEVNULL, PIPE

import numpy as np
import pytest
from scipy import stats

import mlsus
from mlsus.execution._options import RunOptions
from mlsus.execution._wrap import wrapped

pytest.importorskip("umbridge")
pytestmark = pytest.mark.filterwarnings("ignore::mlsus.AccuracyWarning")

Z = np.array([[0.1, -0.7], [2.0, 0.3]])  # the server's faults strike the second sample


@pytest.fixture
def server(launch, tmp_path):
    class Server:
        def __init__(self):
            with socket.create_server(("127.0.0.1", 0)) as free:
                self.port = free.getsockname()[1]
            self.url, self.log = f"http://127.0.0.1:{self.port}", tmp_path / "solves"
            self.log.touch()
            self.start()

        def start(self):
            self.process = launch("server.py", self.port, self.log, stdout=PIPE, stderr=DEVNULL)
            assert self.process.stdout.readline() == "up\n"

        def kill(self):
            self.process.kill()
            self.process.wait()

    return Server()


def beam(x, level):
    return 1 - x[:, 0] - x[:, 1] / 2 + 4.0**-level


@pytest.mark.slow
def test_a_server_restarted_mid_run_changes_nothing(server, wait_until):
    inputs, costs = [stats.norm(0.5), stats.uniform()], [1, 3, 9]
    configs = [{"refinement": level} for level in np.arange(3)]
    served = mlsus.UMBridgeModel(
        server.url, "beam", inputs, configs=configs, costs=costs, on_error="failure"
    )
    local = mlsus.Hierarchy(beam, inputs, levels=3, cost=costs.__getitem__)
    options = {"max_calls": 500, "seed": 1}
    with ThreadPoolExecutor(1) as thread:
        running = thread.submit(mlsus.multilevel_subset_simulation, served, workers=4, **options)
        wait_until(lambda: server.log.stat().st_size > 50)
        server.kill()
        assert not running.done()
        server.start()
        assert running.result() == mlsus.multilevel_subset_simulation(local, **options)


def test_faults_of_the_model_belong_to_on_error_and_no_others(server):
    def model(fault, on_error, **options):
        configs = [{"fault": fault}]
        return mlsus.UMBridgeModel(
            server.url, "beam", configs=configs, on_error=on_error, **options
        )

    largest = np.finfo(float).max
    for fault, words in {"raise": "status 500", "nan": "NaN", "null": "NaN"}.items():
        assert model(fault, "failure").evaluate(Z).tolist() == [beam(Z, 0)[0], -largest]
        assert model(fault, "safe", g=lambda output: min(0, output[0])).evaluate(Z)[1] == largest
        with pytest.raises(mlsus.ModelError, match=rf"{words}.* at x = \[2\. , 0\.3\]"):
            model(fault, "raise").evaluate(Z)
    assert model("inf", "raise").evaluate(Z)[1] == -np.inf
    with pytest.raises(ValueError, match="InvalidOutput: Output vector 0 has invalid length"):
        model("long", "safe").evaluate(Z)
    orphan = model("nan", "safe", retries=1)
    server.kill()
    with pytest.raises(ConnectionError, match="no answer in 2 attempt"):
        mlsus.monte_carlo(orphan, workers=2)


def test_outputs_pickles_and_mistakes(server):
    two = mlsus.UMBridgeModel(server.url + "/", "beam", configs=[{"outputs": 2}], g=max)
    assert np.array_equal(pickle.loads(pickle.dumps(two)).evaluate(Z), beam(Z, 0) + 1)
    for options, cause in [
        ({"name": "plate"}, r"no model 'plate'.*\['beam'\]"),
        ({"url": server.url + "/elsewhere"}, "status 404"),
        ({"url": server.url.removeprefix("http://")}, "url must look like"),
        ({"inputs": 3}, "inputs has 3 entries"),
        ({"configs": [{"outputs": 2}]}, "2 outputs; pass g"),
        ({"configs": [{}, {"width": 2}]}, "every level must take the same inputs"),
        ({"configs": {"level": 1}}, "one dictionary a level"),
        ({"configs": [{"mesh": object()}]}, "what JSON can carry"),
        ({"costs": [1, 2]}, "one number for each of the 1 config"),
        ({"costs": [0]}, "positive finite"),
        ({"timeout": None}, "timeout must be"),
        ({"retries": -1}, "retries must be"),
        ({"g": 2.5}, "g must be a function"),
    ]:
        with pytest.raises((TypeError, ValueError), match=cause):
            mlsus.UMBridgeModel(**{"url": server.url, "name": "beam"} | options)


@contextmanager
def scripted(answer):
    """A server whose `answer()` gives the status and body of each evaluation."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            self.rfile.read(int(self.headers.get("Content-Length", 0)))
            facts = (
                b'{"protocolVersion": 1.0, "models": ["m"], "support": {"Evaluate": true},'
                b'"inputSizes": [2], "outputSizes": [1]}'
            )
            if reply := answer() if self.path == "/Evaluate" else (200, facts):
                self.send_response(reply[0])
                self.end_headers()
                self.wfile.write(reply[1])

        do_GET = do_POST

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


def test_requests_run_at_once():
    together = threading.Barrier(4, timeout=30)

    def answer():
        together.wait()
        return 200, b'{"output": [[-1]]}'

    with scripted(answer) as url:
        model = mlsus.UMBridgeModel(url, "m", retries=0)

        with wrapped(model, RunOptions(seed=1, workers=4)) as (model, _):
            assert model.evaluate(np.zeros((4, 2)), 0).tolist() == [-1] * 4


def test_a_busy_proxy_and_a_dropped_connection_are_retried():
    replies = iter([(503, b"busy"), None, (200, b'{"output": [[1.5]]}')])
    with scripted(replies.__next__) as url:
        assert mlsus.UMBridgeModel(url, "m", on_error="failure").evaluate(Z[:1]) == 1.5


@pytest.mark.parametrize(
    ("reply", "error"),
    [
        ((502, b"bad gateway"), ConnectionError),
        ((403, b"forbidden"), ValueError),
        ((200, b"<html>log in</html>"), ValueError),
        ((200, b'{"output": [[1.'), ValueError),
        ((200, b'{"output": 1}'), ValueError),
    ],
)
def test_what_is_no_answer_of_the_model_never_counts_as_one(reply, error):
    with scripted(lambda: reply) as url, pytest.raises(error, match="http:"):
        mlsus.UMBridgeModel(url, "m", on_error="safe", retries=1).evaluate(Z)


def test_a_silent_server_times_out():
    released = threading.Event()
    with scripted(lambda: released.wait(60) and None) as url:
        model = mlsus.UMBridgeModel(url, "m", on_error="safe", timeout=0.5, retries=0)
        with pytest.raises(ConnectionError, match=r"timed out.*raise timeout"):
            model.evaluate(Z)
        released.set()
