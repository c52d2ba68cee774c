"""Environments for child processes that keep Flower and Ray off the network."""

import contextlib
import importlib.util
import os
import shutil
import site
import socket
import sys
import sysconfig
import tempfile
from collections.abc import Mapping
from pathlib import Path

from client.datasets.cache import cache_folder
from fluidair.errors import BadInput

QUIET = {
    "FLWR_TELEMETRY_ENABLED": "0",
    "FLWR_DISABLE_UPDATE_CHECK": "1",
    "FLWR_DISABLE_RUNTIME_DEPENDENCY_INSTALLATION": "1",
    "RAY_USAGE_STATS_ENABLED": "0",
    # A cluster from `ray start` posts a report even when statistics are off.
    "RAY_USAGE_STATS_REPORT_URL": "http://127.0.0.1:9/",
}
# A socket's path may have 103 bytes on macOS and 107 on Linux. Ray adds up to 72, and we add 9.
_MAX_RAY_PARENT = 22
_USER_SCHEME = sysconfig.get_preferred_scheme("user")


def quiet_environment() -> dict[str, str]:
    """This process's environment, with no telemetry and with Flower's programs on PATH."""
    scripts = [sysconfig.get_path("scripts"), sysconfig.get_path("scripts", _USER_SCHEME)]
    path = os.pathsep.join([scripts[0], os.environ.get("PATH", ""), scripts[1]])
    # Flower prints emoji, which the code page of a pipe on Windows lacks.
    output = {"PYTHONUNBUFFERED": "1", "PYTHONIOENCODING": "utf-8"}
    return {**os.environ, **QUIET, **output, "PATH": path}


def program(name: str, environment: Mapping[str, str]) -> str:
    """The full path of a Flower program on the environment's PATH. Raises BadInput if missing."""
    # Windows looks for a program on the caller's PATH, and not on the one that the child is given.
    if (found := shutil.which(name, path=environment.get("PATH"))) is None:
        raise BadInput(f"cannot find Flower's program {name}: put its folder on PATH")
    return found


def check_ray(purpose: str) -> None:
    """Raise BadInput if Ray, which `purpose` needs, is not installed."""
    if importlib.util.find_spec("ray") is None:
        raise BadInput(
            f"{purpose} needs Ray, which is not installed, and has no build for some machines. "
            "The local engine, comparisons on this machine and --superlink work without it"
        )


def loopback_environment(home: Path) -> dict[str, str]:
    """An environment whose home is the empty folder `home`, and which uses loopback only."""
    # Unless this file exists, Ray asks cloud metadata addresses which cloud it is on.
    (home / "ray_bootstrap_config.yaml").write_text("{}\n")
    environment = quiet_environment()
    # The servers work in another folder.
    if entries := environment.get("PYTHONPATH"):
        absolute = (str(Path(entry).absolute()) for entry in entries.split(os.pathsep))
        environment["PYTHONPATH"] = os.pathsep.join(absolute)
    return environment | {
        "HOME": str(home),
        # On Windows, Python takes the home from this.
        "USERPROFILE": str(home),
        "FLWR_HOME": str(home / "flwr"),
        # Despite its name, this makes Ray use 127.0.0.1 on every platform.
        "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
        # Otherwise Ray joins whichever cluster was last started on this machine.
        "RAY_ADDRESS": "local",
        "no_proxy": "127.0.0.1,localhost",
        "NO_PROXY": "127.0.0.1,localhost",
        # These three would otherwise move with the home.
        "FLUIDAIR_CACHE": str(cache_folder()),
        "XDG_CACHE_HOME": os.environ.get("XDG_CACHE_HOME") or str(Path.home() / ".cache"),
        "PYTHONUSERBASE": site.getuserbase(),
    }


def ray_folder() -> tempfile.TemporaryDirectory[str]:
    """A private folder for RAY_TMPDIR, whose path is short enough for Ray's sockets."""
    for parent in (os.environ.get("RAY_TMPDIR"), tempfile.gettempdir(), "/tmp", "/var/tmp"):
        # On Windows, Ray uses ports in place of such sockets.
        if parent and (sys.platform == "win32" or len(os.fsencode(parent)) <= _MAX_RAY_PARENT):
            with contextlib.suppress(OSError):
                return tempfile.TemporaryDirectory("", "", parent, ignore_cleanup_errors=True)
    raise BadInput(
        f"Ray needs a folder with a path of at most {_MAX_RAY_PARENT} characters, and /tmp "
        "cannot be written: set RAY_TMPDIR to one"
    )


def free_port() -> int:
    """A port on 127.0.0.1 that nothing listens on at this moment."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])
