"""The `fluidair` command."""

import io
import os
import signal
import sys
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from fluidair import __version__
from fluidair.commands.compare import compare_command
from fluidair.commands.compose import compose_command, register_command
from fluidair.commands.merge import merge_command
from fluidair.commands.plan import plan_command
from fluidair.commands.report import report_command
from fluidair.commands.reproduce import reproduce_command
from fluidair.commands.run import run_command
from fluidair.console import say, show_logs, warn
from fluidair.errors import BadInput, RunFailed
from fluidair.shadowing import check_not_shadowed


class _Command(TyperCommand):
    def get_help(self, ctx: Any) -> str:
        # Typer escapes "[required]" for Rich, even when it prints the help without Rich.
        return super().get_help(ctx).replace("\\[", "[")


app = typer.Typer(
    help="Over-the-air federated learning with fluid antennas, on Flower.",
    epilog="Start with `fluidair run`. `fluidair COMMAND --help` explains a command.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.command("run", cls=_Command)(run_command)
app.command("plan", cls=_Command)(plan_command)
app.command("compare", cls=_Command)(compare_command)
app.command("merge", cls=_Command)(merge_command)
app.command("reproduce", cls=_Command)(reproduce_command)
app.command("report", cls=_Command)(report_command)
app.command("compose", cls=_Command)(compose_command)
app.command("register", cls=_Command)(register_command)


def _print_version(is_asked: bool) -> None:
    if is_asked:
        say(f"fluidair {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version and exit.")
    ] = False,
) -> None:
    pass


def main() -> None:
    """Run the command line. The exit status is 2 for bad input, and 1 for work that failed."""
    # The working directory goes last: `my_module:Name` is found, but a server.py hides nothing.
    sys.path.append(str(Path.cwd()))
    os.environ.setdefault("FLWR_TELEMETRY_ENABLED", "0")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        _ensure_home()
        check_not_shadowed()
        # This import must wait for the check, since a user's server.py could hide the package.
        from server.memory import rare_full_collections, skip_last_collection

        skip_last_collection()
        show_logs()
        with rare_full_collections():
            app(prog_name="fluidair")
    except (BadInput, RunFailed) as error:
        warn(f"Error: {error}")
        sys.exit(2 if isinstance(error, BadInput) else 1)
    except OSError as error:
        warn(f"Error: {error.filename or 'the system'}: {error.strerror or error}")
        sys.exit(1)


def _ensure_home() -> None:
    """Set HOME if the user has none, as in some batch jobs. Flower, Ray and Matplotlib need it."""
    try:
        Path.home()
    except RuntimeError:
        from ota_strategy.files.private_folder import private_temporary_folder

        os.environ["HOME"] = str(private_temporary_folder())
