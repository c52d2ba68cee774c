"""The `local` engine: server and clients in this process."""

from typing import TYPE_CHECKING

from client.app import answer_together
from client.app import app as client_app
from configs.schema import Experiment
from fluidair.engines.local_grid import LocalGrid
from fluidair.errors import RunFailed, checking_input
from server.outcomes import DivergedError, TrainingError
from server.preflight import check_simulation
from server.progress import OnRound
from server.storage.run_folder import RunFolder

if TYPE_CHECKING:
    from server.parts import Parts


def train_locally(
    experiment: Experiment,
    folder: RunFolder,
    resume: bool = False,
    on_round: OnRound = lambda row: None,
    parts: "Parts | None" = None,
) -> None:
    """`server.training.train` on in-process clients, with no report."""
    from server.training import train

    grid = LocalGrid(client_app, experiment.users, together=answer_together)
    train(experiment, folder, grid, resume, on_round, parts)


class LocalEngine:
    def __init__(self) -> None:
        self._checked: Parts | None = None

    def check(self, experiment: Experiment) -> None:
        self._checked = check_simulation(experiment)

    def run(
        self, experiment: Experiment, folder: RunFolder, resume: bool, on_round: OnRound
    ) -> None:
        from fluidair.report import write_report

        parts, self._checked = self._checked, None
        if parts and parts.experiment is not experiment:
            parts = None
        try:
            with checking_input():
                train_locally(experiment, folder, resume, on_round, parts)
        except TrainingError as error:
            if isinstance(error, DivergedError):
                write_report(folder.path)
            raise RunFailed(str(error)) from error
        write_report(folder.path)
