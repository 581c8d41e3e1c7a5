"""Shows what a long call is doing, in a terminal or a notebook. A quick call shows nothing, and so does a log file.

Code marks its steps with `step`. Once a step has lasted `DELAY`, one thread draws all that are under way, and it clears
them when the last one ends.
"""

import sys
import threading
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import partial
from html import escape
from typing import Any

DELAY, REFRESH = 1.0, 0.2  # seconds


@dataclass(eq=False)
class Step:
    """`done` of `total` parts are finished. Without a total, only the time is shown."""

    description: str
    total: int | None = None
    done: int = 0
    is_shown: bool = False
    started: float = field(default_factory=time.monotonic)

    def advance(self) -> None:
        self.done += 1

    @property
    def words(self) -> tuple[str, str]:
        count = f"{min(self.done, self.total):,} of {self.total:,}, " if self.total else ""
        minutes, seconds = divmod(int(time.monotonic() - self.started), 60)
        return self.description, f"{count}{minutes}:{seconds:02}"


Draw = Callable[[Sequence[Step]], None]


@contextmanager
def _terminal() -> Iterator[Draw]:
    from rich.console import Console
    from rich.live import Live
    from rich.progress_bar import ProgressBar
    from rich.table import Table
    from rich.text import Text

    def draw(steps: Sequence[Step]) -> None:
        table = Table.grid(padding=(0, 1))
        for one in steps:
            description, figures = (Text(text, no_wrap=True, overflow="ellipsis") for text in one.words)
            table.add_row(description, ProgressBar(one.total, one.done, width=24), figures)
        live.update(table, refresh=True)

    with Live(console=Console(stderr=True), auto_refresh=False, transient=True, redirect_stdout=False) as live:
        yield draw


@contextmanager
def _notebook(shell: Any) -> Iterator[Draw]:
    """Plain HTML, which needs no widgets."""
    publish = partial(shell.display_pub.publish, transient={"display_id": uuid.uuid4().hex})

    def row(one: Step) -> str:
        share = f" value='{one.done}' max='{one.total}'" if one.total else ""
        return "<div><progress{}></progress> {} ({})</div>".format(share, *map(escape, one.words))

    def draw(steps: Sequence[Step]) -> None:
        publish({"text/html": "".join(map(row, steps))}, update=True)

    publish({"text/html": ""})
    yield draw
    draw([])


def _screen() -> Callable[[], AbstractContextManager[Draw]] | None:
    shell = sys.modules["IPython"].get_ipython() if hasattr(sys.modules.get("IPython"), "get_ipython") else None
    if hasattr(shell, "kernel"):
        return partial(_notebook, shell)
    return _terminal if getattr(sys.stderr, "isatty", bool)() else None


class _Display(threading.Thread):
    def __init__(self, screen: Callable[[], AbstractContextManager[Draw]]) -> None:
        super().__init__(daemon=True)
        self.screen, self.steps, self.ended = screen, list[Step](), threading.Event()

    def run(self) -> None:
        if not self.ended.wait(DELAY):
            with self.screen() as draw:
                while not self.ended.is_set():
                    draw([*self.steps])
                    self.ended.wait(REFRESH)


_wanted = ContextVar("wanted", default=True)
_display: ContextVar[_Display | None] = ContextVar("display", default=None)
_in_use = threading.Lock()  # a screen has room for one thread's steps


@contextmanager
def only_if(wanted: bool) -> Iterator[None]:
    """Unless progress is `wanted`, no step within the block is shown."""
    token = _wanted.set(bool(wanted) and _wanted.get())
    try:
        yield
    finally:
        _wanted.reset(token)


@contextmanager
def _displayed() -> Iterator[_Display | None]:
    """The display of the step around this one, or a new one, or None where nothing is to be shown."""
    if not _wanted.get():
        yield None
    elif _display.get() or not (screen := _screen()) or not _in_use.acquire(blocking=False):
        yield _display.get()
    else:
        token = _display.set(display := _Display(screen))
        display.start()
        try:
            yield display
        finally:
            _display.reset(token)
            display.ended.set()
            _in_use.release()
            display.join()


@contextmanager
def step(description: str, total: int | None = None) -> Iterator[Step]:
    """Mark a block, or as a decorator a function, as one step of the work."""
    with _displayed() as display:
        steps = display.steps if display else []
        steps.append(current := Step(description, total, is_shown=display is not None))
        try:
            yield current
        finally:
            steps.remove(current)
