"""Submits a run with `flwr run`, and follows it to its end."""

import contextlib
import json
import subprocess
import threading
import time
from collections.abc import Sequence
from pathlib import Path

import tomli_w

from configs.loader import settings_of
from configs.schema import Experiment
from fluidair.console import warn
from fluidair.engines.connection import Connection
from fluidair.engines.engine import Order
from fluidair.engines.environment import program
from fluidair.engines.run_log import RunLog
from fluidair.errors import RunFailed
from server.outcomes import TrainingError
from server.progress import OnRound

# A stream that a firewall has cut does not end: it only falls silent.
_SILENT_SECONDS = 300.0
_PAUSE_SECONDS = 2.0
_COMPLETED = "finished:completed"


class RunLost(RunFailed):
    """The SuperLink has forgotten the run, or ended it without a word from the ServerApp."""


def write_bundle(experiment: Experiment, order: Order, scratch: Path, modules: str = "") -> Path:
    """A Flower app that names the installed apps, with the `modules` that own_modules packed."""
    bundle = scratch / "fluidair-run"
    bundle.mkdir()
    components = {}
    for side in ("server", "client"):
        # Flower looks for an assignment to `app`, so importing the name is not enough.
        source = f"import {side}.app\n\napp = {side}.app.app\n"
        if modules:
            source = f"import fluidair_modules\n{source}"
        (bundle / f"fluidair_{side}.py").write_text(source)
        components[f"{side}app"] = f"fluidair_{side}:app"
    run_config = {
        "experiment": json.dumps(settings_of(experiment)),
        "out": str(order.folder.path),
        "resume": order.resume,
        "allow-changed-sources": order.folder.allow_changed_sources,
        "on-finish": order.on_finish,
    }
    app = {"publisher": "fluidair", "components": components, "config": run_config}
    project = {"name": bundle.name, "version": "1.0.0", "description": "", "license": "Apache-2.0"}
    config = {"project": project, "tool": {"flwr": {"app": app}}}
    (bundle / "pyproject.toml").write_text(tomli_w.dumps(config), encoding="utf-8")
    if modules:
        source = f"from fluidair.engines.own_modules import install\n\ninstall({modules!r})\n"
        (bundle / "fluidair_modules.py").write_text(source)
    return bundle


def submit(
    connection: Connection,
    bundle: Path,
    on_round: OnRound,
    options: Sequence[str] = (),
    patience: float = 120.0,
) -> None:
    """Submit the bundle, and follow its run to the end.

    A log stream that breaks is opened again, if the SuperLink answers within `patience` seconds.
    Raises BadInput if the ServerApp refuses the run, and RunFailed if it fails.
    """
    log = RunLog(on_round)
    try:
        status = _follow(connection, bundle, log, options, patience)
    # A TrainingError here is from the caller's own `on_round`.
    except (KeyboardInterrupt, TrainingError):
        with contextlib.suppress(RunFailed):
            if log.run_id:
                connection.ask("stop", log.run_id)
        raise
    if log.error is not None:
        raise log.error
    if status != _COMPLETED:
        cause = log.last_words("it was stopped or killed, or the SuperLink was restarted")
        raise RunLost(f"Flower's run {log.run_id} is {status}: {cause}")


def _follow(
    connection: Connection, bundle: Path, log: RunLog, options: Sequence[str], patience: float
) -> str:
    """The run's last status. `flwr` itself exits with 0 whatever became of the run."""
    is_whole = _stream(connection, ["run", str(bundle), connection.name, *options], bundle, log)
    if log.run_id is None:
        raise RunFailed(f"the run could not be submitted: {log.last_words()}")
    had_finished = False
    while log.error is None and not log.is_done:
        status = _status(connection, log.run_id, patience)
        if has_finished := status.startswith("finished"):
            if is_whole or had_finished:
                return status
        else:
            time.sleep(_PAUSE_SECONDS)
        had_finished = has_finished
        is_whole = _stream(connection, ["log", log.run_id, connection.name], bundle, log)
    return _COMPLETED if log.is_done else "finished:failed"


def _stream(connection: Connection, arguments: Sequence[str], cwd: Path, log: RunLog) -> bool:
    """Read the run's log from its start. Returns whether the stream came to its proper end."""
    heard, ended = threading.Event(), threading.Event()

    def end_if_silent() -> None:
        while not ended.wait(_SILENT_SECONDS):
            if log.run_id and not heard.is_set():
                flwr.kill()
            heard.clear()

    log.rewind()
    with subprocess.Popen(
        [program("flwr", connection.environment), *arguments, "--stream"],
        env=connection.environment,
        cwd=cwd,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        encoding="utf-8",
        errors="replace",
        start_new_session=True,
    ) as flwr:
        threading.Thread(target=end_if_silent, daemon=True).start()
        try:
            for line in flwr.stdout or []:
                heard.set()
                log.add(line)
                if log.is_done:
                    return True
            return flwr.wait() == 0
        finally:
            ended.set()
            flwr.kill()


def _status(connection: Connection, run_id: str, patience: float) -> str:
    deadline, has_warned = time.monotonic() + patience, False
    while True:
        try:
            (run,) = connection.ask("list", "--run-id", run_id)["runs"]
            return str(run["status"])
        except RunFailed as error:
            if "not found" in str(error).lower():
                raise RunLost(f"the SuperLink was restarted, and has lost run {run_id}") from error
            if time.monotonic() > deadline:
                raise RunFailed(
                    f"the SuperLink has not answered for {patience:g} s, so it is not known "
                    f"whether run {run_id} goes on. {error}"
                ) from error
        if not has_warned:
            warn("The SuperLink does not answer. Trying again")
        has_warned = True
        time.sleep(_PAUSE_SECONDS)
