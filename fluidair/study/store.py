"""The runs that a comparison folder holds, and which of them a study can use.

A run is known by its key: a hash of its settings, the user's sources, its data, and the version of
fluidair's results. The names of the folders are for people. Each run gets the folder that its
method and values name, and one that is stored under another name is copied there.
"""

import re
import shutil
from collections.abc import Callable, Mapping
from functools import cached_property, partial
from itertools import count
from pathlib import Path
from typing import Any

from configs.loader import experiment_yaml
from configs.migrate import RESULTS_VERSION
from configs.schema import Experiment
from configs.sources import Sources
from fluidair.outputs import check_unedited
from fluidair.study.runs import RunSpec, Study, expand, span_word
from fluidair.tables.files import COMPARISON_FILES
from fluidair.tables.folder import COUNTED, ComparisonFolder
from server.storage.files import FolderError, check_free, write_text
from server.storage.key import run_key, variant_key
from server.storage.run_folder import ALLOW_CHANGES, RunFolder


class Store:
    """Sorts a study's runs into those that `folder` holds and those that are `missing`.

    Nothing is written before `apply`. Raises FolderError if the folder holds another experiment
    under one of the study's names, or if a source has changed and that is not allowed.
    `sources` are those of each variant, by its folder.

    Attributes
    ----------
    runs
        All the study's runs, as `expand` gives them.
    missing
        Those that have to be started, finished or made again.
    warnings
        What the user should be told about the stored ones.
    """

    def __init__(
        self,
        folder: ComparisonFolder,
        study: Study,
        sources: Mapping[str, Sources],
        allow_changes: bool,
    ) -> None:
        self.folder, self.study = folder, study
        self._sources, self._allow_changes = sources, allow_changes
        self._check_kind()
        self._keys = {
            variant.folder: variant_key(variant.experiment, sources[variant.folder].hashes)
            for variant, *_ in study.lines
        }
        word = span_word(study.trials is not None)
        self.runs = expand(study, {name: _spans(folder.path / name, word) for name in self._keys})
        self.warnings: dict[str, None] = {}
        self._copies: list[Callable[[], None]] = []
        self._changes: list[Callable[[], None]] = []
        self._earlier: Path | None = None
        self.missing = [spec for spec in self.runs.values() if not self._holds(spec)]

    def apply(self) -> None:
        """Copy the runs that were found by their keys, and bring the others' files up to date."""
        for action in (*self._copies, *self._changes):
            action()
        if self._earlier:
            self._set_aside(self._earlier)

    def _check_kind(self) -> None:
        """Raise FolderError if the folder holds anything else that a study would write over."""
        path = self.folder.path
        if not self.folder.manifest.exists():
            if RunFolder(path).summary.exists():
                raise FolderError(f"{path} already holds a run: choose another --out")
            check_free(path, COMPARISON_FILES)
        else:
            facts = self.folder.read_facts()
            was = _kind(facts["plan_only"], facts.get("trials"))
            if was != _kind(self.study.plan_only, self.study.trials):
                raise FolderError(
                    f"{path} holds a comparison {was}: choose another --out, or ask for that again"
                )
        check_unedited(path)

    def _holds(self, spec: RunSpec) -> bool:
        """Whether the run will be there, finished, after `apply`."""
        run = RunFolder(self.folder.path / spec.path, self._allow_changes)
        key = run_key(self._keys[spec.variant.folder], spec.seed, spec.draws, spec.first_trial)
        summary = run.read_summary()
        if summary and summary["key"] == key and summary["status"] in COUNTED:
            return True
        if run.config.exists():
            return self._can_keep(spec, run, summary, key)
        if run.path.exists() and not summary:
            run.check_unused()
        if twin := self._finished.get(key):
            self._copies.append(partial(_copy, twin, run))
        return twin is not None

    def _can_keep(self, spec: RunSpec, run: RunFolder, summary: dict[str, Any], key: str) -> bool:
        """Decide on a stored run that has not ended, or that has another key."""
        asked, sources = spec.experiment, self._sources[spec.variant.folder]
        stored, status = self._stored_experiment(run, asked), summary.get("status")
        is_older = bool(summary) and summary["results_version"] != RESULTS_VERSION
        if is_older and not self._allow_changes:
            self._plan_to_set_aside()
            return False
        # A run that failed is what the user has edited the code for.
        is_mended = status == "failed" and sources.changed(summary["sources"] or {})
        if (
            not summary
            or (is_mended and not self._allow_changes)
            or (not self.study.plan_only and _may_have_gone_otherwise(run, stored, asked))
        ):
            self._changes.append(run.discard_results)
            return False
        warnings = run.check_sources(sources)
        if is_older:
            warnings.append("Stored results were kept, although another release made them.")
        self.warnings |= dict.fromkeys(warnings)
        goes_on = status == "diverged" and stored.faults.max_loss < asked.faults.max_loss
        is_whole = status == "diverged" or (status == "completed" and stored.rounds == asked.rounds)

        def record() -> None:
            so_far = asked.model_copy(update={"rounds": stored.rounds})
            write_text(run.config, experiment_yaml(so_far))
            if goes_on:
                run.update_summary({"status": "interrupted"})
            # Only a run that has all its rounds may be found by the key of one that has.
            run.accept_sources(sources, key if stored.rounds == asked.rounds else "", warnings)

        self._changes.append(record)
        return is_whole and not goes_on

    def _stored_experiment(self, run: RunFolder, asked: Experiment) -> Experiment:
        try:
            stored = run.stored_experiment(asked)
            if stored.rounds > asked.rounds:
                raise ValueError(f"rounds was {stored.rounds} and is now {asked.rounds}")
        except ValueError as error:
            raise FolderError(
                f"{self.folder.path} holds another comparison ({error}): choose another --out"
            ) from error
        return stored

    @cached_property
    def _summaries(self) -> dict[str, dict[str, Any]]:
        return {path: self.folder.run(path).read_summary() for path in self.folder.stored_runs()}

    @cached_property
    def _finished(self) -> dict[str, RunFolder]:
        """Every finished run in the folder, by its key."""
        ended = {path: each for path, each in self._summaries.items() if each["status"] in COUNTED}
        return {summary["key"]: self.folder.run(path) for path, summary in ended.items()}

    def _plan_to_set_aside(self) -> None:
        if self._earlier is None:
            names = (self.folder.path / f"earlier-{number}" for number in count(1))
            self._earlier = next(path for path in names if not path.exists())
            warning = (
                f"{self.folder.path} holds runs of another release of fluidair, whose numbers may "
                f"differ. They move to {self._earlier.name}/ in it, and are made again. "
                f"{ALLOW_CHANGES} would have kept them."
            )
            self.warnings[warning] = None

    def _set_aside(self, earlier: Path) -> None:
        """Move the runs of other releases into a comparison folder of their own."""
        earlier.mkdir()
        if self.folder.manifest.exists():
            shutil.copy(self.folder.manifest, earlier)
        for path, summary in self._summaries.items():
            if summary["results_version"] != RESULTS_VERSION:
                (earlier / path).parent.mkdir(parents=True, exist_ok=True)
                (self.folder.path / path).rename(earlier / path)


def _kind(plan_only: bool, trials: int | None) -> str:
    if trials:
        return "with --trials"
    return "with --plan-only" if plan_only else "without --plan-only, with --draws that train"


def _may_have_gone_otherwise(run: RunFolder, stored: Experiment, asked: Experiment) -> bool:
    """Whether the limits under `faults` that are now asked for might have changed the run."""
    was, now = stored.faults, asked.faults
    if now.max_loss < was.max_loss and not run.highest_loss() <= now.max_loss:
        return True
    others_differ = was.model_copy(update={"max_loss": now.max_loss}) != now
    lost_users = others_differ and bool(run.read_summary().get("lost_users"))
    return lost_users or now.reply_timeout_s < was.reply_timeout_s


def _copy(source: RunFolder, target: RunFolder) -> None:
    """Copy a run. Its summary comes last, since that is what marks it as finished."""
    left_out = shutil.ignore_patterns(source.summary.name, ".lock")
    shutil.copytree(source.path, target.path, ignore=left_out, dirs_exist_ok=True)
    write_text(target.summary, source.summary.read_text("utf-8"))


def _spans(variant: Path, word: str) -> dict[int, int]:
    """The number of draws in each of a variant's run folders, by its first seed or trial."""
    names = (re.fullmatch(rf"{word}-(\d+)(?:-(\d+))?", path.name) for path in variant.glob("*"))
    spans = sorted((int(name[1]), int(name[2] or name[1])) for name in names if name)
    return {first: last - first + 1 for first, last in spans if last >= first}
