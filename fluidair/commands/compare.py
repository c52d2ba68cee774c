"""The command `fluidair compare`."""

from __future__ import annotations

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fluidair.commands.options import AllowChangedSources, Config, Out, Overrides
from fluidair.console import console, progress, say, warn
from fluidair.errors import checking_input

if TYPE_CHECKING:
    from fluidair.comparison.design import Design
    from fluidair.comparison.folder import ComparisonFolder
    from fluidair.comparison.job import Job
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
    allow_changed_sources: AllowChangedSources = False,
    tune: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=V1,V2,...", help="Find each method's best value first."),
    ] = None,
    target: Annotated[
        float | None,
        typer.Option(metavar="ACCURACY", help="Show what it costs to reach this, such as 0.8."),
    ] = None,
    shard: Annotated[
        str | None, typer.Option(metavar="I/N", help="Do only this part, for fluidair merge.")
    ] = None,
) -> None:
    """Run methods side by side over channel draws.

    Run again with the same --out, it does only the runs that are missing.

    CONFIG is a YAML file, or a preset: quickstart (the default), paper-mnist, paper-cifar10,
    dynamic, schemes, skewed, mse, and others.
    """
    from configs.loader import DEFAULT_PRESET, load_settings, parse_overrides
    from fluidair.comparison.design import design_comparison, parse_vary, with_methods
    from fluidair.comparison.folder import ComparisonFolder
    from fluidair.comparison.shards import Shard

    config = config or DEFAULT_PRESET
    with checking_input():
        flags = {"planners": planners, "draws": draws, "target": target}
        grids = {"vary": vary and parse_vary(vary), "tune": tune and parse_vary(tune, "--tune")}
        given: dict[str, object] = {
            f"compare.{k}": value for k, value in flags.items() if value is not None
        }
        given |= {f"compare.{key}": grid for key, grid in grids.items() if grid}
        settings = load_settings(config, parse_overrides(overrides or []) | given)
        if out is not None:
            settings = ComparisonFolder(out.expanduser()).defaults() | settings
        part = None if shard is None else Shard.parse(shard)
        design = design_comparison(with_methods(settings, methods), plan_only, part)
    name = f"compare-{Path(config).stem}-{design.digest}"
    if part:
        name += f"-shard-{part.number}-of-{part.total}"
    path = (out or Path("runs", name)).expanduser().absolute()
    conduct(design, path, jobs, ray_address, allow_changed_sources)


def conduct(
    design: Design,
    path: Path,
    workers: int | None,
    ray_address: str | None = None,
    allow_changed_sources: bool = False,
) -> None:
    """Tune and run a comparison, showing its progress, and print its results."""
    from fluidair.comparison.folder import ComparisonFolder
    from fluidair.comparison.launch import ComparisonLaunch

    def work(verb: str, launch: ComparisonLaunch) -> None:
        names = ", ".join(dict.fromkeys(job.method for job in launch.design.variants))
        say(f"{verb} {names}: {launch.total} runs, {launch.done} already done")
        _run(launch, workers)

    folder, tune = ComparisonFolder(path), partial(work, "Tuning")
    with ComparisonLaunch.checked(
        design, folder, ray_address, allow_changed_sources, tune
    ) as launch:
        work("Comparing", launch)
        if design.shard:
            say(f"This is {design.shard}, in {path}. Join all the shards with fluidair merge")
        else:
            conclude(folder)
    launch.check_no_failures("Run again to retry them")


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


def conclude(folder: ComparisonFolder) -> None:
    """Write a comparison's report, and print its table and notes."""
    from rich import box
    from rich.table import Table

    from fluidair.comparison.results import Results
    from fluidair.comparison.table import narrow_tables
    from fluidair.report.comparison_page import page_of_results
    from fluidair.report.page import write_page

    results = Results.load(folder.path)
    # First, so that nothing that goes wrong with the terminal costs the report.
    with checking_input():
        report = write_page(page_of_results(results), folder.path)
    for lines in narrow_tables(results.table()):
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
