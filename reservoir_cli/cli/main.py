"""The `reso` command. Nothing heavy is imported until a command runs."""

from __future__ import annotations

import atexit
import copy
import gc
import os
import sys
from typing import Annotated

import typer

from reservoir_cli.atomic import discard_drafts
from reservoir_cli.cli import (
    advise,
    compare,
    export,
    front,
    inflows,
    init,
    methods,
    report,
    run,
    schema,
    show,
    simulate,
    solve,
    stress,
    validate,
    warm,
    yields,
)
from reservoir_cli.cli.signals import Stopped, stop_on_signals
from reservoir_cli.cli.terminal import DEBUG, say
from reservoir_cli.defaults import ONE_THREAD
from reservoir_cli.errors import explain
from reservoir_cli.shell import expanded
from reservoir_cli.version import __version__

app = typer.Typer(
    help="Decide how to operate reservoirs. Start with: reso init --example l17",
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for command in (
    init.init,
    validate.validate,
    methods.methods,
    solve.solve,
    run.run,
    front.front,
    compare.compare,
    show.show,
    simulate.simulate,
    stress.stress,
    inflows.inflows,
    export.export,
    report.report,
    advise.advise,
    schema.schema,
    warm.warm,
):
    app.command()(command)
app.command("yield")(yields.yields)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"reso {__version__}")
        raise typer.Exit


@app.callback()
def _common(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Print the version."
        ),
    ] = False,
    debug: Annotated[
        bool, typer.Option("--debug", help="Show tracebacks; valid anywhere on the line.")
    ] = False,
) -> None:
    pass


def _prepare_streams() -> None:
    """What goes to a file or a pipe is UTF-8, as with --output. Windows would use a code page."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            is_chosen = stream.isatty() or os.environ.get("PYTHONIOENCODING")
            stream.reconfigure(encoding=None if is_chosen else "utf-8", errors="backslashreplace")


def _app_for(arguments: list[str]) -> typer.Typer:
    """With only the command that is asked for, since typer would build them all."""
    own = copy.copy(app)
    own.registered_commands = [
        command
        for command in app.registered_commands
        if [command.name or getattr(command.callback, "__name__", "")] == arguments[:1]
    ] or app.registered_commands
    return own


def main() -> None:
    arguments = [word for word in sys.argv[1:] if word != "--debug"]
    (DEBUG.set if len(arguments) < len(sys.argv) - 1 else DEBUG.clear)()
    # Imports make many objects and no garbage; at Python's 700, collecting takes a tenth of a run.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)  # nor is there a need to collect on the way out
    # Our own threads use the cores, and a BLAS pool would only slow the start.
    for name in ONE_THREAD:
        os.environ.setdefault(name, "1")
    _prepare_streams()
    stop_on_signals()
    try:
        _app_for(arguments)(expanded(arguments), prog_name="reso")
    except Stopped as stopped:
        discard_drafts()
        say("interrupted")
        os._exit(stopped.exit_code)  # without waiting for a solver's thread
    except Exception as error:
        if DEBUG.is_set():
            import traceback

            traceback.print_exc()
        message, code = explain(error)
        say(f"error: {message}")
        sys.exit(code)
