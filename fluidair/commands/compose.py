"""The commands `fluidair compose` and `fluidair register`, which secure deployments run."""

import shlex
import tempfile
from pathlib import Path
from typing import Annotated

import typer

from fluidair.commands.options import Overrides, RootCertificates
from fluidair.console import say, warn
from fluidair.errors import BadInput, RunFailed, checking_input


def compose_command(
    users: Annotated[
        int, typer.Option(metavar="N", help="Number of users. Each gets a Flower SuperNode.")
    ],
    secure: Annotated[
        bool, typer.Option("--secure", help="Make keys, and turn on TLS and node authentication.")
    ] = False,
    config: Annotated[
        str,
        typer.Option(
            metavar="NAME",
            help="The preset or YAML file to run. A file's folder is mounted read-only.",
        ),
    ] = "deployment",
    data: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR", help="Folder with the data set. It is mounted read-only as data.dir."
        ),
    ] = None,
    overrides: Overrides = None,
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="Folder to write the deployment in.")
    ] = Path(),
    compose_v1: Annotated[
        bool | None,
        typer.Option(
            help="Leave out create_host_path: false, which Compose 1 refuses. That is the default "
            "on a machine that has only Compose 1."
        ),
    ] = None,
) -> None:
    """Write docker-compose.yml for a federation of N users."""
    from configs.loader import load_experiment, parse_overrides
    from fluidair.deploy.compose_file import MAX_NODES
    from fluidair.deploy.compose_version import has_only_compose_v1
    from fluidair.deploy.credentials import FOLDER
    from fluidair.deploy.folder import FILE, exposes_keys, run_inputs, write_deployment

    if not 1 <= users <= MAX_NODES:
        raise BadInput(f"--users must be from 1 to {MAX_NODES:,}, not {users}")
    assignments = [*(overrides or []), f"users={users}"]
    were_exposed = exposes_keys(out)
    compose_v1 = has_only_compose_v1() if compose_v1 is None else compose_v1
    with checking_input():
        experiment = load_experiment(config, parse_overrides(assignments))
        arguments, inputs = run_inputs(experiment, config, assignments, data)
        write_deployment(out, users, secure, arguments, inputs, compose_v1)
    if were_exposed:
        warn(
            f"Warning: the previous {FILE} let every container read all the private keys. Make "
            f"new ones: docker compose down, delete {out / FOLDER}, and run this command again"
        )
    if secure:
        say(f"The certificate and keys are in {out / FOLDER}")
    go_there = "" if out.samefile(Path()) else f"cd {shlex.quote(str(out.absolute()))} && "
    compose = "docker-compose" if compose_v1 else "docker compose"
    say(f"Wrote {out / FILE}" + ", for Compose 1" * compose_v1)
    say(f"Next: {go_there}{compose} build && {compose} run --rm submit")


def register_command(
    keys: Annotated[list[Path], typer.Argument(metavar="KEY.pub...", help="Nodes' public keys.")],
    superlink: Annotated[
        str,
        typer.Option(
            metavar="NAME", help="The SuperLink: a name in Flower's config.toml, or HOST:PORT."
        ),
    ],
    root_certificates: RootCertificates = None,
) -> None:
    """Admit nodes to a SuperLink that authenticates them.

    Each KEY.pub is a node's public key. A key that is already registered is left as it is.
    """
    from fluidair.engines.connection import connect

    if missing := [key for key in keys if not key.is_file()]:
        raise BadInput(f"the key {missing[0]} does not exist")
    with tempfile.TemporaryDirectory(prefix="fluidair-") as scratch:
        connection = connect(superlink, root_certificates, Path(scratch))
        for key in keys:
            try:
                connection.ask("supernode", "register", str(key.absolute()))
            except RunFailed as error:
                if "already in use" not in str(error).lower():
                    raise
            say(f"{key} is registered")
