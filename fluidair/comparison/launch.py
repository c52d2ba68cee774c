"""A comparison, from its design to its results. The command and the function share it."""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

from configs import python_objects
from configs.loader import settings_of
from configs.schema import Experiment
from configs.sources import mark_used
from fluidair.comparison.design import Design
from fluidair.comparison.folder import ComparisonFolder
from fluidair.comparison.job import Job
from fluidair.comparison.merge import identity_of
from fluidair.comparison.reuse import Reuse, with_earlier_folders
from fluidair.comparison.tuning import tuning_design, with_best_values
from fluidair.comparison.worker import Outcomes
from fluidair.engines.environment import check_ray
from fluidair.errors import BadInput, RunFailed, checking_input
from server.planning import check_without_updates
from server.preflight import check_draws, check_radio, sample_counts
from server.storage.files import locked
from server.storage.run_folder import RunFolder

_PARTS_WITHOUT_FILES = ("planner.", "transmission.")


@dataclass(frozen=True)
class ComparisonLaunch:
    """A checked comparison that is ready to run.

    Attributes
    ----------
    objects
        The parts that were given as Python objects, pickled before anything has used them.
    need
        The bytes of memory that the largest run needs.
    identity
        What the shards of this comparison have in common, if this is one.
    failures
        Why each failed run failed, by its path.
    """

    design: Design
    folder: ComparisonFolder
    reuse: Reuse
    ray_address: str | None
    objects: bytes
    need: int = 0
    identity: dict[str, Any] | None = None
    failures: dict[str, str] = field(default_factory=dict)

    @classmethod
    @contextlib.contextmanager
    def checked(
        cls,
        design: Design,
        folder: ComparisonFolder,
        ray_address: str | None,
        allow_changed_sources: bool = False,
        tune: Callable[["ComparisonLaunch"], None] | None = None,
    ) -> Iterator["ComparisonLaunch"]:
        """Yield the launch, holding the folder's lock. Raises BadInput before any work.

        If the design has grids, `tune` is first called to run the launch of their candidates.
        """
        with contextlib.ExitStack() as stack:
            with checking_input():
                everyone = (settings_of(job.experiment) for job in design.every_variant)
                if (names := python_objects.names_in(*everyone)) and ray_address is not None:
                    raise BadInput("on a Ray cluster, name each part as module:name")
                if ray_address is not None:
                    check_ray("--ray-address")
                identity = identity_of(design) if design.shard else None
                objects, trials = python_objects.packed(names), tuning_design(design)

            def prepared(design: Design, place: ComparisonFolder) -> ComparisonLaunch:
                with checking_input():
                    design = with_earlier_folders(design, RunFolder(place.path))
                    reuse = place.reuse(design, allow_changed_sources)
                    need = _check_variants(design, ray_address is None) if reuse.missing else 0
                return cls(design, place, reuse, ray_address, objects, need, identity)

            # Until it is tuned, a variant has its first candidate's values, which serve for checks.
            launch = prepared(design, folder)
            tuning = trials and prepared(trials, folder.tuning)
            with checking_input():
                stack.enter_context(locked(folder.path))
            if tuning:
                tuning.folder.path.mkdir(exist_ok=True)
                (tune or _run_quietly)(tuning)
                tuning.check_no_failures("The comparison has not begun")
                launch = prepared(with_best_values(design, tuning.folder.path), folder)
            yield launch

    @property
    def missing(self) -> list[Job]:
        """The runs still to do."""
        return self.reuse.missing

    @property
    def total(self) -> int:
        """The number of runs in the comparison."""
        return sum(job.draws for job in self.design.jobs)

    @property
    def done(self) -> int:
        """The number of runs that were done before this launch."""
        return self.total - sum(job.draws for job in self.missing)

    def run(self, workers: int | None, on_end: Callable[[int, Job, str | None], None]) -> None:
        """Do the missing runs. `on_end` gets the number ended, the last one, and why it failed."""
        self.reuse.apply()
        self._write_lists()
        try:
            with contextlib.closing(self._outcomes(workers)) as outcomes:
                count = self.done
                for job, failure in outcomes:
                    count += job.draws
                    if failure is not None:
                        self.failures[job.path] = failure
                    on_end(count, job, failure)
        finally:
            self._write_lists()

    def check_no_failures(self, advice: str) -> None:
        """Raise RunFailed if a run has failed. The message ends with the `advice`."""
        if self.failures:
            failed = sum(job.draws for job in self.missing if job.path in self.failures)
            path, reason = next(iter(self.failures.items()))
            raise RunFailed(
                f"{failed} of {self.total} runs failed, such as {path}: {reason}. {advice}"
            )

    def _write_lists(self) -> None:
        self.folder.write_manifest(self.design, self.failures, self.identity)
        self.folder.write_results()

    def _outcomes(self, workers: int | None) -> Outcomes:
        from fluidair.comparison.cluster import run_on_cluster
        from fluidair.comparison.processes import run_in_processes
        from fluidair.engines.capacity import worker_count

        jobs, plan_only = self.missing, self.design.plan_only
        if self.ray_address is not None and jobs:
            return run_on_cluster(jobs, self.folder, plan_only, self.ray_address)
        threads = max(job.experiment.threads for job in self.design.variants)
        workers = workers or worker_count(threads, need=self.need)
        return run_in_processes(jobs, self.folder, plan_only, workers, self.objects)


def _run_quietly(launch: ComparisonLaunch) -> None:
    launch.run(None, lambda *_: None)


def _check_variants(design: Design, has_files: bool) -> int:
    """Build every variant's parts, and read the files if they are on this machine.

    Returns the bytes of memory that the largest run needs.
    """
    distinct: dict[str, list[Experiment]] = {}
    need = 0
    try:
        for experiment in (job.experiment for job in design.variants):
            experiment.planner.build()
            experiment.transmission.build()
            if design.plan_only:
                check_without_updates(experiment)
            settings = settings_of(experiment).items()
            rest = [item for item in settings if not item[0].startswith(_PARTS_WITHOUT_FILES)]
            distinct.setdefault(repr(rest), []).append(experiment)
        for *alike, experiment in distinct.values() if has_files else ():
            check_draws(experiment, design.base.compare.draws)
            if design.plan_only:
                check_radio(experiment)
                sample_counts(experiment)
            else:
                # This imports torch, which --plan-only does without.
                from fluidair.engines.memory import check_memory
                from server.parts import check_simulation

                need = max(need, check_memory(check_simulation(experiment), alike))
        return need
    finally:
        for job in design.variants:
            mark_used(job.experiment)
