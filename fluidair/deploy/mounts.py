"""What containers see of the host, with every folder of private keys in it covered."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

from fluidair.deploy.credentials import FOLDER
from fluidair.deploy.key_folders import KEY_NAME, key_folders

# An empty folder. A tmpfs would not do, since Podman fills one with what it covers.
COVER = ".cover"


@dataclass(frozen=True)
class Mount:
    """`source` appears as `name` in the working directory, less the folders `covered` in it."""

    source: Path
    name: str
    covered: tuple[PurePosixPath, ...] = ()


def covering_mount(source: Path, name: str, out: Path) -> Mount:
    """For the deployment in `out`. Raises ValueError if the keys cannot be kept out of it."""
    real = source.resolve()
    own = own_key_folders(out)
    holders = {*key_folders(real), *(folder for folder in own if folder.is_relative_to(real))}
    if real in holders or KEY_NAME.fullmatch(real.name):
        raise ValueError(
            f"{source} holds private keys, which every container could then read: "
            "keep the config, the data and the runs in another folder than the keys"
        )
    covered = [PurePosixPath(folder.relative_to(real).as_posix()) for folder in _outermost(holders)]
    return Mount(source.absolute(), name, tuple(covered))


def own_key_folders(out: Path) -> set[Path]:
    """Where the keys of the deployment in `out` really lie, whatever links lead to them."""
    folder = out / FOLDER
    keys = [key for key in folder.glob("*.key") if KEY_NAME.fullmatch(key.name)]
    return {key.resolve().parent for key in keys}


def _outermost(folders: Iterable[Path]) -> list[Path]:
    kept: list[Path] = []
    for folder in sorted(folders):
        if not kept or not folder.is_relative_to(kept[-1]):
            kept.append(folder)
    return kept
