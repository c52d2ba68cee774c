"""A comparison folder: its list of runs, and their results as one long table."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from configs.keys import TUNE_KEY
from configs.sources import Sources
from fluidair.comparison.design import Design
from fluidair.comparison.job import Job
from fluidair.comparison.reuse import Reuse
from server.storage.files import FolderError, csv_text, read_versioned_json, write_json
from server.storage.run_folder import METRICS_COLUMNS, RunFolder
from server.storage.tables import current, write_table

FORMAT_VERSION = 1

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
        manifest = read_versioned_json(self.manifest, FORMAT_VERSION)
        self._set_statuses(manifest.get("runs", []))
        return manifest

    def check_kind(self, design: Design) -> None:
        """Raise FolderError if the folder holds a single run, or another kind of comparison."""
        if not self.manifest.exists():
            RunFolder(self.path).check_unused()
        elif (was := self.read_manifest()["plan_only"]) != design.plan_only:
            raise FolderError(
                f"{self.path} holds a comparison {'with' if was else 'without'} --plan-only: "
                "choose another --out"
            )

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
        summaries = [self._folder_of(run).read_summary() for run in runs]
        for run in runs:
            run.setdefault("method", run["planner"])
        has_labels = any(run["method"] != run["planner"] for run in runs)

        def peers(run: Entry, key: str) -> tuple[Any, ...]:
            """What the runs have in common that should agree in `key`. A method may set it."""
            return run["method"] if has_labels else None, run["varied"].get(key)

        # Earlier releases did not list the rounds asked for, so the longest run tells.
        longest: dict[tuple[Any, ...], int] = {}
        for run, summary in zip(runs, summaries, strict=True):
            group = peers(run, "rounds")
            longest[group] = max(longest.get(group, 0), summary.get("rounds", 0))
        for run, summary in zip(runs, summaries, strict=True):
            run.setdefault("rounds", longest[peers(run, "rounds")])
            if run["status"] != "failed":
                run |= _outcome(summary, run["rounds"])
        # Nor did they run again what a lowered faults.max_loss would have stopped.
        lowest: dict[tuple[Any, ...], float] = {}
        for run in (run for run in runs if run["status"] == "diverged"):
            group, limit = peers(run, "faults.max_loss"), self._max_loss(run)
            lowest[group] = min(lowest.get(group, limit), limit)
        for run in (run for run in runs if run["status"] == "completed"):
            low = lowest.get(peers(run, "faults.max_loss"))
            if low and self._folder_of(run).highest_loss() > low and self._max_loss(run) > low:
                message = f"its loss passed {low:g}, the faults.max_loss that stopped other runs"
                run |= {"status": "outdated", "message": message}

    def _max_loss(self, run: Entry) -> float:
        return float(self._folder_of(run).read_settings()["faults.max_loss"])


def _outcome(summary: dict[str, Any], rounds: int) -> Entry:
    outcome = {"status": summary.get("status", "missing"), "message": summary.get("message")}
    if outcome["status"] == "completed" and summary["rounds"] != rounds:
        outcome["status"] = "unfinished" if summary["rounds"] < rounds else "longer"
        outcome["message"] = f"it has {summary['rounds']} rounds, and the comparison {rounds}"
    return outcome | ({"lost_users": lost} if (lost := summary.get("lost_users")) else {})
