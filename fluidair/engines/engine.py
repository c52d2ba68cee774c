"""What every engine does."""

from collections.abc import Callable
from typing import Protocol

from configs.schema import Experiment
from server.progress import OnRound
from server.storage.run_folder import RunFolder

# The function that writes a finished run's report. Every engine finds it by this name, since a
# ServerApp in another process has nothing else to go by.
ON_FINISH = "fluidair.report:write_report"

# Takes the folder, whether to resume, and a function to call after each round. It trains, writes
# the report, and raises BadInput or RunFailed.
Runner = Callable[[RunFolder, bool, OnRound], None]


class Engine(Protocol):
    """A way to run the ServerApp and the ClientApp."""

    def prepare(self, experiment: Experiment) -> Runner:
        """A function that runs the experiment. Raises ValueError for what is wrong with it."""
        ...
