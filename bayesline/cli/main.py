"""The ``bayesline`` program: its commands, and how errors and warnings reach the user."""

from __future__ import annotations

import atexit
import gc
import io
import sys
import warnings
from collections.abc import Sequence
from typing import Annotated, Any

import typer

from bayesline.cli import (
    answers,
    calibration,
    exploring,
    fetch,
    instruments,
    population,
    reporting,
    searching,
    stored,
)
from bayesline.cli.output import tell
from bayesline.cli.overwriting import protecting_files
from bayesline.cli.streams import forgiving_streams
from bayesline.errors import BayeslineWarning, InputError
from bayesline.version import __version__

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode="markdown",
    context_settings={"help_option_names": ["-h", "--help"]},
)

_COMMANDS: dict[str, list[Any]] = {
    "Demo and report": reporting.COMMANDS,
    "Search spectra for lines": searching.COMMANDS,
    "How often do bursts have lines?": answers.COMMANDS + population.COMMANDS,
    "What if?": exploring.COMMANDS,
    "Surveys and stored files": fetch.COMMANDS + instruments.COMMANDS + stored.COMMANDS,
    "Line candidates and detectability": calibration.COMMANDS,
}
for _panel, _commands in _COMMANDS.items():
    for _command in _commands:
        app.command(rich_help_panel=_panel)(protecting_files(_command))


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"bayesline {__version__}")
        raise typer.Exit


@app.callback()
def _program(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Print the version."
        ),
    ] = False,
) -> None:
    """How often do gamma-ray bursts have spectral lines, when most are too faint to show one?"""


def _show_warning(message: Warning | str, *where: Any, **more: Any) -> None:
    tell(f"Warning: {message}")


def _run(arguments: Sequence[str] | None) -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings():
        warnings.showwarning = _show_warning
        warnings.simplefilter("default", BayeslineWarning)
        try:
            app(args=arguments, prog_name="bayesline")
        except (InputError, OSError) as error:  # the second, such as a library's full cache
            tell(f"Error: {InputError(error)}")
            sys.exit(2)
        except MemoryError:
            tell("Error: out of memory. Split the input, or use fewer --threads.")
            sys.exit(2)
        except KeyboardInterrupt:
            sys.exit(130)


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command. Bad input and a failed write exit with 2, and Ctrl-C with 130."""
    if arguments is not None:
        _run(arguments)
        return
    # The process is ours. The libraries' objects live to the end, and walking them over and over
    # slows every command.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    with forgiving_streams():
        _run(None)
