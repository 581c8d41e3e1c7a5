"""The `bayesepi` command. Nothing heavy is imported until a command runs, so that help comes at once."""

import atexit
import gc
import sys
from collections.abc import Sequence
from typing import Annotated

import typer

from bayesepi.cli import backtesting, catalogue, exploring, fitting, nowcasting, results
from bayesepi.cli.commands import Group, register
from bayesepi.util.version import __version__

COMMANDS = (
    fitting.demo,
    exploring.check,
    fitting.fit,
    fitting.rt,
    nowcasting.nowcast,
    fitting.run,
    results.forecast,
    results.report,
    results.compare,
    backtesting.backtest,
    catalogue.models,
    exploring.simulate,
    exploring.identify,
)
OBJECTS_BETWEEN_COLLECTIONS = 200_000


def _show_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"bayesepi {__version__}")
        raise typer.Exit


def _overview(
    version: Annotated[
        bool, typer.Option("--version", help="Show the version and exit.", callback=_show_version, is_eager=True)
    ] = False,
) -> None:
    """Fit epidemic models to surveillance data, estimate Rt, and forecast.

    \b
    Examples:
      bayesepi demo               fit a real outbreak and write its report
      bayesepi check cases.csv    see how your file is read, and the command that fits it
      bayesepi fit --help         the options of one command

    Exit status: 0 done, 2 bad input, 3 written but not to be trusted, 130 interrupted.
    """


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command, and exit with its status."""
    app = typer.Typer(
        cls=Group,
        callback=_overview,
        no_args_is_help=True,
        add_completion=False,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 120},
    )
    words = sys.argv[1:] if arguments is None else arguments
    for command in COMMANDS:
        # Building the options of every command would take longer than all the rest of `--help`.
        register(app, command, with_options=command.__name__ in words)
    # Searching the libraries' many objects for garbage, at Python's usual rate and at the end, takes a tenth of a run.
    atexit.register(gc.freeze)
    usual = gc.get_threshold()
    gc.set_threshold(OBJECTS_BETWEEN_COLLECTIONS)
    try:
        app(arguments, prog_name="bayesepi")
    finally:
        gc.set_threshold(*usual)
