"""One run of a program, and whose fault it is if that goes wrong."""

import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from ..._errors import SetupError
from . import _warden

_TAIL_BYTES, _TAIL_LINES, _PROBE_BYTES = 2000, 12, 2**16  # free choices
_OF_A_FULL_DISK = ("No space left on device", "Disk quota exceeded", "not enough space on the disk")
# A batch system, a user or a lack of memory sends these, whatever the sample is.
_FROM_OUTSIDE = (
    "SIGHUP",
    "SIGINT",
    "SIGKILL",
    "SIGTERM",
    "SIGUSR1",
    "SIGUSR2",
    "SIGXCPU",
    "SIGXFSZ",
)
# These end with 128 and the number of the signal that ended their child.
_LAUNCHERS = re.compile(
    r"(ba|da|a|z|k|c|tc|fi|s)?sh|busybox|env|time(out)?|nice|nohup|taskset|numactl|stdbuf|flock"
    r"|srun|sbatch|bsub|qsub|(mpirun|mpiexec|orterun|prterun)\b.*|docker|podman|singularity"
    r"|apptainer|(micro)?mamba|conda|uv|pixi"
)
_NOT_STARTED = (126, 127)  # from a script or the loader, if a program or a library is missing


class CallFailed(Exception):
    """The program gave no result for this sample, which `on_error` may count either way."""


class Calls:
    """The calls under way in this process."""

    def __init__(self) -> None:
        self._lock, self._wardens = threading.Lock(), set[subprocess.Popen[bytes]]()
        self.era = 0  # a call that was begun in an earlier one is given up

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), ()

    def abandon(self) -> None:
        with self._lock:
            self.era += 1
            wardens = list(self._wardens)
        for warden in wardens:
            _dismiss(warden)
        for warden in wardens:
            warden.wait()

    @contextmanager
    def run(
        self,
        command: Sequence[str],
        folder: Path,
        stdin: str | None,
        timeout: float,
        own_statuses: Collection[int],
        era: int,
    ) -> Iterator[None]:
        """Is entered if the program ended with status 0, and all its children have ended too."""
        command = [_found(command[0], folder), *command[1:]]
        start = [sys.executable, "-I", "-S", _warden.__file__, str(timeout), stdin or "", *command]
        # POSIX has a shell set PWD, and a program that is started without one believes it.
        environment = os.environ | {"PWD": str(folder)}
        with self._lock:
            if era != self.era:
                raise SetupError("the call was given up")
            # Out of reach of Ctrl-C: a program that it stopped would count as failed.
            warden = subprocess.Popen(start, cwd=folder, env=environment, **_PIPES, **_APART)
            self._wardens.add(warden)
        try:
            assert warden.stdout is not None
            _judge(warden.stdout.readline().decode(), command[0], folder, timeout, own_statuses)
            yield
        finally:
            _dismiss(warden)
            with warden:  # waits for it
                pass
            with self._lock:
                self._wardens.discard(warden)


_PIPES: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
_APART: dict[str, Any] = {
    "start_new_session": True,
    "creationflags": getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
}


def _dismiss(warden: "subprocess.Popen[bytes]") -> None:
    assert warden.stdin is not None
    # Closing alone would go unseen if a fork of this process held a copy.
    with suppress(OSError, ValueError), warden.stdin as line:
        line.write(b".")


def _found(program: str, folder: Path) -> str:
    is_path = os.path.basename(program) != program
    found = shutil.which(str(folder / program) if is_path else program)
    if found is None:
        remedy = (
            "check the path, and that the file may be executed"
            if is_path
            else "install it, add its folder to PATH, or give its path"
        )
        raise SetupError(f"the program {program!r} was not found; {remedy}")
    return os.path.abspath(found)


def _judge(
    report: str, program: str, folder: Path, timeout: float, own_statuses: Collection[int]
) -> None:
    kind, _, detail = report.strip().partition(" ")
    name = repr(os.path.basename(program))
    if kind == "error":
        raise SetupError(
            f"the program {program!r} did not start ({detail}); check that it is made for this "
            "machine, and that a script's first line names its interpreter"
        )
    if not kind:
        raise SetupError(f"the call of {name} was ended from outside; run again")
    check_disk(folder, "")  # even after status 0, since the output may have been cut short
    if kind == "timeout":
        raise CallFailed(f"{name} was ended after the timeout of {timeout:g} s")
    status = int(detail)
    if status in own_statuses:
        raise CallFailed(f"{name} ended with status {status}")
    if_its_own = (
        f"If {status} is the program's own status for a failed solve, list it in own_statuses"
    )
    ended_by = _signal_name(-status if status < 0 else status - 128)
    if ended_by in _FROM_OUTSIDE and (status < 0 or _is_launcher(program)):
        how = (
            "was ended" if status < 0 else f"ended with status {status}, as if its child was ended"
        )
        raise SetupError(
            f"{name} {how} from outside, by {ended_by}, as when memory or a job's time runs out. "
            f"That says nothing about the sample, so run again{f'. {if_its_own}' * (status > 0)}"
            f"{ending(folder)}"
        )
    if status in _NOT_STARTED:
        raise SetupError(
            f"{name} ended with status {status}: a program or a library that it needs is "
            f"missing. {if_its_own}{ending(folder)}"
        )
    if status:
        how = f"by {ended_by}" if status < 0 and ended_by else f"with status {status}"
        raise CallFailed(f"{name} ended {how}")


def _is_launcher(program: str) -> bool:
    """A script is what its first line names."""
    names = [program]
    with suppress(OSError), open(program, "rb") as file:
        if (first := file.readline(_TAIL_BYTES)).startswith(b"#!"):
            words = os.fsdecode(first[2:]).split()
            names = [word for word in words if os.path.basename(word) != "env"]
    return any(_LAUNCHERS.fullmatch(os.path.basename(name)) for name in names)


def _signal_name(number: int) -> str | None:
    return next((known.name for known in signal.Signals if known == number), None)


def check_disk(folder: Path, output: str) -> None:
    with of_the_disk(folder), tempfile.TemporaryFile(dir=folder) as probe:
        probe.write(bytes(_PROBE_BYTES))
    if any(words in output for words in _OF_A_FULL_DISK):
        raise SetupError(f"the program found a disk full; free some space{ending(folder)}")


@contextmanager
def of_the_disk(folder: Path | str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise SetupError(
            f"a call's files cannot be written in {folder} ({error}); if the disk or your quota "
            "is full, free some space or name another folder"
        ) from error


def ending(folder: Path) -> str:
    """The end of a message: where the call's files are, and its last lines of output."""
    lines = []
    for name in (_warden.STDOUT, _warden.STDERR):
        with suppress(OSError), (folder / name).open("rb") as file:
            file.seek(max(file.seek(0, os.SEEK_END) - _TAIL_BYTES, 0))
            own = file.read(_TAIL_BYTES).decode(errors="replace").splitlines()
            lines += [line.rstrip() for line in own if line.strip()][-_TAIL_LINES:]
    shown = "".join(f"\n    {''.join(c if c.isprintable() else ' ' for c in x)}" for x in lines)
    return f". Its files are kept in {folder}" + (f", and its output ends:{shown}" if lines else "")
