"""The command `fluidair compare`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fluidair.commands.options import Config, Out, Overrides
from fluidair.console import console, progress, say, warn
from fluidair.errors import RunFailed, checking_input

if TYPE_CHECKING:
    from fluidair.comparison.design import Job
    from fluidair.comparison.folder import ComparisonFolder
    from fluidair.comparison.launch import ComparisonLaunch


def compare_command(
    config: Config = None,
    planners: Annotated[
        str | None,
        typer.Option(metavar="A,B,...", help="The planners to compare. By default, the config's."),
    ] = None,
    draws: Annotated[
        int | None,
        typer.Option(
            metavar="N", help="Number of channel draws. Their seeds count up from the config's."
        ),
    ] = None,
    vary: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=V1,V2,...", help="Sweep a setting. May be repeated."),
    ] = None,
    overrides: Overrides = None,
    out: Out = None,
    plan_only: Annotated[
        bool, typer.Option("--plan-only", help="Skip training, and compare the plans alone.")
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
    methods: Annotated[
        str | None, typer.Option(metavar="A,B,...", help="Only these of the config's methods.")
    ] = None,
    allow_changed_sources: Annotated[
        bool,
        typer.Option(
            "--allow-changed-sources",
            help="Keep the runs in --out, although your code or channel file has changed since.",
        ),
    ] = False,
) -> None:
    """Run methods side by side over channel draws.

    Run again with the same --out, it does only the runs that are missing.

    CONFIG is a YAML file, or a preset: quickstart (the default), paper-mnist, paper-cifar10,
    dynamic, schemes, skewed, mse, and others.
    """
    from configs.loader import DEFAULT_PRESET, load_settings, parse_overrides
    from fluidair.comparison.design import design_comparison, parse_vary, with_methods
    from fluidair.comparison.folder import ComparisonFolder
    from fluidair.comparison.launch import ComparisonLaunch

    config = config or DEFAULT_PRESET
    with checking_input():
        flags = {"planners": planners, "draws": draws, "vary": parse_vary(vary) if vary else None}
        given = {f"compare.{key}": value for key, value in flags.items() if value is not None}
        settings = load_settings(config, parse_overrides(overrides or []) | given)
        design = design_comparison(with_methods(settings, methods), plan_only)
    default = Path("runs", f"compare-{Path(config).stem}-{design.digest}")
    folder = ComparisonFolder((out or default).expanduser().absolute())
    with ComparisonLaunch.checked(design, folder, ray_address, allow_changed_sources) as launch:
        names = ", ".join(dict.fromkeys(job.method for job in design.variants))
        say(f"Comparing {names}: {launch.total} runs, {launch.done} already done")
        _run(launch, jobs)
        _conclude(folder)
    if failed := len(launch.failures):
        raise RunFailed(f"{failed} of {launch.total} runs failed. Run again to retry them")


def _run(launch: ComparisonLaunch, workers: int | None) -> None:
    try:
        with progress("run", launch.total, launch.done) as advance:

            def on_end(count: int, job: Job, failure: str | None) -> None:
                if failure is not None:
                    warn(f"{job} failed: {failure}")
                advance(count, str(job))

            launch.run(workers, on_end)
    except KeyboardInterrupt:
        warn("Interrupted. The same command goes on from here")
        raise typer.Exit(130) from None


def _conclude(folder: ComparisonFolder) -> None:
    from rich import box
    from rich.table import Table

    from fluidair.comparison.results import Results
    from fluidair.report.comparison_page import page_of_results
    from fluidair.report.page import write_page

    results = Results.load(folder.path)
    # First, so that nothing that goes wrong with the terminal costs the report.
    report = write_page(page_of_results(results), folder.path)
    lines = results.table()
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for column in lines.columns:
        table.add_column(column, overflow="fold")
    for line in lines.itertuples(index=False):
        table.add_row(*line)
    console().print(table)
    say(
        "Means over the completed draws ± 95% interval, unless a column says otherwise. "
        "Differences are paired by draw."
    )
    for note in results.notes():
        say(note)
    say(f"Results: {folder.results}")
    say(f"Report:  {report}")
