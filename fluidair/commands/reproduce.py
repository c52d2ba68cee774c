"""The command `fluidair reproduce`."""

from pathlib import Path
from typing import Annotated

import typer

from fluidair.commands.compare import conduct_aloud
from fluidair.console import say
from fluidair.errors import BadInput, RunFailed, checking_input


def reproduce_command(
    names: Annotated[
        list[str] | None,
        typer.Argument(metavar="[NAME]...", help="Studies, the files of their figures, or all."),
    ] = None,
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="Folder for the studies and their figures.")
    ] = Path("runs/manual"),
    mnist: Annotated[
        Path | None, typer.Option(metavar="DIR", help="MNIST, if it is not to be downloaded.")
    ] = None,
    cifar10: Annotated[Path | None, typer.Option(metavar="DIR", help="CIFAR-10, likewise.")] = None,
    jobs: Annotated[int | None, typer.Option(min=1, metavar="N", help="Runs at once.")] = None,
) -> None:
    """Rebuild figures of the manual, and check its values.

    A value holds if the new mean is within the manual's interval; otherwise the exit status is 1.
    With no NAME, the studies are listed. Run again, it does only what is missing.
    """
    from fluidair.manual import studies
    from fluidair.outputs import write_outputs

    known, out = studies(), out.expanduser().absolute()
    if not names:
        for name, study in known.items():
            say(f"{name:20} {study.config:28} {', '.join(study.figures)}")
        return
    meant = {f"{name}-{figure}": [name] for name, s in known.items() for figure in s.figures}
    meant |= {name: [name] for name in known} | {"all": list(known)}
    stems = [Path(name).name.removesuffix(".png") for name in names]
    if unknown := [stem for stem in stems if stem not in meant]:
        raise BadInput(f"the manual has no study or figure {unknown[0]!r}: {', '.join(known)}")
    chosen = {name: known[name] for stem in stems for name in meant[stem]}
    folders = {"mnist": mnist, "cifar10": cifar10, None: None}
    with checking_input():
        designs = {name: study.design(folders[study.data]) for name, study in chosen.items()}
    findings = []
    for name, study in chosen.items():
        results = conduct_aloud(designs[name], out / name, jobs=jobs)
        for figure in study.figures:
            copy, made = f"figures/{name}-{figure}.png", out / name / f"figures/{figure}.png"
            with checking_input():
                write_outputs(out, {copy: made.read_bytes()}, keep_others=True)
            say(f"Figure:  {out / copy}")
        for finding in study.findings(results):
            findings.append(finding)
            verdict = "holds  " if finding.holds else "DIFFERS"
            values = f"{finding.measured:.4g}; the manual has {finding.printed}"
            say(f"{verdict}  {finding.subject}: {values}")
    if wrong := sum(not finding.holds for finding in findings):
        raise RunFailed(f"{wrong} of {len(findings)} values are outside the manual's intervals")
    if findings:
        say(f"All {len(findings)} values are within the manual's intervals.")
    else:
        say("The manual prints no means with intervals for this, so only the figures are rebuilt.")
