"""The Flower ServerApp. Its run config is declared in pyproject.toml."""

import json
import logging
import pkgutil
import shlex
import time
from pathlib import Path

from flwr.app import Context, UserConfig
from flwr.serverapp import Grid, ServerApp
from flwr.supercore.constant import TaskType

# A simulation loads the ClientApp on another thread, and would take it half imported. Here it is
# imported under Flower's lock; in `main` it would not be.
import client.app  # noqa: F401
from client.packages import LOGGERS
from configs.keys import KEY_TYPES
from configs.loader import (
    DEFAULT_PRESET,
    build_experiment,
    load_experiment,
    parse_overrides,
)
from configs.schema import Experiment
from server.memory import rare_full_collections
from server.outcomes import DivergedError, TrainingError
from server.progress import EVENT_PREFIX, Row, round_line
from server.storage.run_folder import RunFolder, new_run_path

app = ServerApp()
flower_log = logging.getLogger("flwr")


@app.main()
@rare_full_collections()
def main(grid: Grid, context: Context) -> None:
    """Run the experiment that the run config describes, on the federation's nodes."""
    from server.training import train

    run_config = context.run_config
    submitted = bool(run_config.get("experiment"))
    out = str(run_config.get("out", ""))
    config = str(run_config.get("config") or DEFAULT_PRESET)
    path = Path(out).expanduser().absolute() if out else new_run_path(config)
    folder = RunFolder(path, bool(run_config.get("allow-changed-sources")))
    _forward_logs(submitted)
    try:
        experiment = _experiment(run_config, grid, folder)

        def on_round(row: Row) -> None:
            if submitted:
                _emit("round", dict(row))
            else:
                flower_log.info(round_line(row, experiment.rounds))

        resume = bool(run_config.get("resume"))
        simulated = grid.run.primary_task_type == TaskType.SIMULATION
        try:
            train(experiment, folder, grid, resume, on_round, simulated=simulated)
        except DivergedError:
            _finish(run_config, folder)
            raise
        _finish(run_config, folder)
        if submitted and simulated:
            # The submitter then need not wait for Ray to shut down.
            _emit("done", None)
    except (ValueError, TrainingError) as error:
        if submitted:
            _emit("failed" if isinstance(error, TrainingError) else "refused", str(error))
        # Flower marks a run as failed only if it raises. The message is all there is to say.
        raise RuntimeError(str(error)).with_traceback(None) from None


def _finish(run_config: UserConfig, folder: RunFolder) -> None:
    # The report belongs to a package above this one, so the run config names it.
    if hook := run_config.get("on-finish"):
        pkgutil.resolve_name(str(hook))(folder.path)
    flower_log.info("The results are in %s", folder.path)


def _experiment(run_config: UserConfig, grid: Grid, folder: RunFolder) -> Experiment:
    if settings := run_config.get("experiment"):
        return build_experiment(json.loads(str(settings)))
    assignments = [f"{k}={v}" for k, v in run_config.items() if k in KEY_TYPES and v != ""]
    overrides = parse_overrides([*assignments, *_words(str(run_config.get("set", "")))])
    config = str(run_config.get("config") or DEFAULT_PRESET)
    if config == DEFAULT_PRESET and "users" not in overrides:
        # So that a bare `flwr run .` works, whatever size the federation has.
        overrides["users"] = _node_count(grid, load_experiment(config))
        flower_log.info("The quickstart runs with one user per node: %d", overrides["users"])
    return folder.load_experiment(config, overrides)


def _words(text: str) -> list[str]:
    """Split as a shell would, except that a backslash is an ordinary character, as in C:\\data."""
    splitter = shlex.shlex(text, posix=True)
    splitter.whitespace_split, splitter.commenters, splitter.escape = True, "", ""
    return list(splitter)


def _node_count(grid: Grid, experiment: Experiment) -> int:
    """The number of nodes once it has stopped growing."""
    deadline = time.monotonic() + experiment.faults.connect_timeout_s
    count = 0
    while time.monotonic() < deadline:
        previous, count = count, len(list(grid.get_node_ids()))
        if count == previous > 0:
            break
        time.sleep(1)
    return count or experiment.users


def _emit(kind: str, payload: object) -> None:
    """Tell the `fluidair run` that submitted this run, which reads Flower's log stream."""
    print(EVENT_PREFIX + json.dumps([kind, payload]), flush=True)


def _forward_logs(submitted: bool) -> None:
    class Forwarder(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            if submitted:
                _emit("log", record.getMessage())
            else:
                flower_log.handle(record)

    for package in LOGGERS:
        logging.getLogger(package).handlers = [Forwarder()]
        logging.getLogger(package).setLevel(logging.INFO)
