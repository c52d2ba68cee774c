"""A comparison folder: its list of runs, and their results as one long table."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from configs.loader import experiment_yaml, load_experiment, settings_of
from configs.schema import MAX_ROUNDS, Experiment
from fluidair.comparison.design import Design, Job
from server.storage.files import FolderError, csv_text, read_versioned_json, write_json, write_text
from server.storage.run_folder import METRICS_COLUMNS, RunFolder, differences, rows_until

FORMAT_VERSION = 1


@dataclass(frozen=True)
class ComparisonFolder:
    path: Path

    @property
    def manifest(self) -> Path:
        return self.path / "comparison.json"

    @property
    def results(self) -> Path:
        return self.path / "results.csv"

    def run(self, job: Job) -> RunFolder:
        return RunFolder(self.path / job.path)

    def read_manifest(self) -> dict[str, Any]:
        manifest = read_versioned_json(self.manifest, FORMAT_VERSION)
        for run in manifest.get("runs", ()):
            run.setdefault("method", run["planner"])
        return manifest

    def missing(self, design: Design) -> list[Job]:
        """The runs still to do. Raises FolderError if the folder holds another experiment."""
        if not self.manifest.exists():
            RunFolder(self.path).check_unused()
        elif (was := self.read_manifest()["plan_only"]) != design.plan_only:
            raise FolderError(
                f"{self.path} holds a comparison {'with' if was else 'without'} --plan-only: "
                "choose another --out"
            )
        return [job for job in design.jobs if not self._is_done(job)]

    def write_manifest(self, design: Design, failures: dict[str, str]) -> None:
        runs = [
            {
                "planner": job.planner,
                "method": job.method,
                "seed": job.experiment.seed,
                "varied": job.varied,
                "path": job.path,
                **self._outcome(job, failures.get(job.path)),
            }
            for job in design.jobs
        ]
        manifest = {"format_version": FORMAT_VERSION, "plan_only": design.plan_only, "runs": runs}
        write_json(self.manifest, manifest)

    def write_results(self) -> None:
        runs = self.read_manifest()["runs"]
        header = ["planner", "seed", *runs[0]["varied"], *METRICS_COLUMNS, "status", "method"]
        write_text(self.results, csv_text([header, *self._rows(runs)]))

    def _rows(self, runs: list[dict[str, Any]]) -> Iterator[list[Any]]:
        for run in runs:
            for cells in rows_until(RunFolder(self.path / run["path"]).metrics, MAX_ROUNDS):
                # An older release stored fewer columns.
                cells += [""] * (len(METRICS_COLUMNS) - len(cells))
                keys = run["planner"], run["seed"], *run["varied"].values()
                yield [*keys, *cells, run["status"], run["method"]]

    def _outcome(self, job: Job, failure: str | None) -> dict[str, Any]:
        if failure is not None:
            return {"status": "failed", "message": failure}
        summary = self.run(job).read_summary()
        outcome = {"status": summary.get("status", "missing"), "message": summary.get("message")}
        return outcome | ({"lost_users": lost} if (lost := summary.get("lost_users")) else {})

    def _stored(self, run: RunFolder) -> Experiment:
        try:
            return load_experiment(run.config)
        except ValueError as error:
            raise FolderError(
                f"{self.path} holds another comparison ({error}): choose another --out"
            ) from error

    def _is_done(self, job: Job) -> bool:
        run = self.run(job)
        if not run.config.exists():
            return False
        stored = asked = job.experiment
        changes = ""
        if run.config.read_bytes() != experiment_yaml(asked).encode():
            stored = self._stored(run)
            changes = differences(settings_of(stored), settings_of(asked))
        if not changes and stored.rounds > asked.rounds:
            changes = f"rounds was {stored.rounds} and is now {asked.rounds}"
        if changes:
            raise FolderError(
                f"{self.path} holds another comparison ({changes}): choose another --out"
            )
        status = run.read_summary().get("status")
        if status == "diverged":
            return stored.faults.max_loss >= asked.faults.max_loss
        return status == "completed" and stored.rounds == asked.rounds
