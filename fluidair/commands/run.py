"""The command `fluidair run`."""

from __future__ import annotations

import shlex
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated

import typer

from fluidair.commands.interrupts import exit_on_interrupt
from fluidair.commands.options import (
    AllowChangedSources,
    Config,
    Out,
    Overrides,
    Report,
    RootCertificates,
)
from fluidair.console import progress, say, warn
from fluidair.errors import checking_input

if TYPE_CHECKING:
    from fluidair.launch import Launch
    from server.storage.run_folder import RunFolder


class Engine(StrEnum):
    """The values of `--engine`."""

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
    resume: Annotated[
        bool, typer.Option("--resume", help="Continue the run in --out from its checkpoint.")
    ] = False,
    allow_changed_sources: AllowChangedSources = False,
    report: Report = True,
) -> None:
    """Train one model over the air.

    CONFIG is a YAML file, or a preset: quickstart (the default), paper-mnist, paper-cifar10,
    dynamic, schemes, skewed, mse, and others.
    """
    from configs.loader import parse_overrides
    from fluidair.launch import Launch

    with checking_input():
        changes = parse_overrides(overrides or [])
    where = engine, superlink, root_certificates
    _train(Launch.checked(config, changes, out, resume, *where, allow_changed_sources), report)


def _train(launch: Launch, report: bool) -> None:
    from server.progress import round_status

    experiment, folder = launch.experiment, launch.folder
    if launch.resume and launch.done is None:
        warn(f"There is no checkpoint in {folder.path}, so the run starts from round 0")
    scheme = experiment.transmission.name
    say(
        f"Training {experiment.model.name} on {experiment.data.name}: {experiment.users} users, "
        f"{experiment.array.antennas} antennas, planner {experiment.planner.name}"
        + (f", scheme {scheme}" if scheme else "")
    )
    with (
        exit_on_interrupt(f"To go on: fluidair run --resume --out {shlex.quote(str(folder.path))}"),
        progress("round", experiment.rounds, launch.done or 0) as advance,
    ):
        launch.run(lambda row: advance(row["round"], round_status(row)), report)
    _print_summary(folder, report)


def _print_summary(folder: RunFolder, report: bool) -> None:
    summary = folder.read_summary()
    if not summary:
        say(f"Done. The results are in {folder.path} on the SuperLink's machine")
        return
    last = summary["last_round"]
    facts = [f"Test loss {last['test_loss']:.3f}", f"{last['selected']:.0f} selected"]
    if "test_accuracy" in last:
        facts[0] = f"Test accuracy {last['test_accuracy']:.1%}, {facts[0].lower()}"
    if "error" in last:
        facts.append(f"design objective {last['error']:.4g}")
    elif "objective" in last and summary["objective_applies"]:
        facts.append(f"r = {last['objective']:.4g}")
    seconds = summary["timings"]["total"]
    say(f"Done: {last['round']:.0f} rounds in {seconds:.1f} s. {', '.join(facts)}")
    if lost := summary.get("lost_users"):
        say(f"Lost users: {len(lost)}. The report says which")
    say(f"Results: {folder.path}")
    if report:
        say(f"Report:  {folder.path / 'report.html'}")
