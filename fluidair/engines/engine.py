"""What every engine does."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

from configs.schema import Experiment
from server.progress import OnRound
from server.storage.run_folder import RunFolder


class Order(NamedTuple):
    """Where a run goes, whether it goes on from its checkpoint, and whether it gets a report."""

    folder: RunFolder
    resume: bool
    report: bool = True

    @property
    def on_finish(self) -> str:
        """The function to call with the folder's path at the end. A ServerApp needs it by name."""
        return "fluidair.report:write_report" if self.report else "fluidair.outputs:remove_outputs"


# Takes an order, and a function to call after each round. It raises BadInput or RunFailed.
Runner = Callable[[Order, OnRound], None]


class Engine(Protocol):
    """A way to run the ServerApp and the ClientApp."""

    def prepare(self, experiment: Experiment) -> Runner:
        """A function that runs the experiment. Raises ValueError for what is wrong with it."""
        ...
