"""The commands `fluidair compose` and `fluidair register`, which secure deployments run."""

import shlex
import tempfile
from pathlib import Path
from typing import Annotated

import typer

from fluidair.commands.options import Overrides, RootCertificates
from fluidair.console import say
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
    insecure: Annotated[
        bool, typer.Option("--insecure", help="Replace a secure file by one without TLS.")
    ] = False,
    publish: Annotated[
        bool,
        typer.Option(
            "--publish",
            help="Publish the SuperLink's port on 127.0.0.1, for commands outside the containers. "
            "Whoever reaches it can submit code.",
        ),
    ] = False,
) -> None:
    """Write docker-compose.yml for a federation of N users."""
    from configs.loader import load_experiment, parse_overrides
    from fluidair.deploy.compose_file import MAX_NODES, Deployment
    from fluidair.deploy.compose_version import has_only_compose_v1
    from fluidair.deploy.credentials import FOLDER
    from fluidair.deploy.folder import FILE, run_inputs, write_deployment

    if not 1 <= users <= MAX_NODES:
        raise BadInput(f"--users must be from 1 to {MAX_NODES:,}, not {users}")
    if secure and insecure:
        raise BadInput("give --secure or --insecure, not both")
    assignments = [*(overrides or []), f"users={users}"]
    compose_v1 = has_only_compose_v1() if compose_v1 is None else compose_v1
    is_rewritten = (out / FILE).exists()
    with checking_input():
        experiment = load_experiment(config, parse_overrides(assignments))
        arguments, inputs = run_inputs(experiment, config, assignments, data)
        deployment = Deployment(users, secure, arguments, compose_v1=compose_v1, publish=publish)
        kept = write_deployment(out, deployment, inputs, insecure)
    if kept:
        say(f"The previous files have no checksums to show your edits, so they are kept in {kept}")
    if secure:
        say(f"The certificate and keys are in {out / FOLDER}")
    say(f"Wrote {out / FILE}" + ", for Compose 1" * compose_v1)

    compose = "docker-compose" if compose_v1 else "docker compose"
    # Compose may read one of these in place of ours.
    if any((out / name).exists() for name in ("compose.yaml", "compose.yml")):
        compose += f" -f {FILE}"
    steps = [f"{compose} build", f"{compose} run --rm submit"]
    if is_rewritten:
        # Containers of the previous file would stay up, with its port and its security.
        steps.insert(0, f"{compose} down --remove-orphans")
    if not out.samefile(Path()):
        steps.insert(0, f"cd {shlex.quote(str(out.absolute()))}")
    say(f"Next: {' && '.join(steps)}")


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
