"""Writes a deployment's folder: its Compose file, keys, runs/ and the image's source."""

import dataclasses
import json
import os
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path

from configs.loader import settings_of
from configs.schema import Experiment
from fluidair.deploy.build_context import COPY, SourceCopy, is_checkout
from fluidair.deploy.compose_file import Deployment, compose_yaml
from fluidair.deploy.credentials import FOLDER, check_credentials, write_credentials
from fluidair.deploy.mounts import COVER, covering_mount, own_key_folders
from fluidair.deploy.previous_file import check_replaceable, is_unverified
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
    out: Path, deployment: Deployment, inputs: Mapping[str, Path], insecure: bool = False
) -> Path | None:
    """Write the deployment in `out`, with the `inputs` of `run_inputs` as its mounts.

    Raises ValueError, with nothing changed, if that would replace a file that fluidair did not
    write, let a container read another's keys, or turn off TLS without `insecure`. Files of an
    earlier deployment that have no checksum are moved to a new folder, which is returned.
    """
    target = out / FILE
    check_replaceable(target, tls_is_chosen=deployment.secure or insecure)
    _check_folder(out)
    _check_folder(out / "runs")
    keys = own_key_folders(out)
    if deployment.secure:
        _check_folder(out / FOLDER)
        check_credentials(out, deployment.users)
        keys.add((out / FOLDER).resolve())
    mounts = [covering_mount(source, name, keys) for name, source in inputs.items()]
    runs = dataclasses.replace(covering_mount(out / "runs", "runs", keys), source=Path("runs"))
    if needs_cover := any(mount.covered for mount in (runs, *mounts)):
        _check_folder(out / COVER, empty=True)
    copy = None if is_checkout(out) else SourceCopy(out / COPY)
    unverified = [target] if is_unverified(target) else []

    (out / "runs").mkdir(parents=True, exist_ok=True)
    if needs_cover:
        (out / COVER).mkdir(exist_ok=True)
    if deployment.secure:
        write_credentials(out, deployment.users)
    context = f"./{COPY}" if copy else "."
    deployment = dataclasses.replace(deployment, inputs=mounts, runs=runs, build_context=context)
    kept = _set_aside(unverified + (copy.unverified if copy else []), out)
    write_text(target, compose_yaml(deployment))
    if copy:
        copy.write()
    return kept


def _check_folder(path: Path, empty: bool = False) -> None:
    """Raise ValueError if `path` exists and is not a folder, or not an `empty` one."""
    if os.path.lexists(path) and (not path.is_dir() or (empty and any(path.iterdir()))):
        raise ValueError(f"{path} is in the way: move it, or choose another --out")


def _set_aside(paths: Sequence[Path], out: Path) -> Path | None:
    """Move the paths, if there are any, to a new folder in `out`. Return that folder."""
    if not paths:
        return None
    folder = Path(tempfile.mkdtemp(prefix="fluidair-previous-", dir=out))
    for path in paths:
        place = folder / path.relative_to(out)
        place.parent.mkdir(exist_ok=True)
        path.rename(place)
    return folder
