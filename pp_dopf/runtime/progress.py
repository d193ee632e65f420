"""Progress bars that appear only inside `show_progress`."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

_display: ContextVar[Progress | None] = ContextVar("progress", default=None)


@contextmanager
def show_progress(wanted: bool = True) -> Iterator[None]:
    """Draw the stages that run inside this block on standard error."""
    if not wanted or _display.get() is not None:
        yield
        return
    columns = TextColumn("{task.description}", markup=False), BarColumn(), TimeElapsedColumn()
    with Progress(*columns, console=Console(stderr=True)) as display:
        token = _display.set(display)
        try:
            yield
        finally:
            _display.reset(token)


@contextmanager
def stage(title: str, total: int | None = None) -> Iterator[Callable[[int], None]]:
    """Name a stretch of work. Yields `advance(count)`, which any thread may call."""
    display = _display.get()
    if display is None:
        yield lambda count: None
        return
    nested = any(not task.finished for task in display.tasks)
    task = display.add_task(f"  {title}" if nested else title, total=total)
    try:
        yield lambda count: display.advance(task, count)
    finally:
        display.update(task, total=1, completed=1, visible=not nested)
