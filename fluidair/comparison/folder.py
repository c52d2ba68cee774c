"""A comparison folder: its list of runs, and their results as one long table."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from configs.keys import TUNE_KEY, FlatSettings
from configs.migrate import FORMAT_VERSION
from configs.migrate.folders import defaults_of, first_version_of, upgraded_manifest
from configs.sources import Sources
from fluidair.comparison.design import Design
from fluidair.comparison.job import Job
from fluidair.comparison.reuse import Reuse
from fluidair.outputs import check_unedited
from server.storage.files import FolderError, check_free, csv_text, read_versioned_json, write_json
from server.storage.run_folder import METRICS_COLUMNS, REPORT_FILES, RunFolder
from server.storage.tables import current, write_table

# All that a comparison writes beside its folders of runs.
_FILES = ("results.csv", "results.new.csv", "summary.csv", "table.tex", *REPORT_FILES)

# One run as comparison.json lists it.
Entry = dict[str, Any]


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

    def run(self, job: Job) -> RunFolder:
        """The folder of one run."""
        return RunFolder(self.path / job.path)

    def read_manifest(self) -> dict[str, Any]:
        """The manifest, with each run's status as its own folder has it now."""
        manifest = self._stored_manifest()
        self._set_statuses(manifest["runs"])
        return manifest

    def defaults(self) -> FlatSettings:
        """The settings that give further runs the defaults under which this comparison began."""
        return defaults_of(self._earlier_manifest())

    def check_kind(self, design: Design) -> None:
        """Raise FolderError if the folder holds anything else that this would write over."""
        if not self.manifest.exists():
            if RunFolder(self.path).summary.exists():
                raise FolderError(f"{self.path} already holds a run: choose another --out")
            check_free(self.path, _FILES)
        elif (was := self._stored_manifest()["plan_only"]) != design.plan_only:
            raise FolderError(
                f"{self.path} holds a comparison {'with' if was else 'without'} --plan-only: "
                "choose another --out"
            )
        check_unedited(self.path)

    def reuse(self, design: Design, allow_changes: bool = False) -> Reuse:
        """What to do with the stored runs. Raises FolderError if they are another experiment's."""
        self.check_kind(design)
        # The workers import the user's modules anew, whichever version this process has.
        sources = {j.variant: Sources.of(j.experiment, as_imported=False) for j in design.variants}
        reuse = Reuse(RunFolder(self.path), design.plan_only, allow_changes)
        for job in design.jobs:
            reuse.consider(job, sources[job.variant])
        return reuse

    def write_manifest(
        self, design: Design, failures: dict[str, str], identity: Mapping[str, Any] | None = None
    ) -> None:
        """List the design's runs. `failures` says, by a run's path, why it failed.

        A shard also stores the `identity` that all shards of its comparison have in common.
        """
        runs = [
            {
                "planner": job.planner,
                "method": job.method,
                "seed": job.experiment.seed,
                "varied": job.varied,
                "path": job.path,
                "rounds": job.experiment.rounds,
                "status": "failed" if job.path in failures else "missing",
                "message": failures.get(job.path),
            }
            | ({"draws": job.draws} if job.draws > 1 else {})
            | ({"tuned": job.tuned} if job.tuned else {})
            for job in design.jobs
        ]
        self._set_statuses(runs)
        manifest = {"format_version": FORMAT_VERSION, "plan_only": design.plan_only, "runs": runs}
        manifest |= first_version_of(self._earlier_manifest())
        asked = design.base.compare
        keys = {key for changes in asked.methods.values() for key in changes} - {TUNE_KEY}
        together = [entry.split(",") for entry in asked.vary if "," in entry]
        optional = {"target": asked.target, "figures": asked.figures, "together": together}
        manifest |= {"method_keys": sorted(keys)} | {k: v for k, v in optional.items() if v}
        if design.shard:
            places = list(design.jobs_by_place)
            manifest["shard"] = design.shard._asdict() | {"places": places, "identity": identity}
        write_json(self.manifest, manifest)

    def write_results(self) -> None:
        """Gather the listed runs' metrics in results.csv."""
        runs = self.read_manifest()["runs"]
        own = (name for run in runs for name in self._folder_of(run).scheme_columns())
        metrics = [*METRICS_COLUMNS, *dict.fromkeys(own)]
        header = [
            "planner",
            "seed",
            *(runs[0]["varied"] if runs else ()),
            *metrics,
            "status",
            "method",
        ]
        write_table(self.results, csv_text([header, *self._rows(runs, metrics)]))

    def unlisted(self, runs: list[Entry]) -> list[str]:
        """The paths of the stored runs that are not among `runs`."""
        folders = (file.parent for file in self.path.glob("runs/**/summary.json"))
        paths = {folder.relative_to(self.path).as_posix() for folder in folders}
        return sorted(paths - {run["path"] for run in runs})

    def _rows(self, runs: list[Entry], metrics: list[str]) -> Iterator[list[Any]]:
        for run in runs:
            for cells in self._folder_of(run).metric_rows():
                keys = run["planner"], cells.get("seed", run["seed"]), *run["varied"].values()
                yield [*keys, *map(cells.get, metrics), run["status"], run["method"]]

    def _folder_of(self, run: Entry) -> RunFolder:
        return RunFolder(self.path / run["path"])

    def _set_statuses(self, runs: list[Entry]) -> None:
        """Leave the status `completed` only to runs that can be averaged with each other."""
        for run in runs:
            if run["status"] not in ("failed", "outdated"):
                run |= _outcome(self._folder_of(run).read_summary(), run["rounds"])

    def _earlier_manifest(self) -> dict[str, Any]:
        """That of the last command, which may have ended while it tuned, or else nothing."""
        begun = [folder for folder in (self, self.tuning) if folder.manifest.exists()]
        return begun[0]._stored_manifest() if begun else {}

    def _stored_manifest(self) -> dict[str, Any]:
        if not {"runs", "plan_only"} <= (manifest := read_versioned_json(self.manifest)).keys():
            raise FolderError(f"{self.manifest} does not list the runs of a comparison")
        return upgraded_manifest(manifest, lambda path: RunFolder(self.path / path))


def _outcome(summary: dict[str, Any], rounds: int) -> Entry:
    outcome = {"status": summary.get("status", "missing"), "message": summary.get("message")}
    if outcome["status"] == "completed" and summary["rounds"] != rounds:
        outcome["status"] = "unfinished" if summary["rounds"] < rounds else "longer"
        outcome["message"] = f"it has {summary['rounds']} rounds, and the comparison {rounds}"
    return outcome | ({"lost_users": lost} if (lost := summary.get("lost_users")) else {})
