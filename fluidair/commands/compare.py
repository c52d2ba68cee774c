"""The command `fluidair compare`."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fluidair.commands.interrupts import exit_on_interrupt
from fluidair.commands.options import AllowChangedSources, Config, Out, Overrides, Report
from fluidair.console import print_table, progress, say, warn
from fluidair.errors import checking_input

if TYPE_CHECKING:
    from configs.grids import Grid
    from fluidair.study.runs import Study
    from fluidair.tables.results import Results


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
    trials: Annotated[
        str | None,
        typer.Option(
            metavar="N",
            help="Train nothing, and give the MSE and its outage over N channel realizations, "
            "such as 1e6.",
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
    report: Report = True,
) -> None:
    """Run methods side by side over channel draws, or over Monte Carlo trials.

    Run again with the same --out, it does only the runs that are missing.

    CONFIG is a YAML file, or a preset: quickstart (the default), paper-mnist, paper-cifar10,
    dynamic, schemes, skewed, mse, and others.
    """
    from configs.keys import TRIALS_KEY
    from configs.loader import DEFAULT_PRESET, parse_overrides
    from configs.yaml_reader import read_value
    from fluidair.study.design import design_study

    config, out = config or DEFAULT_PRESET, out and out.expanduser().absolute()
    with checking_input():
        count = trials and (read_value(TRIALS_KEY, trials) or trials)
        asked = {"planners": planners, "draws": draws, "trials": count, "target": target}
        grids = {"vary": parse_grid("--vary", vary or ()), "tune": parse_grid("--tune", tune or ())}
        changes = parse_overrides(overrides or [])
        changes |= {f"compare.{key}": value for key, value in asked.items() if value is not None}
        changes |= {f"compare.{key}": grid for key, grid in grids.items() if grid}
        study = design_study(config, changes, plan_only, methods=methods, shard=shard, out=out)
    conduct_aloud(
        study,
        out or Path("runs", f"compare-{Path(config).stem}-{study.digest}").absolute(),
        jobs=jobs,
        ray_address=ray_address,
        allow_changed_sources=allow_changed_sources,
        report=report,
    )


def conduct_aloud(study: Study, path: Path, **options: Any) -> Results:
    """Conduct a study with these options of `conduct`, show its progress, and print its results."""
    from fluidair.study.conduct import Audience, check_no_failures, conduct

    with exit_on_interrupt("The same command goes on from here"):
        results = conduct(study, path, Audience(progress, warn, say), **options)
    if study.shard:
        say(f"This is {study.shard}, in {path}. Join all the shards with fluidair merge")
    else:
        print_results(results)
    check_no_failures(results, "Run again to retry them")
    return results


def print_results(results: Results) -> None:
    """Print a comparison's table and notes, and where its files are."""
    from fluidair.tables.folder import ComparisonFolder
    from fluidair.tables.notes import notes_of
    from fluidair.tables.table import caption_of, comparison_table

    print_table(*comparison_table(results))
    for line in (caption_of(results), *notes_of(results)):
        say(line)
    table = (
        results.path / "summary.csv" if results.trials else ComparisonFolder(results.path).results
    )
    say(f"Results: {table}")
    if (page := results.path / "report.html").exists():
        say(f"Report:  {page}")


def parse_grid(flag: str, assignments: Sequence[str]) -> Grid:
    """The values to sweep or tune, from `KEY=V1,V2` texts. A value may be a list or a mapping."""
    from configs.loader import split_assignment
    from configs.yaml_reader import read_value

    grid = {}
    for assignment in assignments:
        keys, _, text = assignment.partition("=")
        key = keys.strip() if "," in keys and text else split_assignment(assignment)[0]
        if key in grid:
            raise ValueError(f"{flag} names {key} twice")
        texts = [""]
        for piece in text.split(","):
            is_open = sum(map(texts[-1].count, "[{")) > sum(map(texts[-1].count, "]}"))
            texts.append(f"{texts.pop()},{piece}" if is_open else piece)
        grid[key] = [read_value(key, part.strip()) for part in texts if part.strip()]
    return grid
