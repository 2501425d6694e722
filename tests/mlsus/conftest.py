import os
import subprocess
import sys
import time
from pathlib import Path

import pytest


@pytest.fixture
def launch(request):
    """Start a script of the test's folder; whatever is still running at the end is killed."""
    started = []

    def start(script, *arguments, **options):
        command = [sys.executable, request.path.with_name(script), *map(str, arguments)]
        environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[2])}
        started.append(subprocess.Popen(command, env=environment, text=True, **options))
        return started[-1]

    yield start
    for process in started:
        with process:
            process.kill()


@pytest.fixture
def wait_until():
    def wait(condition):
        deadline = time.monotonic() + 60
        while not condition():
            assert time.monotonic() < deadline, "what the test waits for never happened"
            time.sleep(0.002)

    return wait
