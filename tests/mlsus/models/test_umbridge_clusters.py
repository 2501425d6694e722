"""Against a stand-in for the C++ server and the load balancer, which the benchmark uses too."""

import runpy
import time
from pathlib import Path

import numpy as np
import pytest

import mlsus
from mlsus.execution._options import RunOptions
from mlsus.execution._wrap import wrapped
from mlsus.models import _http

BENCHMARK = Path(__file__).parents[3] / "examples/benchmarks/umbridge_threads.py"
pooled_server = runpy.run_path(str(BENCHMARK))["pooled_server"]
Z = np.array([[0.5]])
LOST = "POST Evaluate failed with error type 'Read'"


def raising(*texts, path="/Evaluate"):
    left = list(texts)

    def before(asked):
        if asked == path and left:
            raise RuntimeError(left.pop(0))

    return before


@pytest.fixture(autouse=True)
def no_pauses(monkeypatch):
    monkeypatch.setattr(_http, "_LONGEST_PAUSE", 0.0)


def test_a_lost_job_is_tried_again_and_never_counted():
    lost = [LOST, "POST InputSizes failed with error type 'Connection'", "GET Info" + LOST[13:]]
    with pooled_server(2, raising(*lost)) as server:
        assert mlsus.UMBridgeModel(server.url, "m", on_error="failure").evaluate(Z) == 2.5
    with pooled_server(2, raising(*[LOST] * 3)) as server:
        model = mlsus.UMBridgeModel(server.url, "m", on_error="failure", retries=2)
        with pytest.raises(ConnectionError, match=r"3 attempt.*error type 'Read'"):
            model.evaluate(Z)


@pytest.mark.parametrize(
    "text", ["the matrix is singular", "Response JSON could not be parsed. Response body: ''"]
)
def test_an_exception_of_the_model_goes_to_on_error_with_its_text(text):
    with pooled_server(2, raising(text, text)) as server:
        assert mlsus.UMBridgeModel(server.url, "m", on_error="failure").evaluate(Z) < -1e300
        with pytest.raises(mlsus.ModelError, match=text[:20]):
            mlsus.UMBridgeModel(server.url, "m").evaluate(Z)


@pytest.mark.parametrize(
    "text",
    ["Model server returned error of type InvalidOutput, message: a", "Job script not found: a"],
)
def test_a_wrong_set_up_behind_the_balancer_is_no_failure(text):
    with pooled_server(2, raising(text)) as server, pytest.raises(ValueError, match=text):
        mlsus.UMBridgeModel(server.url, "m", on_error="failure").evaluate(Z)


def test_no_idle_connection_holds_a_thread():
    with pooled_server(2, lambda _: time.sleep(0.002)) as server:
        model = mlsus.UMBridgeModel(server.url, "m")
        with wrapped(model, RunOptions(seed=1, workers=5)) as (model, _):
            assert model.evaluate(np.zeros((20, 1)), 0).tolist() == [3] * 20
    assert server.idle_waits == 0


def test_the_first_questions_wait_as_long_as_timeout_says(monkeypatch):
    import urllib3

    waits, plain = [], urllib3.Timeout
    with pooled_server(2, raising(*[LOST] * 6, path="/InputSizes")) as server:
        monkeypatch.setattr(urllib3, "Timeout", lambda **k: waits.append(k["read"]) or plain(**k))
        assert mlsus.UMBridgeModel(server.url, "m", timeout=7200).dim == 1
    assert set(waits) == {7200}
    with pytest.raises(ConnectionError, match="4 attempt"):  # nothing listens there any more
        mlsus.UMBridgeModel(server.url, "m", timeout=7200)


def test_a_connection_that_a_full_backlog_ignores_is_begun_anew_at_no_retry(monkeypatch):
    from urllib3.util import connection

    waits, connect = [], connection.create_connection

    def ignored_twice(address, timeout, **options):
        waits.append(timeout)
        if len(waits) <= 2:
            raise TimeoutError
        return connect(address, timeout, **options)

    with pooled_server(2, lambda _: None) as server:
        model = mlsus.UMBridgeModel(server.url, "m", retries=0)
        monkeypatch.setattr(connection, "create_connection", ignored_twice)
        assert model.evaluate(Z) == 2.5
    assert waits[0] < _http._CONNECT_SECONDS and waits[1] > waits[0]
