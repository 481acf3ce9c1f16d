"""Progress on standard error: a bar in a terminal, and a few plain lines in a log."""

import contextlib
import time
from collections.abc import Callable, Iterator

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

LOG_INTERVAL_S = 15.0

ShowProgress = Callable[..., None]


def _console() -> Console:
    return Console(stderr=True, force_jupyter=False)  # or each line would be a cell's output


def say(message: str) -> None:
    """Print a line on standard error, as plain text."""
    with contextlib.suppress(OSError):  # a log on a full disk is no reason to lose the work
        _console().out(message, highlight=False)


@contextlib.contextmanager
def progress_bar(title: str) -> Iterator[ShowProgress]:
    """Yield a function to call with the share that is done and, perhaps, a note to show."""
    console = _console()
    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeRemainingColumn(),
        TextColumn("{task.fields[note]}"),
    )
    live, logged_at = console.is_interactive, time.monotonic()
    if not live:
        say(title)
    with Progress(*columns, console=console, transient=True, disable=not live) as bar:
        task = bar.add_task(title, total=1, note="")

        def report(share: float, note: str = "") -> None:
            nonlocal logged_at
            bar.update(task, completed=share, note=note)
            if not live and time.monotonic() - logged_at > LOG_INTERVAL_S:
                logged_at = time.monotonic()
                say(f"{share:6.0%}  {note}".rstrip())

        yield report
