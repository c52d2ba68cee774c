"""Runs experiments from Python. Faults raise BadInput before any work, and RunFailed after it."""

from __future__ import annotations

import os
import sys
import warnings
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack, nullcontext
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, cast

from fluidair.console import progress_bar
from fluidair.errors import BadInput, checking_input
from fluidair.host_process import process_restored, torch_restored

if TYPE_CHECKING:
    from fluidair.results import ComparisonResult, RunResult
    from fluidair.tables.results import Results

PathLike = str | os.PathLike[str]
Settings = Mapping[str, Any]
Grid = Mapping[Any, Iterable[Any]]


def run(
    config: PathLike | None = None,
    settings: Settings | None = None,
    out: PathLike | None = None,
    *,
    resume: bool = False,
    engine: Literal["local", "flower"] | None = None,
    superlink: str | None = None,
    progress: bool = True,
    on_round: Callable[[dict[str, Any]], object] | None = None,
    allow_changed_sources: bool = False,
    report: bool = True,
) -> RunResult:
    """Train one model over the air.

    Bad input raises BadInput, and a run that fails or diverges raises RunFailed. The call shows a
    progress bar and warns of lost users, but prints nothing else. It leaves
    torch's threads and random state, Matplotlib's settings and the environment as they were.

    Parameters
    ----------
    config
        A preset's name or a YAML file; by default the quickstart.
    settings
        Changes to it, by dotted key. A planner, scheme, channel, model, data set, split,
        optimiser, schedule, loss or metric may be a name, or a class, function or object of your
        own. Values may be NumPy's.
    out
        The run folder; by default a new one under runs/.
    resume
        Go on with the run in `out` from its checkpoint, or add rounds to it.
    engine
        `local`, the default, runs in this process, and `flower` on Flower's Simulation Runtime.
    superlink
        Submit to a running federation: a name in Flower's config.toml, or HOST:PORT.
    progress
        Whether to show a progress bar.
    on_round
        A function that is called after each round, from round 0, with its metrics as a dict.
    allow_changed_sources
        Go on with the run in `out`, although your code, data or channel file has changed since.
    report
        Whether to write report.html and its figures. Without it, a figure is drawn only when you
        ask the result for it.
    """
    with process_restored(), torch_restored():
        from client.factories import describe_error
        from fluidair.launch import Launch
        from fluidair.results import RunResult, keep_results_of
        from server.outcomes import TrainingError
        from server.progress import round_status
        from server.storage.tables import stand_in_notes

        if engine not in (None, "local", "flower"):
            raise BadInput(f"engine must be local or flower, not {engine!r}")
        if on_round is not None and not callable(on_round):
            raise BadInput(f"on_round must be a function, not a {type(on_round).__name__}")
        path = None if out is None else Path(out)
        launch = Launch.checked(
            _name(config),
            _changes(settings),
            path,
            resume,
            engine,
            superlink,
            None,
            allow_changed_sources,
        )
        for warning in launch.warnings:
            warnings.warn(warning, stacklevel=2)
        keep_results_of([launch.folder.path])
        rounds, done = launch.experiment.rounds, launch.done or 0
        with progress_bar("round", rounds, done, disable=not progress) as advance:

            def after_round(row: Mapping[str, Any]) -> None:
                advance(row["round"], round_status(row))
                try:
                    if on_round:
                        on_round(dict(row))
                except Exception as error:
                    raise TrainingError(f"on_round failed: {describe_error(error)}") from error

            launch.run(after_round, report)
        result = RunResult(launch.folder.path)
        if launch.folder.read_summary().get("lost_users"):
            warnings.warn(result.notes[0], stacklevel=2)
        for note in stand_in_notes(launch.folder.path):
            warnings.warn(note, stacklevel=2)
        return result


def compare(
    config: PathLike | None = None,
    settings: Settings | None = None,
    planners: Iterable[Any] | None = None,
    draws: int | None = None,
    vary: Grid | None = None,
    out: PathLike | None = None,
    *,
    methods: Mapping[str, Settings] | None = None,
    trials: int | None = None,
    plan_only: bool = False,
    jobs: int | None = None,
    ray_address: str | None = None,
    progress: bool = True,
    allow_changed_sources: bool = False,
    tune: Grid | None = None,
    target: float | None = None,
    shard: str | None = None,
    report: bool = True,
) -> ComparisonResult:
    """Run planners or methods side by side over channel draws, on all cores.

    It raises RunFailed for failed runs, once the others are done and stored. A script needs no
    `__main__` guard. A result keeps its contents when a later call extends its folder.

    Parameters
    ----------
    config, settings, progress, report
        As for `run`.
    planners, methods
        What to compare, if not the config's: planners, or any settings under a label each.
    draws
        The number of channel draws. Their seeds count up from the config's.
    trials
        In place of draws, the number of Monte Carlo trials. Each is one channel realization, which
        gives an MSE with no training. All methods and swept values see the same ones.
    vary
        The values to sweep, by key. Under a tuple of keys, each value has an item for each.
    out
        By default a new folder under runs/. In one that exists, only the missing runs are done.
    jobs
        The number of runs at once; by default what the cores and memory allow.
    plan_only
        Skip training, and compare the plans alone.
    ray_address
        Spread the runs over the Ray cluster at this HOST:PORT. `auto` takes your own Ray session.
    allow_changed_sources
        Keep the runs in `out`, although your code, data or channel file has changed since, or
        another release made them.
    tune
        The values, by key, among which each method's best is found before the comparison.
    target
        An accuracy from 0 to 1. The table then gives what it costs to reach that.
    shard
        `"I/N"`, to do only that part of the runs, for `merge`.
    """
    with process_restored(), ExitStack() as stack:
        from configs.loader import DEFAULT_PRESET
        from fluidair.results import keep_results_of
        from fluidair.study.conduct import Audience, check_no_failures, conduct
        from fluidair.study.design import design_study
        from server.storage.run_folder import new_run_path

        if jobs is not None and jobs < 1:
            raise BadInput(f"jobs must be 1 or more, not {jobs}")
        asked = {
            "planners": planners,
            "methods": methods,
            "draws": draws,
            "trials": trials,
            "vary": vary,
            "tune": tune,
            "target": target,
        }
        asked = {f"compare.{key}": value for key, value in asked.items() if value is not None}
        name = _name(config) or DEFAULT_PRESET
        path = new_run_path(f"compare-{Path(name).stem}") if out is None else _absolute(out)
        # The design imports the user's modules, and only then is it known whether torch is needed.
        with checking_input(), torch_restored() if "torch" in sys.modules else nullcontext():
            changes = _changes(settings) | _changes(asked)
            study = design_study(name, changes, plan_only, shard=shard, out=path)
        if not study.plan_only:
            stack.enter_context(torch_restored())
        audience = Audience(
            partial(progress_bar, disable=not progress),
            partial(warnings.warn, stacklevel=4),
            before_change=keep_results_of,
        )
        results = conduct(
            study,
            path,
            audience,
            jobs=jobs,
            ray_address=ray_address,
            allow_changed_sources=allow_changed_sources,
            report=report,
        )
        check_no_failures(results, f"fluidair.load({str(path)!r}) gives the others")
        return _comparison_result(results)


def merge(folders: Iterable[PathLike], out: PathLike, *, report: bool = True) -> ComparisonResult:
    """Join all the shards of a comparison in the new folder `out`, as one call would have made it.

    It raises BadInput if they are not all there, not finished, or not of one comparison.
    """
    with process_restored():
        from fluidair.study.conduct import conclude
        from fluidair.study.merge import merge_shards

        with checking_input():
            results = merge_shards([_absolute(folder) for folder in folders], _absolute(out))
        conclude(results, report)
        return _comparison_result(results)


def load(folder: PathLike) -> RunResult | ComparisonResult:
    """The results in a run or comparison folder. None of the code that made them is run."""
    with process_restored(), checking_input():
        from fluidair.results import stored_result

        return stored_result(_absolute(folder))


def _comparison_result(results: Results) -> ComparisonResult:
    from fluidair.results import result_of
    from fluidair.tables.notes import warnings_of

    for warning in () if "shard" in results.facts else warnings_of(results):
        warnings.warn(warning, stacklevel=3)
    return cast("ComparisonResult", result_of(results))


def _absolute(path: PathLike) -> Path:
    return Path(path).expanduser().absolute()


def _name(config: PathLike | None) -> str | None:
    if config is not None and not isinstance(config, str | os.PathLike):
        raise BadInput(
            f"config must be a preset's name or a file, not a {type(config).__name__}: "
            "changes to it go in settings"
        )
    return None if config is None else os.fspath(config)


def _changes(settings: Settings | None) -> dict[str, Any]:
    from configs.python_values import plain

    if settings is not None and not isinstance(settings, Mapping):
        raise BadInput(f"settings must be a dict by dotted key, not a {type(settings).__name__}")
    return dict(plain(settings or {}))
