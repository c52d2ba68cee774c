"""`fluidair compare`."""

from __future__ import annotations

import contextlib
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fluidair.commands.options import Config, Out, Overrides
from fluidair.console import console, progress, say, warn
from fluidair.errors import RunFailed, checking_input

if TYPE_CHECKING:
    from fluidair.comparison.design import Design, Job
    from fluidair.comparison.folder import ComparisonFolder
    from fluidair.comparison.worker import Outcomes


def compare_command(
    config: Config = None,
    planners: Annotated[
        str | None, typer.Option(metavar="A,B,...", help="By default the config's.")
    ] = None,
    draws: Annotated[
        int | None, typer.Option(metavar="N", help="Channel draws: seeds from the config's on.")
    ] = None,
    vary: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=V1,V2,...", help="Sweep a setting. May be repeated."),
    ] = None,
    overrides: Overrides = None,
    out: Out = None,
    plan_only: Annotated[
        bool, typer.Option("--plan-only", help="Skip training, and compare r alone.")
    ] = False,
    jobs: Annotated[
        int | None,
        typer.Option(
            min=1, metavar="N", help="Runs at once; by default what the cores and memory allow."
        ),
    ] = None,
    ray_address: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="Spread the runs over a Ray cluster.")
    ] = None,
) -> None:
    """Run planners side by side over channel draws. Run again, it does only what is missing."""
    from configs.keys import VARY_KEY
    from configs.loader import DEFAULT_PRESET, load_settings, parse_overrides
    from fluidair.comparison.design import design_comparison, parse_vary
    from fluidair.comparison.folder import ComparisonFolder
    from server.files import locked

    config = config or DEFAULT_PRESET
    with contextlib.ExitStack() as stack:
        with checking_input():
            sweep = parse_vary(vary) if vary else None
            flags = {"compare.planners": planners, "compare.draws": draws, VARY_KEY: sweep}
            given = {key: value for key, value in flags.items() if value is not None}
            settings = load_settings(config, parse_overrides(overrides or []) | given)
            design = design_comparison(settings, plan_only)
            default = Path("runs", f"compare-{Path(config).stem}-{design.digest}")
            folder = ComparisonFolder((out or default).expanduser().absolute())
            missing = folder.missing(design)
            if missing and ray_address is None:
                _check_files(design)
            stack.enter_context(locked(folder.path))
        failures = _run(
            design, folder, missing, _spread(design, folder, missing, jobs, ray_address)
        )
        _conclude(folder)
    if failures:
        raise RunFailed(f"{failures} of {len(design.jobs)} runs failed. Run again to retry them")


def _check_files(design: Design) -> None:
    from server.preflight import check_draws, check_radio, check_simulation

    check = check_radio if design.plan_only else check_simulation
    for job in {tuple(job.varied.values()): job for job in design.variants}.values():
        check_draws(job.experiment, design.base.compare.draws)
        check(job.experiment)


def _spread(
    design: Design, folder: ComparisonFolder, missing: list[Job], jobs: int | None, ray: str | None
) -> Outcomes:
    from fluidair.comparison.cluster import run_on_cluster
    from fluidair.comparison.processes import run_in_processes
    from fluidair.engines.capacity import worker_count

    if ray is not None and missing:
        return run_on_cluster(missing, folder, design.plan_only, ray)
    threads = max(job.experiment.threads for job in design.variants)
    workers = jobs or worker_count(threads)
    return run_in_processes(missing, folder, design.plan_only, workers)


def _run(
    design: Design,
    folder: ComparisonFolder,
    missing: list[Job],
    outcomes: Outcomes,
) -> int:
    """Returns how many runs failed."""
    total = len(design.jobs)
    done = total - len(missing)
    say(f"Comparing {', '.join(design.base.compare.planners)}: {total} runs, {done} already done")
    failures: dict[str, str] = {}
    folder.write_manifest(design, failures)
    try:
        with contextlib.closing(outcomes), progress("run", total, done) as advance:
            for count, (job, failure) in enumerate(outcomes, start=done + 1):
                if failure is not None:
                    failures[job.path] = failure
                    warn(f"{job} failed: {failure}")
                advance(count, str(job))
    except KeyboardInterrupt:
        warn("Interrupted. The same command goes on from here")
        raise typer.Exit(130) from None
    finally:
        folder.write_manifest(design, failures)
        folder.write_results()
    return len(failures)


def _conclude(folder: ComparisonFolder) -> None:
    from rich import box
    from rich.table import Table

    from fluidair.comparison.results import Results
    from fluidair.report import write_report

    # First, so that nothing that goes wrong with the terminal costs the report.
    report = write_report(folder.path)
    results = Results.load(folder.path)
    lines = results.table()
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for column in lines.columns:
        table.add_column(column, overflow="fold")
    for line in lines.itertuples(index=False):
        table.add_row(*line)
    console().print(table)
    say("Means over the completed draws ± 95% interval; differences are paired by draw.")
    for note in results.notes():
        say(note)
    say(f"Results: {folder.results}")
    say(f"Report:  {report}")
