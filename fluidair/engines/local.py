"""The `local` engine: server and clients in this process."""

import pkgutil
from functools import partial

from client.app import answer_together
from client.app import app as client_app
from configs.schema import Experiment
from fluidair.engines.engine import Engine, Order, Runner
from fluidair.engines.local_grid import LocalGrid
from fluidair.engines.memory import check_memory
from fluidair.errors import RunFailed, checking_input
from server.outcomes import DivergedError, TrainingError
from server.parts import Parts, check_simulation
from server.progress import OnRound
from server.storage.run_folder import RunFolder
from server.training import train


def train_locally(
    experiment: Experiment,
    folder: RunFolder,
    resume: bool = False,
    on_round: OnRound = lambda row: None,
    parts: Parts | None = None,
) -> None:
    """Train with clients in this process, as `server.training.train` does. It writes no report."""
    grid = LocalGrid(client_app, experiment.users, together=answer_together)
    train(experiment, folder, grid, resume, on_round, parts, simulated=True, in_process=True)


class LocalEngine(Engine):
    """Runs the server and the clients in this process."""

    def prepare(self, experiment: Experiment) -> Runner:
        """Build the parts and check the data. The runner trains with those very parts."""
        check_memory(parts := check_simulation(experiment))
        return partial(_train_and_report, parts)


def _train_and_report(parts: Parts, order: Order, on_round: OnRound) -> None:
    finish = partial(pkgutil.resolve_name(order.on_finish), order.folder.path)
    try:
        with checking_input():
            train_locally(parts.experiment, order.folder, order.resume, on_round, parts)
    except TrainingError as error:
        if isinstance(error, DivergedError):
            finish()
        raise RunFailed(str(error)) from error
    finish()
