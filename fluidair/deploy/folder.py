"""Writes a deployment's folder: its Compose file, keys, runs/ and the image's source."""

import dataclasses
import json
from collections.abc import Mapping, Sequence
from pathlib import Path

import yaml

from configs.loader import settings_of
from configs.schema import Experiment
from fluidair.deploy.build_context import write_build_context
from fluidair.deploy.compose_file import MARK, Deployment, compose_yaml
from fluidair.deploy.credentials import write_credentials
from fluidair.deploy.mounts import COVER, covering_mount, own_key_folders
from fluidair.engines import own_modules
from server.storage.files import write_text

FILE = "docker-compose.yml"


def run_inputs(
    experiment: Experiment, config: str, assignments: Sequence[str], data: Path | None
) -> tuple[list[str], dict[str, Path]]:
    """The arguments of `fluidair run` in a container, and the host's paths by their name there."""
    inputs: dict[str, Path] = {}
    moved: dict[str, str] = {}
    if (file := Path(config).expanduser()).is_file():
        inputs["config"], config = file.parent, f"config/{file.name}"
    if data := data or experiment.data.dir:
        if not data.is_dir():
            raise ValueError(f"the data folder {data} does not exist")
        inputs["data"], moved["data.dir"] = data, "data"
    elif experiment.data.name != "mnist_sample" and ":" not in experiment.data.name:
        raise ValueError(
            f"containers download nothing: give {experiment.data.name} with --data DIR"
        )
    if experiment.channel.file is not None:
        if not (channel := Path(experiment.channel.file)).exists():
            raise ValueError(f"the channel file {channel} does not exist")
        name = f"channel/{channel.name}"
        inputs[name], moved["channel.file"] = channel, name
    folders = dict.fromkeys(source.folder for source in own_modules.find(settings_of(experiment)))
    if folders:
        names = {path.resolve(): name for name, path in inputs.items()}
        code = {names.get(path, f"code-{n}"): path for n, path in enumerate(folders)}
        inputs, moved["import_path"] = code | inputs, json.dumps(list(code))
    settings = [*assignments, *(f"{key}={value}" for key, value in moved.items())]
    return [config, *(word for each in settings for word in ("--set", each))], inputs


def write_deployment(
    out: Path,
    users: int,
    secure: bool,
    arguments: Sequence[str],
    inputs: Mapping[str, Path],
    compose_v1: bool = False,
) -> None:
    """Write the deployment in `out`.

    Raises ValueError if that would replace a Compose file that fluidair did not write, or let a
    container read another's keys.
    """
    target = out / FILE
    if target.exists() and not target.read_text(errors="replace").startswith(MARK):
        raise ValueError(f"{target} was not written by fluidair: move it, or choose another --out")
    (out / "runs").mkdir(parents=True, exist_ok=True)
    if secure:
        write_credentials(out, users)
    mounts = [covering_mount(source, name, out) for name, source in inputs.items()]
    runs = dataclasses.replace(covering_mount(out / "runs", "runs", out), source=Path("runs"))
    if any(mount.covered for mount in (runs, *mounts)):
        (out / COVER).mkdir(exist_ok=True)
    context = write_build_context(out)
    deployment = Deployment(users, secure, arguments, mounts, runs, context, compose_v1)
    write_text(target, compose_yaml(deployment))


def exposes_keys(out: Path) -> bool:
    """Whether the Compose file in `out` is an old one that lets every container read all keys."""
    try:
        volumes = yaml.safe_load((out / FILE).read_bytes())["services"]["node-0"]["volumes"]
        sources = [v["source"].replace("$$", "$") for v in volumes if isinstance(v, dict)]
    except (OSError, yaml.YAMLError, LookupError, TypeError):
        return False
    return f"./{COVER}" not in sources and any(
        keys.is_relative_to((out / source).resolve())
        for keys in own_key_folders(out)
        for source in sources
    )
