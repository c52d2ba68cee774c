"""One run of a comparison."""

from dataclasses import dataclass, field
from typing import Any

from configs.python_objects import shown_name
from configs.schema import Experiment
from fluidair.comparison.labels import folder_name


@dataclass(frozen=True)
class Job:
    """One run of a comparison, or several draws that only plan and share a folder.

    Attributes
    ----------
    varied
        The label of each varied key's value.
    label
        The label of its method; None where planners are compared.
    folders, earlier_folders
        The folder name of each varied or tuned value, and the one it may have had before.
    draws
        The number of its seeds, which count up from the experiment's.
    candidates
        If it is still to be tuned, a job for each point of its grid.
    tuned
        For each tuned key, its `value`, that value's `label`, and whether it is `at_edge`.
    lot
        Jobs with the same lot go to the same shard. With None, it may go to any.
    """

    experiment: Experiment
    varied: dict[str, str]
    label: str | None = None
    folders: tuple[str, ...] = ()
    earlier_folders: tuple[str, ...] = ()
    draws: int = 1
    candidates: tuple["Job", ...] = ()
    tuned: dict[str, dict[str, Any]] = field(default_factory=dict)
    lot: int | None = None

    @property
    def planner(self) -> str:
        """The planner's name, as the user knows it."""
        return shown_name(self.experiment.planner.name)

    @property
    def method(self) -> str:
        """The method's label, or else the planner's name."""
        return self.planner if self.label is None else self.label

    @property
    def variant(self) -> str:
        """The folder that this run shares with its other draws, below the comparison's."""
        values = self.folders or [folder_name(f"{k}={v}") for k, v in self.varied.items()]
        return "/".join(["runs", folder_name(self.method), *values])

    @property
    def path(self) -> str:
        """The run's own folder, below the comparison's."""
        return f"{self.variant}/seed-{self._seeds}"

    @property
    def _seeds(self) -> str:
        first = self.experiment.seed
        return f"{first}-{first + self.draws - 1}" if self.draws > 1 else str(first)

    def __str__(self) -> str:
        values = [f"{key}={value}" for key, value in self.varied.items()]
        return " ".join([self.method, *values, f"seed={self._seeds}"])
