"""One writer for a checkpoint on a file system without locks, as many clusters have.

A file beside it names the run that has it. That run keeps rewriting the file, so that one on
another machine can tell it from a run that was killed.
"""

import errno
import itertools
import os
import socket
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

# Seconds. Free choices: a busy file server may miss a few beats, and a restart waits for them all.
_BEAT, _SILENCE = 1.0, 15.0
_NO_LOCKS = {errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP, errno.ENOTSUP, errno.EINVAL}


def lacks_locks(path: Path) -> bool:
    """Only for a file that this process has not open, since closing it drops its locks."""
    if sys.platform == "win32":
        return False
    import fcntl

    try:
        with path.open("ab") as file:
            fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return error.errno in _NO_LOCKS
    return False


@contextmanager
def claimed(path: Path, refusal: Exception) -> Iterator[None]:
    claim, owner = path.with_name(f"{path.name}-lock"), f"{socket.gethostname()} {os.getpid()}"
    if claim.exists() and _is_abandoned(claim):
        claim.unlink(missing_ok=True)
    try:
        with claim.open("x") as file:
            file.write(owner)
    except FileExistsError:
        raise refusal from None
    ended = threading.Event()

    def beat() -> None:
        for count in itertools.takewhile(lambda _: not ended.wait(_BEAT), itertools.count()):
            with suppress(OSError), claim.open("r+") as file:
                file.write(f"{owner} {count}")

    (heart := threading.Thread(target=beat, name="mlsus-claim", daemon=True)).start()
    try:
        yield
    finally:
        ended.set()
        heart.join()
        claim.unlink(missing_ok=True)


def _is_abandoned(claim: Path) -> bool:
    with suppress(FileNotFoundError):
        first = claim.read_bytes()
        host, pid, *_ = [*first.decode(errors="replace").split(), "", ""]
        if host == socket.gethostname() and pid.isdecimal() and int(pid) != os.getpid():
            try:
                os.kill(int(pid), 0)
            except (ProcessLookupError, OverflowError):
                return True
            except PermissionError:  # another user's, which took the number over
                pass
        deadline = time.monotonic() + _SILENCE
        while time.monotonic() < deadline:
            time.sleep(_BEAT / 2)
            if claim.read_bytes() != first:
                return False
    return True
