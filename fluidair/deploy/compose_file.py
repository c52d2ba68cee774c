"""The Compose file: a SuperLink, one SuperNode per user, and a service that submits the run.

Hosts and ports are variables with defaults, and paths are relative to the working directory,
so that the very same commands also run as plain processes on loopback.
"""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from fluidair.deploy.credentials import AUTHORITY, SERVER_CERTIFICATE, SERVER_KEY, node_key
from fluidair.deploy.mounts import COVER, Mount

MAX_NODES = 1_000
MARK = "# Written by `fluidair compose"
CHECKSUM = "# Make your changes in docker-compose.override.yml. Checksum: "

_WORKDIR = "/app"
_PORT = "${FLUIDAIR_PORT:-8000}"
_NODE_PORT = "${FLUIDAIR_NODE_PORT:-9094}"
_HOST = "${FLUIDAIR_HOST:-superlink}"
_SUPERLINK = f"{_HOST}:{_PORT}"
_ENTRYPOINT = ("python", "-P", "-m", "fluidair.deploy.entrypoint")
_RUNS = Mount(Path("runs"), "runs")
_HEALTHY = {"condition": "service_healthy"}
_FOR_V1 = "# Its mounts lack `create_host_path: false`, since Compose 1 refuses that option."


@dataclass(frozen=True)
class Deployment:
    """What a Compose file is written from.

    `arguments` go to `fluidair run`. `inputs` are mounted read-only in every container. With
    `compose_v1`, the file has no option that Compose 1 refuses. With `publish`, the SuperLink's
    port is published on 127.0.0.1.
    """

    users: int
    secure: bool
    arguments: Sequence[str]
    inputs: Sequence[Mount] = ()
    runs: Mount = _RUNS
    build_context: str = "."
    compose_v1: bool = False
    publish: bool = False


def compose_yaml(deployment: Deployment) -> str:
    """The text of docker-compose.yml."""
    nodes = {f"node-{user}": _node(deployment, user) for user in range(deployment.users)}
    services = {"superlink": _superlink(deployment)}
    if deployment.secure:
        services["register"] = _register(deployment)
    submit = _submit(deployment, list(nodes))
    services |= nodes | {"submit": submit, "resume": _resume(submit)}
    text = yaml.dump(
        {"services": services}, Dumper=_Dumper, sort_keys=False, default_flow_style=None, width=96
    )
    flags = f"--users {deployment.users}"
    flags += " --secure" * deployment.secure + " --publish" * deployment.publish
    if deployment.compose_v1:
        flags, text = f"{flags} --compose-v1", f"{_FOR_V1}\n{text}"
    return with_checksum(f"{MARK} {flags}`. See docs/how-to/deploy.md.\n{text}")


def with_checksum(text: str) -> str:
    """`text` and a last line with its hash, by which a later edit can be told."""
    return f"{text}{CHECKSUM}{hashlib.sha256(text.encode()).hexdigest()[:16]}\n"


def _superlink(deployment: Deployment) -> dict[str, Any]:
    command = [
        *("flower-superlink", "--host", "${FLUIDAIR_BIND:-0.0.0.0}", "--port", _PORT),
        "--disable-runtime-dependency-installation",
    ]
    if deployment.secure:
        command += [
            *("--ssl-ca-certfile", AUTHORITY, "--ssl-certfile", SERVER_CERTIFICATE),
            *("--ssl-keyfile", SERVER_KEY, "--enable-supernode-auth"),
            # So that a restart does not forget which nodes are admitted.
            *("--database", "${FLUIDAIR_STATE:-/home/fluidair/superlink.db}"),
        ]
    else:
        command.append("--insecure")
    arguments = {
        "BASE": "${FLUIDAIR_BASE:-python:3.11-slim}",
        "TORCH_INDEX": "${FLUIDAIR_TORCH_INDEX-https://download.pytorch.org/whl/cpu}",
    }
    return {
        "build": {"context": deployment.build_context, "args": arguments},
        **_service(deployment, command, [AUTHORITY, SERVER_CERTIFICATE, SERVER_KEY], writes=True),
        # Whoever reaches this port can submit code, with TLS too.
        **({"ports": [f"127.0.0.1:{_PORT}:{_PORT}"]} if deployment.publish else {}),
        "healthcheck": _healthcheck(_PORT),
        "restart": "unless-stopped",
    }


def _register(deployment: Deployment) -> dict[str, Any]:
    keys = [f"{node_key(user)}.pub" for user in range(deployment.users)]
    command = ["fluidair", "register", *keys, *_connection(deployment)]
    service = _service(deployment, command, [AUTHORITY, *keys])
    return service | {"depends_on": {"superlink": _HEALTHY}}


def _node(deployment: Deployment, user: int) -> dict[str, Any]:
    command = [
        *("flower-supernode", *_connection(deployment), "--host", "127.0.0.1"),
        *("--port", _NODE_PORT, "--node-config"),
        f"partition-id={user} num-partitions={deployment.users}",
    ]
    needs = {"superlink": _HEALTHY}
    if deployment.secure:
        command += ["--auth-supernode-private-key", node_key(user)]
        needs["register"] = {"condition": "service_completed_successfully"}
    else:
        command.append("--insecure")
    return _service(deployment, command, [AUTHORITY, node_key(user)]) | {
        "depends_on": needs,
        "healthcheck": _healthcheck(_NODE_PORT),
        # A node exits with 0 when its SuperLink goes away, so on-failure would leave it down.
        "restart": "unless-stopped",
    }


def _submit(deployment: Deployment, nodes: list[str]) -> dict[str, Any]:
    arguments = [_literal(argument) for argument in deployment.arguments]
    command = ["fluidair", "run", *arguments, *_connection(deployment)]
    service = _service(deployment, command, [AUTHORITY], writes=True)
    return service | {"depends_on": dict.fromkeys(["superlink", *nodes], _HEALTHY)}


def _resume(submit: dict[str, Any]) -> dict[str, Any]:
    """The service for `docker compose run --rm resume FOLDER`. Its profile hides it from `up`."""
    entrypoint = [*_ENTRYPOINT, *submit["command"], "--resume", "--out"]
    service = {key: value for key, value in submit.items() if key != "command"}
    return service | {"entrypoint": entrypoint, "profiles": ["resume"]}


def _connection(deployment: Deployment) -> list[str]:
    trust = ["--root-certificates", AUTHORITY] if deployment.secure else []
    return ["--superlink", _SUPERLINK, *trust]


def _service(
    deployment: Deployment, command: list[str], secrets: list[str], writes: bool = False
) -> dict[str, Any]:
    volumes: list[Any] = _binds(deployment.runs, read_only=False) if writes else []
    if deployment.secure:
        volumes += [_bind(f"./{secret}", secret) for secret in secrets]
    volumes += [bind for mount in deployment.inputs for bind in _binds(mount)]
    # Without this option, a newer Compose creates a missing source as a folder that root owns.
    if not deployment.compose_v1:
        volumes = [volume | {"bind": {"create_host_path": False}} for volume in volumes]
    # Docker hands the user's proxy to every container, and Flower obeys it.
    direct = f"{_HOST},127.0.0.1,localhost"
    return {
        "image": "${FLUIDAIR_IMAGE:-fluidair:local}",
        "pull_policy": "never",
        "init": True,
        # From root, the entry point changes to the owner of the mounts.
        "user": "${FLUIDAIR_USER:-0:0}",
        "security_opt": ["no-new-privileges:true"],
        "environment": {"no_proxy": direct, "NO_PROXY": direct},
        "command": command,
        **({"volumes": volumes} if volumes else {}),
    }


def _binds(mount: Mount, read_only: bool = True) -> list[dict[str, Any]]:
    source = str(mount.source) if mount.source.is_absolute() else f"./{mount.source}"
    covers = [_bind(f"./{COVER}", f"{mount.name}/{folder}") for folder in mount.covered]
    return [_bind(source, mount.name, read_only), *covers]


def _bind(source: str, name: str, read_only: bool = True) -> dict[str, Any]:
    paths = {"source": _literal(source), "target": _literal(f"{_WORKDIR}/{name}")}
    return {"type": "bind", **paths} | ({"read_only": True} if read_only else {})


def _healthcheck(port: str) -> dict[str, Any]:
    """A check that the port is open. It uses bash, since starting Python every 5 s is slow."""
    return {
        "test": ["CMD", "bash", "-c", f": </dev/tcp/127.0.0.1/{port}"],
        "interval": "5s",
        "timeout": "5s",
        "retries": 24,
    }


def _literal(text: str) -> str:
    """`text` with each $ escaped, since Compose would read it as a variable."""
    return text.replace("$", "$$")


class _Dumper(yaml.SafeDumper):
    def ignore_aliases(self, data: Any) -> bool:
        return True
