"""The command `fluidair merge`."""

from pathlib import Path
from typing import Annotated

import typer

from fluidair.commands.compare import print_results
from fluidair.commands.options import Report
from fluidair.errors import checking_input


def merge_command(
    folders: Annotated[list[Path], typer.Argument(metavar="DIR...", help="The shards' folders.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="A new folder for the comparison.")],
    report: Report = True,
) -> None:
    """Join the folders that `compare --shard` made.

    The result is the folder that one command would have made. The shards stay as they are.
    """
    from fluidair.study.conduct import check_no_failures, conclude
    from fluidair.study.merge import merge_shards

    with checking_input():
        results = merge_shards([each.expanduser() for each in folders], out.expanduser().absolute())
    conclude(results, report)
    print_results(results)
    check_no_failures(results, f"Retry them with --out {out} and no --shard")
