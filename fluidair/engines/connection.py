"""A SuperLink as the `flwr` command reaches it."""

import json
import subprocess
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import tomli_w

from fluidair.engines.environment import program, quiet_environment
from fluidair.errors import BadInput, RunFailed

_ANSWER_SECONDS = 120


@dataclass(frozen=True)
class Connection:
    """A SuperLink. `name` is its entry in the config.toml that `environment` leads to."""

    name: str
    environment: Mapping[str, str]

    def ask(self, *arguments: str) -> dict[str, Any]:
        """Run `flwr ARGUMENTS NAME`, and return its JSON answer. Raises RunFailed."""
        command = [program("flwr", self.environment), *arguments, self.name, "--format", "json"]
        try:
            # If it finds a folder of the connection's name, flwr rewrites the pyproject.toml there.
            with tempfile.TemporaryDirectory() as empty:
                done = subprocess.run(
                    command,
                    cwd=empty,
                    env=self.environment,
                    stdin=subprocess.DEVNULL,
                    capture_output=True,
                    encoding="utf-8",
                    errors="replace",
                    timeout=_ANSWER_SECONDS,
                )
            answer: dict[str, Any] = json.loads(done.stdout)
        except subprocess.TimeoutExpired as error:
            raise RunFailed(f"the SuperLink gave no answer in {_ANSWER_SECONDS} s") from error
        except ValueError as error:
            raise RunFailed(f"flwr {arguments[0]} failed: {done.stderr.strip()[-500:]}") from error
        if not answer.get("success"):
            raise RunFailed(f"SuperLink {self.name}: {str(answer.get('error-message')).strip()}")
        return answer


def connect(
    superlink: str,
    root_certificates: Path | None,
    scratch: Path,
    environment: Mapping[str, str] | None = None,
) -> Connection:
    """The connection to a SuperLink that the user has named, or given as HOST:PORT.

    An address needs a config.toml of its own, which is written in `scratch`.
    """
    environment = environment or quiet_environment()
    if not superlink.rpartition(":")[2].isdigit() or ":" not in superlink:
        _check_named(superlink, root_certificates)
        return Connection(superlink, environment)
    entry: dict[str, Any] = {"address": superlink, "insecure": root_certificates is None}
    if root_certificates is not None:
        if not root_certificates.is_file():
            raise BadInput(f"the root certificate {root_certificates} does not exist")
        entry["root-certificates"] = str(root_certificates.absolute())
    home = scratch / "flwr"
    home.mkdir(exist_ok=True)
    config = {"superlink": {"default": "fluidair", "fluidair": entry}}
    (home / "config.toml").write_text(tomli_w.dumps(config), encoding="utf-8")
    return Connection("fluidair", {**environment, "FLWR_HOME": str(home)})


def _check_named(name: str, root_certificates: Path | None) -> None:
    import tomllib

    from flwr.supercore.utils import get_flwr_home

    if root_certificates is not None:
        raise BadInput("--root-certificates goes with --superlink HOST:PORT, not with a name")
    config = get_flwr_home() / "config.toml"
    try:
        known = tomllib.loads(config.read_text(encoding="utf-8")).get("superlink", {})
    except FileNotFoundError:
        known = {}
    except (OSError, ValueError) as error:
        raise BadInput(f"cannot read {config}: {error}") from error
    if not isinstance(known.get(name), dict):
        raise BadInput(f"{config} has no [superlink.{name}]: add it, or give HOST:PORT")
