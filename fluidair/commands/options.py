"""Arguments that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

Config = Annotated[
    str | None, typer.Argument(metavar="[CONFIG]", help="A YAML file, or the name of a preset.")
]
Overrides = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="KEY=VALUE",
        help="Change a setting, such as rounds=10 or planner.name=mrt. May be repeated.",
    ),
]
Out = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="Folder for the results. By default, a new one under runs/."),
]
AllowChangedSources = Annotated[
    bool,
    typer.Option(
        "--allow-changed-sources",
        help="Keep the results in --out, although your code, data or channel file has changed.",
    ),
]
Report = Annotated[
    bool, typer.Option("--report/--no-report", help="Whether to write report.html and its figures.")
]
RootCertificates = Annotated[
    Path | None,
    typer.Option(
        metavar="FILE",
        help="With --superlink HOST:PORT: use TLS, and trust this certificate authority.",
    ),
]
