"""What every command shares: groups of options, their help, and how a run ends."""

import dataclasses
import functools
import inspect
import logging
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import typer
from typer.core import TyperCommand, TyperGroup

from bayesepi.cli import terminal
from bayesepi.util.errors import BayesEpiError, BayesEpiWarning

BAD_INPUT, NOT_TRUSTED = 2, 3


class Group(TyperGroup):
    def list_commands(self, ctx: Any) -> list[str]:
        return list(self.commands)


class Command(TyperCommand):
    def format_options(self, ctx: Any, formatter: Any) -> None:
        """The options under their headings. Typer does this only with Rich, which is slow to load."""
        sections: dict[str, list[tuple[str, str]]] = {"Arguments": [], "Options": []}
        for param in self.get_params(ctx):
            heading = "Arguments" if param.param_type_name == "argument" else getattr(param, "rich_help_panel", None)
            if record := param.get_help_record(ctx):
                sections.setdefault(heading or "Options", []).append(record)
        for heading, records in sections.items():
            if records:
                with formatter.section(heading):
                    formatter.write_dl(records)

    def invoke(self, ctx: Any) -> None:
        flags = {str(param.name): param.opts[0] for param in self.params if param.param_type_name == "option"}
        with terminal.speaking_of(flags), _without_library_noise(), _interruptible():
            try:
                trusted = super().invoke(ctx)
            except BayesEpiError as error:
                terminal.tell(f"Error: {error}")
                raise typer.Exit(BAD_INPUT) from None
        if trusted is False:
            raise typer.Exit(NOT_TRUSTED)


def register(app: typer.Typer, function: Callable[..., bool | None], with_options: bool) -> None:
    """Add a command. A parameter that is a dataclass stands for its fields. Returning False exits with status 3."""
    parameters: Any = inspect.signature(function).parameters if with_options else {}
    groups = {name: one.annotation for name, one in parameters.items() if dataclasses.is_dataclass(one.annotation)}
    members = {name: inspect.signature(group).parameters for name, group in groups.items()}  # type: ignore[arg-type]
    # A field that an earlier group has too goes by its group's name as well.
    names: dict[tuple[str, str], str] = {}
    for name in parameters:
        for key in members.get(name, [name]):
            names[name, key] = f"{name}_{key}" if key in names.values() else key

    @functools.wraps(function)
    def flat(**given: Any) -> bool | None:
        own = {name: {key: given.pop(names[name, key]) for key in keys} for name, keys in members.items()}
        made = {name: groups[name](**arguments) for name, arguments in own.items()}  # type: ignore[operator]
        return function(**made, **given)

    spread = [members.get(name, parameters)[key].replace(name=own) for (name, key), own in names.items()]
    flat.__signature__ = inspect.Signature([one.replace(kind=one.KEYWORD_ONLY) for one in spread])  # type: ignore[attr-defined]
    flat.__annotations__ = {one.name: one.annotation for one in spread}
    app.command(cls=Command, short_help=(function.__doc__ or "").splitlines()[0])(flat)


@contextmanager
def _without_library_noise() -> Iterator[None]:
    disabled = logging.root.manager.disable

    def show(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
        # Libraries add filters of their own, so the choice is made here too.
        if issubclass(category, BayesEpiWarning):
            terminal.tell(f"Warning: {message}")

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        warnings.simplefilter("always", BayesEpiWarning)
        warnings.showwarning = show  # type: ignore[assignment]
        logging.disable()
        try:
            yield
        finally:
            logging.disable(disabled)


@contextmanager
def _interruptible() -> Iterator[None]:
    """Ctrl-C and a request to terminate both unwind the command, which removes any half-written file."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    received: list[int] = []

    def stop(number: int, frame: object) -> None:
        received.append(number)
        raise KeyboardInterrupt

    def stop_again(unraisable: Any) -> None:
        # An interrupt that lands in a finaliser or in a compiler's callback cannot leave it.
        if isinstance(unraisable.exc_value, KeyboardInterrupt):
            again = threading.Timer(0.02, signal.raise_signal, received[:1])
            again.daemon = True
            again.start()
        elif not received:
            hook(unraisable)

    hook, sys.unraisablehook = sys.unraisablehook, stop_again
    handlers = {number: signal.signal(number, stop) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield
    except BaseException:
        if not received:
            raise
    finally:
        # Objects that an interrupt left half built would complain as the process ends.
        sys.unraisablehook = (lambda unraisable: None) if received else hook
        for number, handler in handlers.items():
            signal.signal(number, handler)
    # Libraries may have turned the interrupt into an error of their own.
    if received:
        terminal.tell("\n" * sys.stderr.isatty() + "Interrupted.")
        raise typer.Exit(128 + received[0])
