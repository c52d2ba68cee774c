"""The `flower` engine: Flower's Simulation Runtime, on a SuperLink of our own."""

import contextlib
import socket
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from configs.schema import Experiment
from fluidair.engines.capacity import GIGABYTE, usable_cores, worker_count
from fluidair.engines.connection import Connection, connect
from fluidair.engines.engine import Engine, Order, Runner
from fluidair.engines.environment import (
    check_ray,
    free_port,
    loopback_environment,
    program,
    ray_folder,
)
from fluidair.engines.memory import check_memory
from fluidair.engines.submission import submit, write_bundle
from fluidair.engines.supervisor import supervised
from fluidair.errors import RunFailed
from server.outcomes import TrainingError
from server.parts import check_simulation
from server.progress import OnRound

_START_SECONDS = 120
# The SuperLink, the ServerApp and Ray's own processes.
_RUNTIME_BYTES = 2 * GIGABYTE


class SimulationEngine(Engine):
    """Runs the experiment on Flower's Simulation Runtime."""

    def prepare(self, experiment: Experiment) -> Runner:
        """Check the parts and the data here. The ServerApp builds its own, in another process."""
        check_ray("--engine flower")
        check_memory(check_simulation(experiment))
        return partial(self._simulate, experiment)

    def _simulate(self, experiment: Experiment, order: Order, on_round: OnRound) -> None:
        with tempfile.TemporaryDirectory(prefix="fluidair-", ignore_cleanup_errors=True) as name:
            scratch = Path(name)
            bundle = write_bundle(experiment, order, scratch)
            options = ["--federation-config", _federation_config(experiment)]
            try:
                with simulation_superlink(scratch) as connection:
                    submit(connection, bundle, on_round, options)
            except (KeyboardInterrupt, TrainingError):
                order.folder.mark_interrupted()
                raise


@contextlib.contextmanager
def simulation_superlink(scratch: Path) -> Iterator[Connection]:
    """A SuperLink on loopback, with its home in `scratch`. It leaves no process behind."""
    environment, port = loopback_environment(scratch), free_port()
    command = [
        *(program("flower-superlink", environment), "--insecure", "--simulation"),
        *("--disable-runtime-dependency-installation", "--host", "127.0.0.1", "--port", str(port)),
    ]
    log = scratch / "superlink.log"
    with (
        ray_folder() as sockets,
        supervised(command, environment | {"RAY_TMPDIR": sockets}, log) as superlink,
    ):
        deadline = time.monotonic() + _START_SECONDS
        while not _is_listening(port):
            if superlink.poll() is not None or time.monotonic() > deadline:
                raise RunFailed(
                    f"the SuperLink did not start:\n{log.read_text('utf-8', 'replace')[-1000:]}"
                )
            time.sleep(0.1)
        yield connect(f"127.0.0.1:{port}", None, scratch, environment)


def _is_listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def _federation_config(experiment: Experiment) -> str:
    from client.learner.devices import choose_device

    threads = min(experiment.threads, usable_cores())
    workers = min(worker_count(threads, reserve=_RUNTIME_BYTES), experiment.users)
    settings = {
        "num-supernodes": experiment.users,
        "client-resources-num-cpus": threads,
        "init-args-num-cpus": workers * threads,
    }
    config = " ".join(f"{key}={value}" for key, value in settings.items())
    if choose_device(experiment.device).type == "cuda":
        # Ray hides the GPU from a worker that has not asked for a share of it.
        config += f" client-resources-num-gpus={(10_000 // workers) / 10_000}"
    return config
