"""A comparison, from its design to its results. The command and the function share it."""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from configs import python_objects
from configs.loader import settings_of
from fluidair.comparison.design import Design, Job
from fluidair.comparison.folder import ComparisonFolder
from fluidair.comparison.worker import Outcomes
from fluidair.errors import BadInput, checking_input
from server.preflight import check_draws, check_radio, check_simulation
from server.storage.files import locked

_PARTS_WITHOUT_FILES = ("planner.", "transmission.")


@dataclass(frozen=True)
class ComparisonLaunch:
    """`failures` says, by a run's path, why it failed."""

    design: Design
    folder: ComparisonFolder
    missing: list[Job]
    ray_address: str | None
    failures: dict[str, str] = field(default_factory=dict)

    @classmethod
    @contextlib.contextmanager
    def checked(
        cls, design: Design, folder: ComparisonFolder, ray_address: str | None
    ) -> Iterator["ComparisonLaunch"]:
        """Holds the folder's lock. Raises BadInput for what can be seen before any work."""
        with contextlib.ExitStack() as stack:
            with checking_input():
                missing = folder.missing(design)
                objects = python_objects.names_in(
                    *(settings_of(job.experiment) for job in design.variants)
                )
                stack.enter_context(python_objects.using_parts(objects))
                if objects and ray_address is not None:
                    raise BadInput("on a Ray cluster, name each part as module:name")
                python_objects.packed(objects)
                if missing and ray_address is None:
                    _check_files(design)
                stack.enter_context(locked(folder.path))
            yield cls(design, folder, missing, ray_address)

    @property
    def total(self) -> int:
        return len(self.design.jobs)

    @property
    def done(self) -> int:
        return self.total - len(self.missing)

    def run(self, workers: int | None, on_end: Callable[[int, Job, str | None], None]) -> None:
        """`on_end` is told how many runs have ended, the last of them, and why it failed."""
        self.folder.write_manifest(self.design, self.failures)
        try:
            with contextlib.closing(self._outcomes(workers)) as outcomes:
                for count, (job, failure) in enumerate(outcomes, start=self.done + 1):
                    if failure is not None:
                        self.failures[job.path] = failure
                    on_end(count, job, failure)
        finally:
            self.folder.write_manifest(self.design, self.failures)
            self.folder.write_results()

    def _outcomes(self, workers: int | None) -> Outcomes:
        from fluidair.comparison.cluster import run_on_cluster
        from fluidair.comparison.processes import run_in_processes
        from fluidair.engines.capacity import worker_count

        design = self.design
        if self.ray_address is not None and self.missing:
            return run_on_cluster(self.missing, self.folder, design.plan_only, self.ray_address)
        threads = max(job.experiment.threads for job in design.variants)
        workers = workers or worker_count(threads)
        return run_in_processes(self.missing, self.folder, design.plan_only, workers)


def _check_files(design: Design) -> None:
    distinct = {}
    for job in design.variants:
        settings = settings_of(job.experiment).items()
        rest = [item for item in settings if not item[0].startswith(_PARTS_WITHOUT_FILES)]
        distinct[repr(rest)] = job.experiment
    for experiment in distinct.values():
        check_draws(experiment, design.base.compare.draws)
        (check_radio if design.plan_only else check_simulation)(experiment)
