"""How many worker processes this machine has room for."""

import math
import os
import sys
import time
import warnings
from contextlib import suppress
from pathlib import Path

# Free choices. A worker's need is known only from the solves so far, and a finer level takes more.
_SHARE, _LEAST_BYTES, _UNSEEN_BYTES = 0.6, 64 * 2**20, 2**30
_SPARE_FILES = 128  # descriptors that the rest of the run may need; a free choice
_LOOK_EVERY = 0.05  # seconds; a free choice, far above the time of a look
_GROUPS = {  # where a container's or a batch job's memory is stated: its limit and its use
    "/sys/fs/cgroup": ("memory.max", "memory.current"),
    "/sys/fs/cgroup/memory": ("memory.limit_in_bytes", "memory.usage_in_bytes"),
}


class Room:
    """The number of workers that fit, out of those wanted. It falls as they turn out larger."""

    def __init__(self, wanted: int, files_each: int) -> None:
        self._wanted, self._budget = wanted, _SHARE * free_memory()
        self._most = min(wanted, max(_free_files() // files_each, 1))
        self._each, self._looked, self._warned = _LEAST_BYTES, -math.inf, False

    @property
    def width(self) -> int:
        fit = self._budget / self._each
        if not self._is_measured:  # one a core, or more if they would fit even when large
            fit = min(fit, max(os.cpu_count() or 1, self._budget / _UNSEEN_BYTES))
        return int(max(min(self._most, fit), 1))

    @property
    def _is_measured(self) -> bool:
        return self._looked > -math.inf

    def measure(self, pid: int | None) -> None:
        """Take the size of a worker that has just solved, or else that of this process."""
        if time.monotonic() > self._looked + _LOOK_EVERY:
            self._each, self._looked = max(self._each, peak_memory(pid)), time.monotonic()

    def note_busy(self, busy: int) -> None:
        if self._is_measured and self.width <= busy < self._wanted and not self._warned:
            self._warned = True
            warnings.warn(
                f"only {self.width} of the {self._wanted} workers are used: each takes about "
                f"{self._each / 2**20:.0f} MB, and this machine has the memory or the open files "
                "for no more. The result is the same",
                stacklevel=1,
            )


def free_memory() -> float:
    """Bytes; infinite where the system does not say."""
    with suppress(OSError, KeyError, ValueError):
        return min([1024 * _figures(Path("/proc/meminfo"))["MemAvailable"], *_left_in_groups()])
    if sys.platform == "win32":
        import ctypes

        status = (ctypes.c_uint64 * 8)(64)  # MEMORYSTATUSEX, which begins with its own size
        return status[2] if ctypes.windll.kernel32.GlobalMemoryStatusEx(status) else math.inf
    with suppress(OSError, ValueError):
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return math.inf


def peak_memory(pid: int | None) -> int:
    """Bytes; 0 where the system does not say. Pages that other workers share are left out."""
    with suppress(OSError, KeyError, ValueError):
        status = _figures(Path(f"/proc/{pid or 'self'}/status"))
        return 1024 * (status["VmHWM"] - status.get("RssFile", 0))
    if sys.platform == "darwin":
        import resource

        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return 0


def _left_in_groups() -> list[int]:
    left, own = [], []
    with suppress(OSError):
        own = [line.split(":", 2)[-1] for line in Path("/proc/self/cgroup").read_text().split()]
    for root, (limit, use) in _GROUPS.items():
        for group in {above for name in own for above in (Path(name), *Path(name).parents)}:
            with suppress(OSError, ValueError):  # no such group, or one whose limit is "max"
                folder = Path(root + str(group))
                cached = _figures(folder / "memory.stat").get("inactive_file", 0)
                most, used = (int((folder / name).read_text()) for name in (limit, use))
                left.append(most - used + cached)
    return left


def _figures(path: Path) -> dict[str, int]:
    rows = [line.split() for line in path.read_text(errors="replace").splitlines()]
    return {row[0].rstrip(":"): int(row[1]) for row in rows if row[1:] and row[1].isdigit()}


def _free_files() -> int:
    if sys.platform == "win32":
        return sys.maxsize
    import resource

    limit = resource.getrlimit(resource.RLIMIT_NOFILE)[0]
    return sys.maxsize if limit < 0 else limit - min(_SPARE_FILES, limit // 2)
