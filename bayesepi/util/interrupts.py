"""Keeps a Ctrl-C from being lost in the middle of long work."""

import contextlib
import signal
import threading
from collections.abc import Callable, Iterator
from types import FrameType


@contextlib.contextmanager
def remembered_interrupts() -> Iterator[Callable[[], None]]:
    """Yield a function that raises `KeyboardInterrupt` if a signal has raised one since the block began.

    Python drops an interrupt that lands in a finaliser, as some do during any import, and a library may turn one into
    an ordinary error. A loop that outlives errors therefore asks between its steps. The handlers that were already
    set still decide what a signal does.
    """
    interrupted = False
    # Only the main thread receives signals, or may set their handlers.
    numbers = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
    handlers = {number.value: handler for number in numbers if callable(handler := signal.getsignal(number))}

    def remember(number: int, frame: FrameType | None) -> None:
        nonlocal interrupted
        try:
            handlers[number](number, frame)
        except KeyboardInterrupt:
            interrupted = True
            raise

    def stop_if_interrupted() -> None:
        if interrupted:
            raise KeyboardInterrupt

    try:
        for number in handlers:
            signal.signal(number, remember)
        yield stop_if_interrupted
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
    stop_if_interrupted()
