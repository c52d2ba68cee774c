"""The command `fluidair report`."""

from pathlib import Path
from typing import Annotated

import typer

from fluidair.console import say
from fluidair.errors import checking_input


def report_command(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A run or comparison folder.")],
    figure: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME", help="Lead with this figure, such as METRIC_by_KEY. May be repeated."
        ),
    ] = None,
) -> None:
    """Write the report and figures of a stored folder again.

    DIR is a folder that `fluidair run` or `fluidair compare` wrote. Nothing is trained.
    """
    from fluidair.report import write_report

    with checking_input():
        say(f"Report: {write_report(folder.expanduser().absolute(), figure or ())}")
