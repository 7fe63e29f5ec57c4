from __future__ import annotations

from reservoir_cli.cli import flags
from reservoir_cli.cli.terminal import Display
from reservoir_cli.reporting.escaping import visible


def warm(quiet: flags.Quiet = False) -> None:
    """Compile every method now, so that no later run has to."""
    from reservoir_cli.studies import warming

    with Display(quiet) as display:
        folder = warming.warm(display.progress)
    print(visible(f"every kernel is compiled, in {folder}"))
