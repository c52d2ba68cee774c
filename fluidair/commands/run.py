"""`fluidair run`."""

from __future__ import annotations

import shlex
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fluidair.commands.options import Config, Out, Overrides, RootCertificates
from fluidair.console import progress, say, warn
from fluidair.errors import BadInput, checking_input

if TYPE_CHECKING:
    from configs.schema import Experiment
    from server.run_folder import RunFolder


class Engine(StrEnum):
    local = "local"
    flower = "flower"


def run_command(
    config: Config = None,
    overrides: Overrides = None,
    out: Out = None,
    engine: Annotated[
        Engine | None,
        typer.Option(help="local (the default) runs in this process; flower, on Flower's runtime."),
    ] = None,
    superlink: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="Submit to a running federation: a name in Flower's config.toml, or HOST:PORT.",
        ),
    ] = None,
    root_certificates: RootCertificates = None,
    resume: Annotated[bool, typer.Option("--resume", help="Go on with the run in --out.")] = False,
) -> None:
    """Train one model over the air."""
    from fluidair.engines import choose_engine
    from server.progress import round_status

    with checking_input():
        experiment, folder = _experiment_and_folder(config, overrides or [], out, resume)
        start = folder.starting_point(experiment, resume)
        runner = choose_engine(engine, superlink, root_certificates)
        runner.check(experiment)
    if resume and start is None:
        warn(f"There is no checkpoint in {folder.path}, so the run starts from round 0")
    say(
        f"Training {experiment.model.name} on {experiment.data.name}: {experiment.users} users, "
        f"{experiment.array.antennas} antennas, planner {experiment.planner.name}"
    )
    try:
        with progress("round", experiment.rounds, start.round_number if start else 0) as advance:
            runner.run(experiment, folder, resume, lambda r: advance(r["round"], round_status(r)))
    except KeyboardInterrupt:
        warn(f"Interrupted. To go on: fluidair run --resume --out {shlex.quote(str(folder.path))}")
        raise typer.Exit(130) from None
    _print_summary(folder)


def _experiment_and_folder(
    config: str | None, overrides: list[str], out: Path | None, resume: bool
) -> tuple[Experiment, RunFolder]:
    from configs.loader import DEFAULT_PRESET, load_experiment, parse_overrides
    from server.run_folder import RunFolder, new_run_path

    if resume and out is None:
        raise BadInput("--resume needs --out, the folder of the run to go on with")
    path = out.expanduser().absolute() if out else new_run_path(config or DEFAULT_PRESET)
    folder = RunFolder(path)
    if resume and config is None:
        if folder.config.exists():
            config = str(folder.config)
        elif not overrides:
            raise BadInput(f"there is no run to resume in {path}: name its CONFIG to start one")
    return load_experiment(config or DEFAULT_PRESET, parse_overrides(overrides)), folder


def _print_summary(folder: RunFolder) -> None:
    summary = folder.read_summary()
    if not summary:
        say(f"Done. The results are in {folder.path} on the SuperLink's machine")
        return
    last = summary["last_round"]
    say(
        f"Done: {last['round']:.0f} rounds in {summary['timings']['total']:.1f} s. "
        f"Test accuracy {last['test_accuracy']:.1%}, test loss {last['test_loss']:.3f}, "
        f"{last['selected']:.0f} selected"
        + (f", r = {last['objective']:.4g}" if "objective" in last else "")
    )
    if lost := summary.get("lost_users"):
        say(f"Lost users: {len(lost)}. The report says which")
    say(f"Results: {folder.path}")
    say(f"Report:  {folder.path / 'report.html'}")
