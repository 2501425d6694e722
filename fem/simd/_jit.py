"""How the inner loops are compiled: cached on disk, free of the GIL, and never a silent wait."""

import functools
import hashlib
import re
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core import event

from ._stack import AligningCompiler

# The loops allocate nothing, so they can do without numba's reference counting of arrays.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": False}


def kernel(function: Callable[..., Any]) -> Any:
    """Compile, at its first call, a loop that Python calls."""
    if getattr(numba.config, "DISABLE_JIT", False):
        return _refuse_uncompiled
    # Numba's cache watches only the kernel's own file, but is filed under the kernel's name.
    function.__qualname__ += f"_{_source_digest(Path(__file__).parents[1])}"
    try:
        return numba.njit(cache=True, pipeline_class=AligningCompiler, **_OPTIONS)(function)
    except RuntimeError:  # neither the package nor the user's cache directory is writable
        _notice.remark = "set NUMBA_CACHE_DIR to a writable directory to keep the result"
        return numba.njit(pipeline_class=AligningCompiler, **_OPTIONS)(function)


def _refuse_uncompiled(*_: Any) -> None:
    raise RuntimeError(
        "NUMBA_DISABLE_JIT is set, but the solvers and fields of fem are written in vector "
        "instructions that exist only when compiled; unset it, and debug a function of your own "
        "through its .py_func"
    )


def inlined(function: Callable[..., Any]) -> Any:
    """Compile a part of a kernel, which only compiled code calls."""
    options: dict[str, Any] = _OPTIONS | {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return numba.njit(forceinline=True, **options)(function)


@functools.cache
def _source_digest(package: Path) -> str:
    """Changes with compiled code in any folder, so that an upgrade never runs old code."""
    sources = (path.read_bytes() for path in sorted(package.rglob("*.py")))
    compiled = (text for text in sources if re.search(rb"\b_jit\b|(from|import) numba", text))
    return hashlib.sha256(b"".join(compiled)).hexdigest()[:12]


class _CompileNotice(event.Listener):
    """Explains the wait, once. Numba raises this event only when its cache misses."""

    remark = "later runs reuse the result"
    shown = False

    def on_start(self, compilation: Any) -> None:
        module = compilation.data["dispatcher"].py_func.__module__ or ""
        if self.shown or not module.startswith("fem."):
            return
        self.shown = True
        if sys.stderr is not None and sys.stderr.isatty():
            print(
                f"Compiling the solver for this processor (five to ten seconds; {self.remark}).",
                file=sys.stderr,
                flush=True,
            )

    def on_end(self, compilation: Any) -> None:
        pass


_notice = _CompileNotice()
event.register("numba:compile", _notice)
