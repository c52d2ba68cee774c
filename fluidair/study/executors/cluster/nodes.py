"""Finds the nodes that can make a run. If there is none, one may join later, so it is awaited."""

from typing import Any, NamedTuple, Self

from configs.schema import Experiment
from fluidair.console import warn
from fluidair.errors import BadInput
from fluidair.study.executors.cluster.pool import Pool

_POLL_SECONDS = 0.5


class Demand(NamedTuple):
    """The least that a node must have."""

    cpus: int
    gpus: int

    @classmethod
    def of(cls, experiment: Experiment, plan_only: bool) -> Self:
        """That of one run. Under `device: auto` it can do without a GPU."""
        return cls(experiment.threads, int(experiment.device == "cuda" and not plan_only))

    def nodes(self) -> list[dict[str, Any]]:
        """Ray's records of the living nodes that meet it, whether they are busy or not."""
        import ray

        return [
            node
            for node in ray.nodes()
            if node["Alive"]
            and node["Resources"].get("CPU", 0) >= self.cpus
            and node["Resources"].get("GPU", 0) >= self.gpus
        ]

    def __str__(self) -> str:
        cpus = "a CPU" if self.cpus == 1 else f"{self.cpus} CPUs (threads = {self.cpus})"
        return f"a node with {cpus}{' and a GPU (device = cuda)' * self.gpus}"


def await_node(demand: Demand, pool: Pool) -> None:
    """Return once a node meets the demand. Raises BadInput if Ray knows that none ever will."""
    import ray

    if demand.nodes():
        return
    warn(f"Waiting for {demand} to join the Ray cluster, which has none now. Ctrl-C stops.")
    # An autoscaler starts a node only for a task that waits. This one does nothing.
    request = pool.submit(bool, demand.gpus, num_cpus=demand.cpus)
    try:
        while not demand.nodes():
            if ray.wait([request], timeout=_POLL_SECONDS)[0]:
                ray.get(request)
                return
    except ray.exceptions.RayError as error:
        raise BadInput(f"the Ray cluster cannot get {demand}: {error}") from error
