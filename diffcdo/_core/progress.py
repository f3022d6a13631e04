"""A progress bar on standard error, if that is a terminal."""

import contextlib
import sys
from collections.abc import Callable, Iterator


@contextlib.contextmanager
def progress(label: str, total: int, done: int = 0) -> Iterator[Callable[[], None]]:
    """Gives a function to call after each of `total` steps. It writes nothing to a pipe."""
    if total - done < 2 or sys.stderr is None or not sys.stderr.isatty():
        yield lambda: None
        return
    from rich import console
    from rich import progress as bars

    columns = (
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.MofNCompleteColumn(),
        bars.TimeElapsedColumn(),
    )
    screen = console.Console(file=sys.stderr)
    with bars.Progress(*columns, console=screen, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(label, total=total, completed=done)
        yield lambda: bar.advance(task)


@contextlib.contextmanager
def compiling(what: str) -> Iterator[None]:
    """Marks the time in which `what` is compiled."""
    yield
