"""Progress bars inside `show_progress`. Without them, work that takes long logs the time left."""

import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from time import monotonic

from rich.console import Console
from rich.progress import BarColumn, Progress, Task, TextColumn, TimeElapsedColumn
from rich.progress import ProgressColumn as Column
from rich.text import Text

_FIRST_WORD_SECONDS = 60.0  # each later one comes when the time spent has doubled

_display: ContextVar[Progress | None] = ContextVar("progress", default=None)
_log = logging.getLogger("pp_dopf")


def _time_left(left: float) -> str:
    amount, unit = (left, "s") if left < 90 else (left / 60, "min")
    return f"about {amount:,.0f} {unit} left"


class _TimeLeftColumn(Column):
    def render(self, task: Task) -> Text:
        return Text(_time_left(task.time_remaining) if task.time_remaining else "")


@contextmanager
def show_progress(wanted: bool = True) -> Iterator[None]:
    """Draw the stages that run inside this block on standard error."""
    if not wanted or _display.get() is not None:
        yield
        return
    title = TextColumn("{task.description}", markup=False)
    columns = title, BarColumn(), TimeElapsedColumn(), _TimeLeftColumn()
    with Progress(*columns, console=Console(stderr=True), speed_estimate_period=600) as display:
        token = _display.set(display)
        try:
            yield
        finally:
            _display.reset(token)


class _Logbook:
    def __init__(self, title: str, total: int | None) -> None:
        self._title, self._total, self._done = title, total or 0, 0
        self._start, self._due, self._lock = monotonic(), _FIRST_WORD_SECONDS, threading.Lock()
        self._first: tuple[float, int] | None = None

    def advance(self, count: int) -> None:
        """The pace is taken after the first piece, which may have had to compile, and over 1 s."""
        with self._lock:
            self._done += count
            seconds = monotonic() - self._start
            since, before = self._first = self._first or (seconds, self._done)
            if seconds >= max(self._due, since + 1) and before < self._done < self._total:
                self._due = 2 * seconds
                left = (seconds - since) * (self._total - self._done) / (self._done - before)
                share = 100 * self._done / self._total
                _log.warning("%s: %d %% done, %s.", self._title, share, _time_left(left))


@contextmanager
def stage(title: str, total: int | None = None) -> Iterator[Callable[[int], None]]:
    """Name a stretch of work. Yields `advance(count)`, which any thread may call."""
    display = _display.get()
    if display is None:
        yield _Logbook(title, total).advance
        return
    nested = any(not task.finished for task in display.tasks)
    task = display.add_task(f"  {title}" if nested else title, total=total)
    try:
        yield lambda count: display.advance(task, count)
    finally:
        display.update(task, total=1, completed=1, visible=not nested)
