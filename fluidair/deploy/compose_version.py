"""Tells whether this machine's Compose is the old program of version 1, as on Debian 12."""

import subprocess

_ANSWER_SECONDS = 30


def has_only_compose_v1() -> bool:
    """Whether `docker-compose` is of version 1, and there is no `docker compose` beside it."""
    return not _version("docker", "compose") and _version("docker-compose").startswith("1.")


def _version(*command: str) -> str:
    """The version that the command prints; empty if there is no such command."""
    try:
        return subprocess.check_output(
            [*command, "version", "--short"],
            stderr=subprocess.DEVNULL,
            text=True,
            timeout=_ANSWER_SECONDS,
        )
    except (OSError, subprocess.SubprocessError):
        return ""
