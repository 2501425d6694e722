"""A line on the terminal that says how far a run has come."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass


@dataclass
class Progress:
    """The run writes here; a display, if there is one, reads it at its own pace."""

    method: str
    note: str = "pilot"
    calls: int = 0

    def count(self, calls: int) -> None:
        self.calls += calls

    def __str__(self) -> str:
        return f"{self.method}: {self.calls:,} calls, {self.note}"


@contextmanager
def show_progress(method: str, wanted: bool | None) -> Iterator[Progress]:
    """Draw on standard error: if `wanted`, or by default when it is a terminal."""
    progress = Progress(method)
    if not (sys.stderr is not None and sys.stderr.isatty() if wanted is None else wanted):
        yield progress
        return
    from rich.console import Console
    from rich.live import Live
    from rich.spinner import Spinner
    from rich.text import Text

    console, spinner = Console(stderr=True), Spinner("dots")

    def draw() -> Spinner:
        spinner.update(text=Text(str(progress)))
        return spinner

    # Without a terminal nothing can be redrawn, so the last line stays.
    transient = console.is_terminal or console.is_jupyter
    with Live(console=console, get_renderable=draw, transient=transient, redirect_stdout=False):
        yield progress
