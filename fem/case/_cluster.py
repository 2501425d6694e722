"""The Dask cluster of a case, from its scheduler's address."""

import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from ._table import text

# Seconds. Dask tries again until then, since a scheduler may still be starting; a free choice.
_PATIENCE = 10


def address(name: str, value: Any) -> str:
    found = re.fullmatch(r"(tcp://|tls://)?([\w.-]+|\[[\w:.]+\]):(\d+)", text(name, value))
    if not found or not 0 < int(found[3]) < 2**16:
        raise ValueError(
            f"{name} must be the address that `dask scheduler` prints, such as "
            f"tcp://127.0.0.1:8786, not {value!r}"
        )
    return found[0]


@contextmanager
def connected(scheduler: str) -> Iterator[Any]:
    try:
        from distributed import Client
    except ImportError as error:
        raise ValueError(
            f'a scheduler needs Dask ({error}); install it with: pip install "mlsus[dask]"'
        ) from error
    try:
        client = Client(scheduler, timeout=_PATIENCE, set_as_default=False)
    except (OSError, RuntimeError) as error:  # the latter for tls:// without certificates
        raise ConnectionError(
            f"cannot reach a Dask scheduler at {scheduler} ({error}); start one with "
            "`dask scheduler`, and give the address that it prints, not its dashboard's"
        ) from error
    log = logging.getLogger("distributed.client")
    log.addFilter(_has_no_traceback)
    try:
        with client:
            yield client
    finally:
        log.removeFilter(_has_no_traceback)


def _has_no_traceback(record: logging.LogRecord) -> bool:
    """Dask logs a page of them for a lost scheduler, which the run reports in a line."""
    return not record.exc_info
