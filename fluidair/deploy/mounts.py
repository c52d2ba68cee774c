"""The host's folders that containers see. Folders of private keys in them are hidden."""

from dataclasses import dataclass
from pathlib import Path, PurePosixPath

from fluidair.deploy.credentials import FOLDER
from fluidair.deploy.key_folders import KEY_NAME, key_folders

# This empty folder is mounted over keys. Podman would fill a tmpfs with what it covers.
COVER = ".cover"


@dataclass(frozen=True)
class Mount:
    """A host path `source`, seen as `name` in a container, with the folders `covered` hidden."""

    source: Path
    name: str
    covered: tuple[PurePosixPath, ...] = ()


def covering_mount(source: Path, name: str, own: set[Path]) -> Mount:
    """A mount of `source` that hides all keys. Raises ValueError if they cannot be hidden.

    `own` are the real folders of the deployment's own keys, which need not exist yet.
    """
    real = source.resolve()
    holders = {*key_folders(real), *(folder for folder in own if folder.is_relative_to(real))}
    if real in holders or KEY_NAME.fullmatch(real.name):
        raise ValueError(
            f"{source} holds private keys, which every container could then read: "
            "keep the config, the data and the runs in another folder than the keys"
        )
    outermost = sorted(folder for folder in holders if holders.isdisjoint(folder.parents))
    covered = [PurePosixPath(folder.relative_to(real).as_posix()) for folder in outermost]
    return Mount(source.absolute(), name, tuple(covered))


def own_key_folders(out: Path) -> set[Path]:
    """Where the keys of the deployment in `out` really lie, whatever links lead to them."""
    folder = out / FOLDER
    keys = [key for key in folder.glob("*.key") if KEY_NAME.fullmatch(key.name)]
    return {key.resolve().parent for key in keys}
