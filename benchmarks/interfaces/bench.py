"""What the cases share: the data, scratch folders, and a way to measure a whole command."""

import contextlib
import os
import sys
import tempfile
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import psutil

CHECKOUT = Path(__file__).parents[2]
_WATCH_SECONDS = 0.01

Settings = Mapping[str, Any]


class Cost(NamedTuple):
    """A command's time by the clock, and its own process's resident bytes every 10 ms or so."""

    seconds: float
    resident: list[int]


@dataclass(frozen=True)
class Bench:
    """`data` is the folder with MNIST, and `device` is where a large model is trained."""

    scratch: Path
    data: Path | None
    device: str

    def folder(self) -> Path:
        """A new, empty folder."""
        return Path(tempfile.mkdtemp(dir=self.scratch))

    def with_mnist(self, settings: Settings) -> dict[str, Any]:
        """`settings`, and the one that says where MNIST is."""
        return {**settings, "data.dir": self.data and str(self.data)}

    def fluidair(self, *arguments: object, settings: Settings | None = None) -> Cost:
        """Run a `fluidair` command, with `--set` for each of the `settings`."""
        sets = [f"--set={k}={'null' if v is None else v}" for k, v in (settings or {}).items()]
        return cost_of([sys.executable, "-m", "fluidair", *map(str, arguments), *sets])


def cost_of(command: Sequence[str], environment: Mapping[str, str] = os.environ) -> Cost:
    """Run a command in the checkout. Raises RuntimeError, with its output, if it fails."""
    # An installed package is compiled once, and not on every start.
    environment = {k: v for k, v in environment.items() if k != "PYTHONDONTWRITEBYTECODE"}
    with tempfile.TemporaryFile("w+", errors="replace") as output:
        started, resident = time.perf_counter(), []
        process = psutil.Popen(command, cwd=CHECKOUT, env=environment, stdout=output, stderr=output)
        while process.poll() is None:
            with contextlib.suppress(psutil.NoSuchProcess):
                resident.append(process.memory_info().rss)
            time.sleep(_WATCH_SECONDS)
        seconds = time.perf_counter() - started
        if process.returncode:
            output.seek(0)
            raise RuntimeError(f"{' '.join(command)} failed:\n{output.read()}")
    return Cost(seconds, resident)
