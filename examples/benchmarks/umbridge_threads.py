"""More workers than a UM-Bridge server has threads.

    python examples/benchmarks/umbridge_threads.py [--url URL]

The server here stands in for the C++ one, and behaves as its HTTP library does: a fixed pool of
threads, each of which keeps a connection for five requests or until it has been idle for 5 s; a
backlog of five; and status 500 with the header EXCEPTION_WHAT for an exception. `--url` takes a
server of your own in its place, with 8 threads and a model "m" of one input.
"""

import argparse
import json
import multiprocessing
import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer

import mlsus

FACTS = {"protocolVersion": 1.0, "models": ["m"], "support": {"Evaluate": True}}
FACTS |= {"inputSizes": [1], "outputSizes": [1]}
THREADS, SOLVE_SECONDS, TURNS = 8, 0.05, 3


class Handler(BaseHTTPRequestHandler):
    protocol_version, timeout, wbufsize = "HTTP/1.1", 5, -1

    def handle(self):
        for self.left in reversed(range(5)):
            self.handle_one_request()
            if self.close_connection:
                return
            self.server.idle_waits += 1

    def do_POST(self):
        request = json.loads(self.rfile.read(int(self.headers.get("Content-Length", 0))) or "{}")
        try:
            self.server.before(self.path)
        except RuntimeError as error:
            self.send_response(500)
            self.send_header("EXCEPTION_WHAT", str(error))
            body = b""
        else:
            self.send_response(200)
            answer = {"output": [[3 - request["input"][0][0]]]} if "input" in request else FACTS
            body = json.dumps(answer).encode()
        if self.close_connection or not self.left:
            self.send_header("Connection", "close")
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    do_GET = do_POST

    def log_message(self, *_):
        pass


@contextmanager
def pooled_server(threads, before):
    """G = 3 - x. `before(path)` runs ahead of each answer, and may wait or raise."""

    class Server(HTTPServer):
        request_queue_size, idle_waits = 5, 0

        def process_request(self, *connection):
            pool.submit(super().process_request, *connection)

    with ThreadPoolExecutor(threads) as pool, Server(("127.0.0.1", 0), Handler) as server:
        server.before, server.url = before, f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        try:
            yield server
        finally:
            server.shutdown()


def serve(line):
    """In a process of its own, as a server is, until the line closes."""
    with pooled_server(THREADS, lambda _: time.sleep(SOLVE_SECONDS)) as server:
        line.send(server.url)
        line.poll(None)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--url")
    if not (url := parser.parse_args().url):
        ours, theirs = multiprocessing.Pipe()
        fresh = multiprocessing.get_context("spawn")
        fresh.Process(target=serve, args=[theirs], daemon=True).start()
        url = ours.recv()
    warnings.simplefilter("ignore", mlsus.AccuracyWarning)
    model = mlsus.UMBridgeModel(url, "m")
    seconds = dict.fromkeys([THREADS, 2 * THREADS, 8 * THREADS], 0.0)
    for workers in [*seconds] * TURNS:
        start = time.perf_counter()
        mlsus.subset_simulation(model, rel_tol=None, max_calls=1000, seed=1, workers=workers)
        seconds[workers] += time.perf_counter() - start
    print("| workers | seconds | ratio |\n|---|---|---|")
    for workers, total in seconds.items():
        print(f"| {workers} | {total / TURNS:.2f} | {total / seconds[THREADS]:.2f} |")


if __name__ == "__main__":
    main()
