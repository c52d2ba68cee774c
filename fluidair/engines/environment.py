"""Environments for child processes that keep Flower and Ray off the network."""

import os
import site
import socket
import sysconfig
from pathlib import Path

from client.datasets.cache import cache_folder
from fluidair.engines.capacity import usable_cores as usable_cores

QUIET = {
    "FLWR_TELEMETRY_ENABLED": "0",
    "FLWR_DISABLE_UPDATE_CHECK": "1",
    "FLWR_DISABLE_RUNTIME_DEPENDENCY_INSTALLATION": "1",
    "RAY_USAGE_STATS_ENABLED": "0",
    # A cluster from `ray start` posts a report even when statistics are off.
    "RAY_USAGE_STATS_REPORT_URL": "http://127.0.0.1:9/",
}


def quiet_environment() -> dict[str, str]:
    """This process's environment, with no telemetry and with Flower's programs on PATH."""
    path = os.pathsep.join([sysconfig.get_path("scripts"), os.environ.get("PATH", "")])
    return {**os.environ, **QUIET, "PATH": path, "PYTHONUNBUFFERED": "1"}


def loopback_environment(home: Path) -> dict[str, str]:
    """An environment whose home is the empty folder `home`, and which uses loopback only."""
    # Unless this file exists, Ray asks cloud metadata addresses which cloud it is on.
    (home / "ray_bootstrap_config.yaml").write_text("{}\n")
    return quiet_environment() | {
        "HOME": str(home),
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


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])
