"""Progress on standard error: a bar on a terminal or in a notebook, and plain lines in a log."""

import contextlib
import datetime
import sys
import time
from collections.abc import Callable, Iterator

_SECONDS_BETWEEN_LINES = 5


@contextlib.contextmanager
def progress_bar(total: int, shown: bool) -> Iterator[Callable[[int, bool], None]]:
    """Yields `advance(cells, fresh)`. Cells that were found in a store are not fresh, and say nothing of speed."""
    if not shown:
        yield lambda cells, fresh: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

    console = Console(stderr=True)
    live = console.is_terminal or console.is_jupyter
    columns = SpinnerColumn(), BarColumn(), TimeElapsedColumn(), TextColumn("{task.description}")
    began = reported = time.monotonic()
    done = computed = 0
    with Progress(*columns, console=console, transient=True) if live else contextlib.nullcontext() as bar:
        task = bar.add_task(f"0 of {total} cells", total=total) if bar else None

        def advance(cells: int, fresh: bool) -> None:
            nonlocal done, computed, reported
            done, computed, now = done + cells, computed + cells * fresh, time.monotonic()
            text = f"{done} of {total} cells"
            if computed:
                text += f", {datetime.timedelta(seconds=round((now - began) * (total - done) / computed))} remaining"
            if bar and task is not None:
                bar.update(task, completed=done, description=text)
            elif now - reported > _SECONDS_BETWEEN_LINES or done == total > 1:
                reported = now
                print(text, file=sys.stderr, flush=True)

        yield advance
