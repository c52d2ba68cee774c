"""What is found out about a study before any work. Each check raises ValueError."""

import difflib
import json
from pathlib import Path

from client.holdings import forget_data
from configs.keys import FlatSettings
from configs.loader import build_experiment, settings_of
from configs.schema import Experiment
from configs.sources import Sources, mark_used, modules_named_in
from fluidair.study.executors import Executor
from fluidair.study.runs import Study
from fluidair.study.tuning import Criterion
from fluidair.tables.frame import column_of
from fluidair.tables.table import Column
from ota_strategy.aggregation.columns import METRICS
from server.planning import check_without_updates
from server.preflight import check_attack, check_draws, check_radio, data_hashes, sample_counts
from server.trials import check_for_trials

_PARTS_WITHOUT_FILES = ("planner.", "transmission.")
_CHANNEL_FILE = "channel.file"


def check_columns(study: Study) -> None:
    """Check that the columns that `compare.columns` and `compare.tune_by` name can exist."""
    asked, experiments = study.base.compare, [variant.experiment for variant in study.variants]
    names = {name for experiment in experiments for name in experiment.evaluation.metrics}
    own = {column_of(name, names) for name in names}
    # A user's planner names its metrics only when it plans, and a scheme when it transmits.
    sections = {"planner"} if study.plan_only else {"planner", "transmission"}
    may_be_any = any(modules_named_in([each.model_dump(include=sections) for each in experiments]))

    def column_named(key: str, name: str) -> Column | None:
        if (column := Column.named(name, own)) is None and not may_be_any:
            nearest = difflib.get_close_matches(name, [*METRICS, *own], 1, 0)[0]
            raise ValueError(
                f"{key} names {name}, which is no column of summary.csv. The nearest is {nearest}"
            )
        return column

    for name in asked.columns:
        if name != "draws":
            column_named("compare.columns", name)
    if asked.tune_by is not None:
        criterion = Criterion.parse(asked.tune_by)
        _check_criterion(
            criterion, column_named("compare.tune_by", criterion.name), study.plan_only
        )


def _check_criterion(criterion: Criterion, column: Column | None, plan_only: bool) -> None:
    name, better = criterion
    if column and column.is_comparison:
        raise ValueError(f"compare.tune_by names {name}: name {column.metric.name} itself")
    if column and plan_only and not column.metric.of_plans:
        raise ValueError(f"compare.tune_by names {name}, which --plan-only does not measure")
    if better is None:
        raise ValueError(
            f"compare.tune_by names {name}, of which it is not known which way is better. Write "
            f"`highest {name}` or `lowest {name}`"
        )


def sources_of(study: Study, executor: Executor) -> dict[str, Sources]:
    """By its folder, what each variant depends on beside its settings, as its runs will find it."""
    # Workers import the user's modules anew, whichever version this process has.
    code = {each.folder: Sources.of(each.experiment, as_imported=False) for each in study.variants}
    settings = [settings_of(variant.experiment) for variant in study.variants]
    try:
        files = executor.call(_file_hashes, settings, study.plan_only)
    finally:
        _mark_used(study)
    return {each: code[each].with_files(hashes) for each, hashes in zip(code, files, strict=True)}


def _file_hashes(variants: list[FlatSettings], plan_only: bool) -> list[dict[str, str]]:
    """The hashes of each variant's data and channel file. Each data set is read anew, once."""
    forget_data()
    found = []
    for experiment in map(build_experiment, variants):
        hashes = data_hashes(experiment, plan_only)
        if experiment.channel.file is not None:
            if not Path(experiment.channel.file).is_file():
                experiment.radio()  # It says why the file cannot be read.
            hashes |= {k: v for k, v in Sources.of(experiment).hashes.items() if k == _CHANNEL_FILE}
        found.append(hashes)
    return found


def check_variants(study: Study, has_files: bool) -> int:
    """Build every line's parts, and check them against the files if those are on this machine.

    Returns the bytes of memory that the largest run needs.
    """
    alike: dict[str, list[Experiment]] = {}
    try:
        for variant, *_ in study.lines:
            experiment = variant.experiment
            experiment.planner.build()
            experiment.transmission.build()
            check_attack(experiment)
            if study.trials:
                check_for_trials(experiment)
            elif study.plan_only:
                check_without_updates(experiment)
            settings = settings_of(experiment).items()
            rest = [item for item in settings if not item[0].startswith(_PARTS_WITHOUT_FILES)]
            alike.setdefault(json.dumps(rest), []).append(experiment)
        return max(_check_files(study, each) for each in alike.values()) if has_files else 0
    finally:
        _mark_used(study)


def _check_files(study: Study, experiments: list[Experiment]) -> int:
    """Check experiments that differ only in planner and scheme, and return their need of memory."""
    *others, experiment = experiments
    check_draws(experiment, study.base.compare.count)
    if study.plan_only:
        for each in experiments:
            check_radio(each)
        sample_counts(experiment)
        return 0
    # These import torch, which --plan-only does without.
    from fluidair.engines.memory import check_memory
    from server.parts import check_simulation

    return check_memory(check_simulation(experiment, same_data=True), others)


def _mark_used(study: Study) -> None:
    for variant in study.variants:
        mark_used(variant.experiment)
