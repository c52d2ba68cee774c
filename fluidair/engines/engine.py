"""What every engine does."""

from collections.abc import Callable
from typing import Protocol

from configs.schema import Experiment
from fluidair.errors import checking_input
from server.progress import OnRound
from server.storage.run_folder import RunFolder

# The function that writes a finished run's report. Every engine finds it by this name, since a
# ServerApp in another process has nothing else to go by.
ON_FINISH = "fluidair.report:write_report"

# Takes the folder, whether to resume, and a function to call after each round. It trains, writes
# the report, and raises BadInput or RunFailed.
Runner = Callable[[RunFolder, bool, OnRound], None]


class Engine(Protocol):
    """A way to run the ServerApp and the ClientApp. An engine defines `prepare`."""

    def prepare(self, experiment: Experiment) -> Runner:
        """A function that runs the experiment. Raises ValueError for what is wrong with it."""
        ...

    def check(self, experiment: Experiment) -> None:
        """Raise ValueError for whatever can be seen to be wrong before any work."""
        self.prepare(experiment)

    def run(
        self, experiment: Experiment, folder: RunFolder, resume: bool, on_round: OnRound
    ) -> None:
        """Train, and write the report. Raises BadInput or RunFailed."""
        with checking_input():
            runner = self.prepare(experiment)
        runner(folder, resume, on_round)
