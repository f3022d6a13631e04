"""Progress bars and compilation notices: for a terminal or notebook, never in a pipe or log."""

import contextlib
import math
import shutil
import sys
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any, Protocol

from .tables import printable

_PATIENCE = 2.0  # seconds of compiling before the notice shows
_BREAK = 0.5  # a longer gap between compilations, in seconds, restarts that clock


class Advance(Protocol):
    def __call__(self, line: str = "") -> None:
        """Count one step, and print `line` so that it stays on the screen."""


def _on_terminal() -> bool:
    try:
        return sys.stderr.isatty()
    except (AttributeError, ValueError):  # there is none, or it is closed
        return False


def _in_notebook() -> bool:
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    return hasattr(shell, "kernel")


class _Notice:
    """One line that says what is being compiled, for all threads."""

    def __init__(self) -> None:
        self.lock = threading.RLock()
        self.subjects: list[str] = []
        self.on_bar: Callable[[str], None] | None = None
        self._began = self._ended = -math.inf
        self._timer: threading.Timer | None = None
        self._shown = ""
        self._cell: Any = None

    def add(self, subject: str) -> None:
        now = time.monotonic()
        if not self.subjects:
            # A first call compiles many programs in turn, and the user waits for their sum.
            if now - self._ended > _BREAK:
                self._began, self._cell = now, None
            if (left := self._began + _PATIENCE - now) > 0:
                self._timer = threading.Timer(left, self.refresh)
                self._timer.daemon = True
                self._timer.start()
        self.subjects.append(subject)
        self.refresh()

    def remove(self, subject: str) -> None:
        self.subjects.remove(subject)
        if not self.subjects:
            self._ended = time.monotonic()
            if self._timer is not None:
                self._timer.cancel()
        self.refresh()

    def refresh(self) -> None:
        with self.lock, contextlib.suppress(OSError, ValueError):  # the terminal may have gone
            is_due = self.subjects and time.monotonic() - self._began > 0.99 * _PATIENCE
            subjects = printable(", ".join(dict.fromkeys(self.subjects)))
            if (text := f"Compiling {subjects}..." if is_due else "") != self._shown:
                self._show(text)
                self._shown = text

    def _show(self, text: str) -> None:
        if self.on_bar is not None:
            self.on_bar(text)
        elif _in_notebook():
            content = {"text/plain": text}
            if self._cell is None:
                display = sys.modules["IPython.display"].display
                self._cell = display(content, raw=True, display_id=True)
            else:
                self._cell.update(content, raw=True)
        else:
            width = shutil.get_terminal_size().columns - 1  # a line that wraps cannot be erased
            sys.stderr.write(f"\r{' ' * len(self._shown[:width])}\r{text[:width]}")
            sys.stderr.flush()


_notice = _Notice()


@contextlib.contextmanager
def compiling(subject: str) -> Iterator[None]:
    """Say "Compiling `subject`" once the user has waited two seconds, and erase it at the end.

    Enter it around a compilation, and not around every call: where it shows, it starts a timer.
    """
    # Under a bar, older versions of rich replace standard error with one that is no terminal.
    if not (_notice.on_bar or _on_terminal() or _in_notebook()):
        yield
        return
    with _notice.lock:
        _notice.add(subject)
    try:
        yield
    finally:
        with _notice.lock:
            _notice.remove(subject)


@contextlib.contextmanager
def progress(label: str, total: int, done: int = 0) -> Iterator[Advance]:
    """Gives a function to call after each of `total` steps. A notebook shows lines, no bar."""
    if total - done < 2 or not _on_terminal() or _notice.on_bar is not None:
        shown = total - done > 1 and _in_notebook()
        yield lambda line="": print(printable(line), flush=True) if line and shown else None
        return
    from rich import console
    from rich import progress as bars

    columns = (
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.MofNCompleteColumn(),
        bars.TimeElapsedColumn(),
        bars.TextColumn("{task.fields[notice]}", markup=False),
    )
    screen = console.Console(file=sys.stderr)
    with bars.Progress(*columns, console=screen, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(label, total=total, completed=done, notice="")

        def advance(line: str = "") -> None:
            if line:
                screen.print(printable(line), markup=False, highlight=False, emoji=False)
            bar.advance(task)

        _notice.on_bar = lambda text: bar.update(task, notice=text, refresh=True)
        try:
            yield advance
        finally:
            _notice.on_bar = None
