"""The Compose file that is already in a deployment's folder, and whether it may be replaced."""

import os
from pathlib import Path

import yaml

from fluidair.deploy.compose_file import CHECKSUM, MARK, with_checksum
from fluidair.deploy.credentials import FOLDER
from fluidair.deploy.mounts import COVER, own_key_folders


def check_replaceable(file: Path, tls_is_chosen: bool) -> None:
    """Raise ValueError if replacing `file` would lose the user's work, or security.

    `tls_is_chosen` tells whether the user has said that the new file is secure, or is not.
    """
    if not os.path.lexists(file):
        return
    text = _read(file) if file.is_file() and not file.is_symlink() else ""
    if not text.startswith(MARK):
        raise ValueError(f"{file} was not written by fluidair: move it, or choose another --out")
    if CHECKSUM in text and text != with_checksum(text.rpartition(CHECKSUM)[0]):
        raise ValueError(
            f"{file} was edited after fluidair wrote it: move it, or choose another --out. "
            "Changes in docker-compose.override.yml are kept"
        )
    if "--ssl-certfile" not in text:
        return
    if not tls_is_chosen:
        raise ValueError(
            f"{file} has TLS and node authentication: add --secure to keep them, "
            "or --insecure to turn them off"
        )
    if _exposes_keys(text, file.parent):
        raise ValueError(
            f"{file} lets every container read all the private keys, so make new ones: "
            f"docker compose down, delete {file.parent / FOLDER}, and run this command again"
        )


def is_unverified(file: Path) -> bool:
    """Whether `file` exists and has no checksum, so that an edit in it cannot be told."""
    return file.exists() and CHECKSUM not in _read(file)


def _read(file: Path) -> str:
    return file.read_text(encoding="utf-8", errors="replace")


def _exposes_keys(text: str, out: Path) -> bool:
    """Whether the nodes mount a folder that has the keys in it, with nothing to cover them."""
    try:
        volumes = yaml.safe_load(text)["services"]["node-0"]["volumes"]
        sources = [v["source"].replace("$$", "$") for v in volumes if isinstance(v, dict)]
    except (yaml.YAMLError, LookupError, TypeError):
        return False
    return f"./{COVER}" not in sources and any(
        keys.is_relative_to((out / source).resolve())
        for keys in own_key_folders(out)
        for source in sources
    )
