"""A progress bar on standard error, when that is a terminal."""

import contextlib
import sys
import threading
from collections.abc import Callable, Iterator

_showing = threading.Lock()


@contextlib.contextmanager
def progress_bar(title: str, total: int, wanted: bool = True) -> Iterator[Callable[[int], None]]:
    """Yield a function that advances the bar. Inside another bar, show none."""
    if not (wanted and sys.stderr and sys.stderr.isatty() and _showing.acquire(blocking=False)):
        yield lambda _: None
        return
    try:
        from rich.console import Console
        from rich.progress import Progress

        with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
            task = bar.add_task(title, total=total)
            yield lambda done: bar.advance(task, done)
    finally:
        _showing.release()
