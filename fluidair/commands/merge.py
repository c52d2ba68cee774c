"""The command `fluidair merge`."""

from pathlib import Path
from typing import Annotated

import typer

from fluidair.commands.compare import conclude
from fluidair.errors import RunFailed, checking_input


def merge_command(
    folders: Annotated[list[Path], typer.Argument(metavar="DIR...", help="The shards' folders.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="A new folder for the comparison.")],
) -> None:
    """Join the folders that `compare --shard` made.

    The result is the folder that one command would have made. The shards stay as they are.
    """
    from fluidair.comparison.folder import ComparisonFolder
    from fluidair.comparison.merge import merge_shards

    whole = ComparisonFolder(out.expanduser().absolute())
    with checking_input():
        merge_shards([folder.expanduser() for folder in folders], whole.path)
    conclude(whole)
    if any(run["status"] == "failed" for run in whole.read_manifest()["runs"]):
        raise RunFailed(f"some runs failed. Retry them with --out {out} and no --shard")
