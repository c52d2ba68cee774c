"""Arguments that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

Config = Annotated[
    str | None,
    typer.Argument(
        metavar="[CONFIG]",
        help="A YAML file, or a preset: quickstart (the default), paper-mnist, paper-cifar10, "
        "dynamic, schemes, skewed, mse, and others.",
    ),
]
Overrides = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change one setting. May be repeated."),
]
Out = Annotated[
    Path | None, typer.Option(metavar="DIR", help="Where the results go; by default under runs/.")
]
RootCertificates = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="With --superlink HOST:PORT, use TLS and trust this CA."),
]
