"""The image's entry point: take the id of whoever owns the mounts, check them, run the command."""

import os
import sys
from pathlib import Path

from fluidair.deploy.key_folders import key_folders

_IMAGE_USER = (1000, 1000)
# The container's own keys, which are mounted one by one.
_OWN = "secrets"


def owner(workdir: Path) -> tuple[int, int]:
    """The user and group id to run as: the owner of runs/, or else of the other mounts."""
    mounts = [*workdir.glob("runs"), *workdir.glob(f"{_OWN}/*"), *sorted(workdir.iterdir())]
    return (mounts[0].stat().st_uid, mounts[0].stat().st_gid) if mounts else _IMAGE_USER


def exposed_keys(workdir: Path) -> list[Path]:
    """The folders of private keys that the container can see, but that are not its own.

    They were made after the Compose file, which therefore does not cover them.
    """
    mounts = [mount for mount in workdir.iterdir() if mount.name != _OWN]
    return [folder for mount in mounts for folder in key_folders(mount)]


def main(command: list[str]) -> None:
    """Replace this process with `command`, run as the owner of the mounts."""
    workdir = Path("/app")
    if os.getuid() == 0:
        user, group = owner(workdir)
        os.setgroups([])
        os.setgid(group)
        os.setuid(user)
    if exposed := exposed_keys(workdir):
        sys.exit(
            f"Error: {exposed[0]} holds private keys that are not this container's. "
            "Run `fluidair compose` again, which covers them"
        )
    try:
        os.execvp(command[0], command)
    except OSError as error:
        sys.exit(f"Error: cannot run {command[0]}: {error.strerror}")


if __name__ == "__main__":
    main(sys.argv[1:])
