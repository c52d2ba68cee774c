"""The `fluidair` command."""

import atexit
import gc
import os
import signal
import sys
from pathlib import Path

import typer

from fluidair.commands.compare import compare_command
from fluidair.commands.compose import compose_command, register_command
from fluidair.commands.plan import plan_command
from fluidair.commands.report import report_command
from fluidair.commands.run import run_command
from fluidair.console import print_anything, show_logs, warn
from fluidair.errors import BadInput, RunFailed
from fluidair.shadowing import check_not_shadowed

app = typer.Typer(
    help="Over-the-air federated learning with fluid antennas, on Flower.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.command("run")(run_command)
app.command("plan")(plan_command)
app.command("compare")(compare_command)
app.command("report")(report_command)
app.command("compose")(compose_command)
app.command("register")(register_command)


def main() -> None:
    _leave_ascii_locale()
    # Last, so that `my_module:Name` is found here while a local server.py shadows nothing.
    sys.path.append(str(Path.cwd()))
    os.environ.setdefault("FLWR_TELEMETRY_ENABLED", "0")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    print_anything()
    show_logs()
    try:
        _ensure_home()
        check_not_shadowed()
        app(prog_name="fluidair")
    except (BadInput, RunFailed) as error:
        warn(f"Error: {error}")
        sys.exit(2 if isinstance(error, BadInput) else 1)
    except OSError as error:
        warn(f"Error: {error.filename or 'the system'}: {error.strerror or error}")
        sys.exit(1)
    finally:
        # Python's last collections would go through all of torch, which takes a second.
        atexit.register(gc.freeze)


def _leave_ascii_locale() -> None:
    """Start again in UTF-8 mode, in which every path that a config can name can be opened."""
    is_ascii = sys.getfilesystemencoding() == "ascii"
    if is_ascii and sys.executable and os.environ.get("PYTHONUTF8") != "1":
        command = [sys.executable, *sys.orig_argv[1:]]
        os.execve(sys.executable, command, os.environ | {"PYTHONUTF8": "1"})


def _ensure_home() -> None:
    """Flower, Ray and matplotlib need one, and a container's or a batch job's user may lack it."""
    try:
        Path.home()
    except RuntimeError:
        from ota_strategy.files.private_folder import private_temporary_folder

        os.environ["HOME"] = str(private_temporary_folder())
