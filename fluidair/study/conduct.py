"""Takes a study from its design to its results. The command and the function are faces of this."""

import contextlib
import logging
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from configs.keys import TUNE_KEY
from fluidair.errors import RunFailed, checking_input
from fluidair.outputs import write_outputs
from fluidair.study.checks import check_columns, check_variants, sources_of
from fluidair.study.executors import Executor, Request, Task, Work, choose_executor
from fluidair.study.merge import identity_of
from fluidair.study.runs import RunSpec, Study
from fluidair.study.store import Store
from fluidair.study.tuning import tuning_study, with_best_values
from fluidair.tables.files import table_files, write_results
from fluidair.tables.folder import ComparisonFolder
from fluidair.tables.loading import results_of
from fluidair.tables.results import Results
from server.storage.files import locked

log = logging.getLogger("fluidair")


class Audience(NamedTuple):
    """Whoever waits for a study.

    Attributes
    ----------
    progress
        Takes a unit, the total and the number done, and yields `advance(done, status)`.
    say, warn
        Take a line about the work ahead, and a warning about the stored runs.
    before_change
        Takes the folders whose files are about to change.
    """

    progress: Callable[[str, int, int], AbstractContextManager[Callable[[int, str], None]]]
    warn: Callable[[str], None]
    say: Callable[[str], None] = lambda text: None
    before_change: Callable[[Iterable[Path]], None] = lambda folders: None


def conduct(
    study: Study,
    path: Path,
    audience: Audience,
    *,
    jobs: int | None = None,
    ray_address: str | None = None,
    allow_changed_sources: bool = False,
    report: bool = True,
) -> Results:
    """Tune, make the runs that `path` lacks, and write the tables. A failed run stops no other.

    Raises BadInput before any work, and RunFailed if a run of the tuning fails.
    """
    folder = ComparisonFolder(path)
    with contextlib.ExitStack() as stack:
        with checking_input():
            check_columns(study)
            candidates = tuning_study(study)
            experiments = [variant.experiment for variant in study.variants]
            request = Request(experiments, study.plan_only, jobs, ray_address)
            executor = stack.enter_context(choose_executor(request))
            sources = sources_of(study, executor)
            store_of = partial(Store, sources=sources, allow_changes=allow_changed_sources)
            # Until it is tuned, a line has its first candidate's values, which serve for checks.
            store = store_of(folder, study)
            tuning = candidates and store_of(folder.tuning, candidates)
            unfinished = [each.study for each in (store, tuning) if each and each.missing]
            needs = [check_variants(each, executor.is_local) for each in unfinished]
            identity = identity_of(study, sources.values()) if study.shard else None
            stack.enter_context(locked(path))
        fill = partial(_fill, executor, max(needs, default=0), identity, audience)
        if tuning:
            tried = fill("Tuning", tuning)
            check_no_failures(tried, "The comparison has not begun")
            with checking_input():
                store = store_of(folder, with_best_values(study, tried))
        results = fill("Comparing", store)
        if not study.shard:
            conclude(results, report)
        return results


def conclude(results: Results, report: bool) -> None:
    """Write a comparison's tables, and with `report` its page and figures. Raises BadInput."""
    with checking_input():
        if report:
            # Matplotlib takes longer to import than a small study to run.
            from fluidair.report import write_page

            write_page(results)
        else:
            write_outputs(results.path, table_files(results))


def check_no_failures(results: Results, advice: str) -> None:
    """Raise RunFailed if a run has failed. The message ends with the `advice`."""
    if failed := [run for run in results.runs if run.status == "failed"]:
        count, total = (sum(run.draws for run in runs) for runs in (failed, results.runs))
        example = f"{failed[0].path}: {failed[0].message}"
        raise RunFailed(f"{count} of {total} {results.unit}s failed, such as {example}. {advice}")


def _fill(
    executor: Executor,
    need: int,
    identity: dict[str, Any] | None,
    audience: Audience,
    verb: str,
    store: Store,
) -> Results:
    """Make the store's missing runs. Its lists are true whenever the work ends."""
    study, folder = store.study, store.folder
    tasks = {_task(spec, folder, study): spec for spec in store.missing}
    total = sum(spec.draws for spec in store.runs.values())
    done = total - sum(spec.draws for spec in store.missing)
    for warning in store.warnings:
        audience.warn(warning)
    methods = ", ".join(dict.fromkeys(variant.method for variant in study.variants))
    unit = "trial" if study.trials else "run"
    audience.say(f"{verb} {methods}: {total} {unit}s, {done} already done")
    # The comparison's folder comes first, since its result makes those of its runs.
    audience.before_change([folder.path])
    audience.before_change(task.path for task in tasks)
    folder.path.mkdir(exist_ok=True)
    store.apply()
    failures: dict[RunSpec, str] = {}

    def write_lists() -> Results:
        runs = [spec.entry(failures.get(spec)) for spec in store.runs.values()]
        results = results_of(folder.path, folder.write(runs, _facts(store, identity)))
        write_results(results)
        return results

    results = write_lists()
    if not tasks:
        return results
    try:
        with (
            audience.progress(unit, total, done) as advance,
            contextlib.closing(executor.outcomes(list(tasks), need)) as outcomes,
        ):
            for task, failure in outcomes:
                spec, done = tasks[task], done + task.work.draws
                if failure is not None:
                    failures[spec] = failure
                    log.error("%s failed: %s", spec, failure)
                advance(done, str(spec))
    finally:
        results = write_lists()
    return results


def _task(spec: RunSpec, folder: ComparisonFolder, study: Study) -> Task:
    work = Work(study.plan_only, spec.draws, spec.first_trial)
    return Task(spec.experiment, folder.path / spec.path, work)


def _facts(store: Store, identity: dict[str, Any] | None) -> dict[str, Any]:
    """What comparison.json holds beside its runs. All shards of a study have one `identity`."""
    study, asked = store.study, store.study.base.compare
    keys = {key for changes in asked.methods.values() for key in changes} - {TUNE_KEY}
    shown = {"trials", "target", "columns", "figures", "intervals"}
    facts = {"plan_only": study.plan_only, "method_keys": sorted(keys)}
    facts |= asked.model_dump(mode="json", include=shown, exclude_defaults=True)
    if together := [entry.split(",") for entry in asked.vary if "," in entry]:
        facts["together"] = together
    if study.shard:
        facts["shard"] = study.shard._asdict() | {"places": list(store.runs), "identity": identity}
    return facts
