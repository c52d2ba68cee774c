"""A comparison folder, and the list of its runs in comparison.json."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any, NamedTuple

from configs.keys import FlatSettings
from configs.migrate import FORMAT_VERSION
from configs.migrate.folders import defaults_of, first_version_of, upgraded_manifest
from server.storage.files import FolderError, read_versioned_json, write_json
from server.storage.run_folder import RunFolder
from server.storage.tables import current

# The runs with these statuses are results, and count in the means.
COUNTED = ("completed", "diverged")
ENDED = (*COUNTED, "failed")


@dataclass(frozen=True)
class Entry:
    """One run as comparison.json lists it, or several `draws` that only plan and share a folder.

    Attributes
    ----------
    method
        The label of its method, or else the planner's name again.
    varied
        The label of each varied key's value.
    tuned
        For each tuned key, its `value`, that value's `label`, and whether it is `at_edge`.
    first_trial
        If its draws are Monte Carlo trials, the number of the first.
    summary
        What its own summary.json holds. That is read with the list, and is not stored in it.
    """

    planner: str
    method: str
    seed: int
    varied: dict[str, str]
    path: str
    rounds: int
    status: str = "missing"
    message: str | None = None
    draws: int = 1
    tuned: dict[str, dict[str, Any]] = field(default_factory=dict)
    first_trial: int | None = None
    summary: dict[str, Any] = field(default_factory=dict, repr=False)

    def as_listed(self) -> dict[str, Any]:
        """Its object in comparison.json."""
        usual = {"draws": 1, "tuned": {}, "first_trial": None, "summary": self.summary}
        return {k: v for k, v in vars(self).items() if k not in usual or v != usual[k]}

    def with_outcome(self, summary: dict[str, Any]) -> "Entry":
        """The entry with the status that its run has now. Only a whole run is `completed`."""
        status, message = summary.get("status", "missing"), summary.get("message")
        if self.status in ("failed", "outdated"):
            status, message = self.status, self.message
        elif status == "completed" and summary["rounds"] != self.rounds:
            status = "unfinished" if summary["rounds"] < self.rounds else "longer"
            message = f"it has {summary['rounds']} rounds, and the comparison {self.rounds}"
        return replace(self, status=status, message=message, summary=summary)


class Manifest(NamedTuple):
    """What comparison.json holds: the `runs`, and the other entries as `facts`."""

    runs: list[Entry]
    facts: dict[str, Any]


@dataclass(frozen=True)
class ComparisonFolder:
    """The files of a comparison, below `path`."""

    path: Path

    @property
    def manifest(self) -> Path:
        """comparison.json, which lists the runs of the latest command."""
        return self.path / "comparison.json"

    @property
    def results(self) -> Path:
        """results.csv, with a row for each round of each listed run."""
        return current(self.path / "results.csv")

    @property
    def tuning(self) -> "ComparisonFolder":
        """The comparison of the candidates from which tuning chose."""
        return ComparisonFolder(self.path / "tuning")

    def run(self, path: str) -> RunFolder:
        """The folder of the run at this path below the comparison's."""
        return RunFolder(self.path / path)

    def stored_runs(self) -> list[str]:
        """The paths of all the runs that the folder holds, listed or not."""
        folders = (file.parent for file in self.path.glob("runs/**/summary.json"))
        return sorted(folder.relative_to(self.path).as_posix() for folder in folders)

    def read_facts(self) -> dict[str, Any]:
        """The contents of comparison.json, in today's format."""
        if not {"runs", "plan_only"} <= (stored := read_versioned_json(self.manifest)).keys():
            raise FolderError(f"{self.manifest} does not list the runs of a comparison")
        return upgraded_manifest(stored, self.run)

    def read(self) -> Manifest:
        """The manifest, with each run's status as its own folder has it now."""
        facts, names = self.read_facts(), {each.name for each in fields(Entry)}
        runs = [Entry(**{k: run[k] for k in run.keys() & names}) for run in facts.pop("runs")]
        return Manifest(self._with_outcomes(runs), facts)

    def write(self, runs: Sequence[Entry], facts: dict[str, Any]) -> Manifest:
        """List these runs, and return the manifest as `read` now gives it."""
        runs = self._with_outcomes(runs)
        facts = {"format_version": FORMAT_VERSION} | first_version_of(self._earlier()) | facts
        write_json(self.manifest, facts | {"runs": [run.as_listed() for run in runs]})
        return Manifest(runs, facts)

    def defaults(self) -> FlatSettings:
        """The settings that give further runs the defaults under which this comparison began."""
        return defaults_of(self._earlier())

    def _with_outcomes(self, runs: Sequence[Entry]) -> list[Entry]:
        return [run.with_outcome(self.run(run.path).read_summary()) for run in runs]

    def _earlier(self) -> dict[str, Any]:
        """The facts of the last command, which may have ended while it tuned, or else nothing."""
        begun = [folder for folder in (self, self.tuning) if folder.manifest.exists()]
        return begun[0].read_facts() if begun else {}
