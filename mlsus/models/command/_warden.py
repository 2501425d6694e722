"""Runs one program, and ends it and all its children: _warden.py SECONDS STDIN PROGRAM ARGUMENT...

It is a process of its own, since a run that is killed can end nothing. It prints one line: "exit
STATUS", "timeout", or "error" and why the program did not start. A byte on its standard input
dismisses it. If that closes without one, the run has died, and it removes the call's folder too.
It imports little, so that it starts quickly.
"""

import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress
from queue import Empty, SimpleQueue

STDOUT, STDERR = "stdout.txt", "stderr.txt"
_GRACE = 2.0  # seconds, for a program to hand back its licence or cancel its job; a free choice
_SET_PARENT_DEATH_SIGNAL, _SET_CHILD_SUBREAPER = 1, 36  # of Linux's prctl


def main(seconds: str, stdin: str, *command: str) -> None:
    events: SimpleQueue[str] = SimpleQueue()
    signal.signal(signal.SIGTERM, lambda *_: events.put("abandoned"))
    try:
        program = _start(command, stdin)
    except OSError as error:
        print("error", ascii(error.strerror)[1:-1])
        return
    folder = os.getcwd()
    os.chdir(os.pardir)

    def wait_for_the_run() -> None:
        events.put("dismissed" if os.read(0, 1) else "orphaned")

    for wait in (wait_for_the_run, lambda: events.put(f"exit {program.wait()}")):
        threading.Thread(target=wait, daemon=True).start()
    try:
        event = events.get(timeout=float(seconds) or None)
    except Empty:
        event = "timeout"
    _end(program)
    if event.startswith(("exit", "timeout")):
        with suppress(OSError):
            os.write(1, f"{event}\n".encode())
        while (event := events.get()).startswith("exit"):  # the run is reading the output
            pass
    if event == "orphaned":
        import shutil

        shutil.rmtree(folder, ignore_errors=True)


def _start(command: tuple[str, ...], stdin: str) -> "subprocess.Popen[bytes]":
    die_with_the_warden = None
    if sys.platform == "linux":
        import ctypes

        prctl = ctypes.CDLL(None).prctl
        prctl(_SET_CHILD_SUBREAPER, 1, 0, 0, 0)  # orphans, such as MPI's ranks, become its children

        def die_with_the_warden() -> None:
            prctl(_SET_PARENT_DEATH_SIGNAL, int(signal.SIGKILL), 0, 0, 0)

    with open(stdin or os.devnull, "rb") as i, open(STDOUT, "wb") as o, open(STDERR, "wb") as e:
        return subprocess.Popen(
            command,
            stdin=i,
            stdout=o,
            stderr=e,
            start_new_session=True,
            preexec_fn=die_with_the_warden,
        )


def _end(program: "subprocess.Popen[bytes]") -> None:
    if sys.platform == "win32":
        if program.poll() is None:
            subprocess.run(["taskkill", "/F", "/T", "/PID", str(program.pid)], capture_output=True)
        return
    start, asked = time.monotonic(), set[int]()
    # A process that waits for a lost disk cannot be killed, and must not hold up the run.
    while (left := _left(program)) and (waited := time.monotonic() - start) < 3 * _GRACE:
        for pid in left if waited > _GRACE else left - asked:
            with suppress(OSError):
                os.kill(pid, signal.SIGKILL if waited > _GRACE else signal.SIGTERM)
        asked |= left
        time.sleep(0.01)


def _left(program: "subprocess.Popen[bytes]") -> set[int]:
    """What is still there: the program's group, as a negative number, and adopted children."""
    left = set()
    with suppress(ChildProcessError):
        while program.returncode is not None and os.waitpid(-1, os.WNOHANG)[0]:
            pass
        for name in filter(str.isdigit, os.listdir("/proc") if sys.platform == "linux" else ()):
            with suppress(OSError, ValueError), open(f"/proc/{name}/stat", "rb") as file:
                _, parent, group = file.read().rpartition(b")")[2].split(None, 3)[:3]
                if int(parent) == os.getpid() and int(group) != program.pid:
                    left.add(int(name))
    with suppress(OSError):
        os.killpg(program.pid, 0)
        left.add(-program.pid)
    return left


if __name__ == "__main__":
    main(*sys.argv[1:])
