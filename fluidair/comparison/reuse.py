"""Decides which stored runs a comparison can use, and which it must finish or do again."""

import re
from dataclasses import dataclass, field, replace
from pathlib import Path

from configs.loader import experiment_yaml, settings_of
from configs.schema import Experiment
from configs.sources import Sources
from fluidair.comparison.design import Design
from fluidair.comparison.job import Job
from server.notes import Note, as_stored, notes_of
from server.storage.files import FolderError, write_text
from server.storage.run_folder import RunFolder, differences


@dataclass
class Reuse:
    """What becomes of each stored run of a design. Nothing is written before `apply`.

    Attributes
    ----------
    missing
        The runs that have to be started, finished or done again.
    warnings
        What the user should be told about changed or unchecked sources.
    """

    top: RunFolder
    plan_only: bool
    allow_changes: bool
    missing: list[Job] = field(default_factory=list)
    warnings: dict[str, None] = field(default_factory=dict)
    _discarded: list[RunFolder] = field(default_factory=list)
    _updates: list[tuple[RunFolder, Experiment, dict[str, object]]] = field(default_factory=list)

    def consider(self, job: Job, sources: Sources) -> None:
        """Decide on one run. Raises FolderError if the stored one is of another experiment."""
        run, asked = RunFolder(self.top.path / job.path, self.allow_changes), job.experiment
        summary = run.read_summary()
        if not run.config.exists():
            if run.path.exists() and not summary:
                run.check_unused()
            self.missing.append(job)
            return
        stored, status = self._stored(run, asked), summary.get("status")
        # A run that failed is what the user has edited the code for.
        is_mended = status == "failed" and sources.changed(summary["sources"] or {})
        if (
            not summary
            or (is_mended and not self.allow_changes)
            or self._is_outdated(run, stored, asked)
        ):
            self._discarded.append(run)
            self.missing.append(job)
            return
        update = self._source_update(run, sources)
        if status == "diverged" and stored.faults.max_loss < asked.faults.max_loss:
            status = update["status"] = "interrupted"
        if status != "diverged" and (status != "completed" or stored.rounds < asked.rounds):
            self.missing.append(job)
        if update or stored.faults != asked.faults:
            self._updates.append((run, asked.model_copy(update={"rounds": stored.rounds}), update))

    def apply(self) -> None:
        """Discard the outdated runs, and record the new limits and hashes in the others."""
        for run in self._discarded:
            run.discard_results()
        for run, experiment, update in self._updates:
            if update:
                run.update_summary(update)
            write_text(run.config, experiment_yaml(experiment))

    def _stored(self, run: RunFolder, asked: Experiment) -> Experiment:
        try:
            stored = run.stored_experiment(asked)
            if stored.rounds > asked.rounds:
                raise ValueError(f"rounds was {stored.rounds} and is now {asked.rounds}")
        except ValueError as error:
            raise FolderError(
                f"{self.top.path} holds another comparison ({error}): choose another --out"
            ) from error
        return stored

    def _source_update(self, run: RunFolder, sources: Sources) -> dict[str, object]:
        if not (new := run.check_sources(sources)):
            return {}
        self.warnings |= dict.fromkeys(new)
        summary = run.read_summary()
        notes = as_stored([*notes_of(summary), *(Note(text, "sources") for text in new)])
        return {"sources": sources.hashes, **notes}

    def _is_outdated(self, run: RunFolder, stored: Experiment, asked: Experiment) -> bool:
        """Whether the run might have gone otherwise if it had been made now."""
        if self.plan_only:
            return False
        was, now = stored.faults, asked.faults
        if now.max_loss < was.max_loss and not run.highest_loss() <= now.max_loss:
            return True
        others_differ = was.model_copy(update={"max_loss": now.max_loss}) != now
        lost_users = others_differ and bool(run.read_summary().get("lost_users"))
        return lost_users or now.reply_timeout_s < was.reply_timeout_s


def with_earlier_folders(design: Design, top: RunFolder) -> Design:
    """The design, using the folders of earlier commands that hold its very runs."""
    variants: list[Job] = []
    taken = {job.variant for job in design.variants}
    for job in design.variants:
        earlier = replace(job, folders=job.earlier_folders)
        is_free = earlier.variant not in taken and not (top.path / job.variant).exists()
        if is_free and _holds(top, earlier):
            taken.add(earlier.variant)
            job = earlier
        variants.append(job)
    stored = {job.variant: _stored_draws(top.path / job.variant) for job in variants}
    return replace(design, variants=variants, stored=stored)


def _stored_draws(variant: Path) -> dict[int, int]:
    """The number of draws in each of a variant's run folders, by its first seed."""
    names = (re.fullmatch(r"seed-(\d+)(?:-(\d+))?", path.name) for path in variant.glob("seed-*"))
    spans = sorted((int(name[1]), int(name[2] or name[1])) for name in names if name)
    return {first: last - first + 1 for first, last in spans if last >= first}


def _holds(top: RunFolder, job: Job) -> bool:
    """Whether the job's folder holds a run with the job's values of the varied keys."""
    asked = settings_of(job.experiment)
    for config in (top.path / job.variant).glob("seed-*/config.yaml"):
        stored = RunFolder(config.parent).read_settings()
        was, now = ({key: each.get(key) for key in job.varied} for each in (stored, asked))
        return not differences(was, now, free=())
    return False
