"""Calls fluidair's functions in Ray's worker processes, under any session.

What runs in a worker before fluidair is imported is written inside a function here, since Ray then
sends it whole, and not as a name to import.
"""

import pickle
import sys
import uuid
from collections.abc import Callable
from importlib.machinery import PathFinder
from pathlib import Path
from typing import Any

from client.packages import PACKAGES
from fluidair.engines import own_modules
from fluidair.study.executors.gpus import NO_GPU
from fluidair.study.executors.task import ONE_THREAD

# Ray shows whatever its workers print.
_NO_CHATTER = {"FLWR_LOG_LEVEL": "WARNING"}


class Pool:
    """Worker processes that serve one study, and have the user's `modules` as they were packed."""

    def __init__(self, modules: str) -> None:
        self._owner = _start_owner(_entry(), modules)
        # Ray reuses a worker only for the same variables. One from another study would have that
        # study's modules and data.
        self._variables = ONE_THREAD | _NO_CHATTER | {"FLUIDAIR_STUDY": uuid.uuid4().hex}

    def submit(self, call: Callable[[], Any], gpus: float = 0, **options: Any) -> Any:
        """Start the call as a task with these options of Ray's, and return its reference."""
        import ray

        variables = self._variables | ({} if gpus else NO_GPU)
        options |= {"num_gpus": gpus, "runtime_env": {"env_vars": variables}}
        (reference,) = ray.get(self._owner.submit.remote(pickle.dumps(call), options))
        return reference

    def close(self) -> None:
        """End the tasks that wait or run."""
        import ray

        ray.kill(self._owner)


def on_node(node_id: str) -> dict[str, Any]:
    """Ray's options for work that takes no CPU, and goes to this node if it is alive."""
    from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

    return {"num_cpus": 0, "scheduling_strategy": NodeAffinitySchedulingStrategy(node_id, True)}


def _start_owner(entry: Callable[[str, bytes], Any], modules: str) -> Any:
    """An actor that submits the tasks, so that they all end when it does.

    `ray.cancel` would not serve: it can abort this whole process if the task is just ending.
    """
    import ray

    remote: Any = ray.remote

    class FluidairStudy:
        def __init__(self, modules: str) -> None:
            self._modules = ray.put(modules)
            self._on_cpu = remote(max_retries=1)(entry)
            # CUDA keeps the GPU that it first saw, and memory on it, until the process ends.
            self._on_gpu = remote(max_retries=1, max_calls=1)(entry)

        def submit(self, call: bytes, options: dict[str, Any]) -> list[Any]:
            function = self._on_gpu if options["num_gpus"] else self._on_cpu
            return [function.options(**options).remote(self._modules, call)]

    here = on_node(ray.get_runtime_context().get_node_id())
    return remote(**here)(FluidairStudy).remote(modules)


def _entry() -> Callable[[str, bytes], Any]:
    """The function that a task starts in.

    A caller's session puts its working directory first on the workers' path, where a server.py
    would hide our package. Such a folder goes to the end.
    """
    our_folder = str(Path(own_modules.__file__).parents[2])
    install = pickle.dumps(own_modules.install)

    def hides_ours(folder: str) -> bool:
        specs = {name: PathFinder.find_spec(name, [folder]) for name in PACKAGES}
        found = [name for name, spec in specs.items() if spec and spec.has_location]
        return bool(found) and "fluidair" not in found

    def fluidair_task(modules: str, call: bytes) -> Any:
        if __name__ not in sys.modules:
            sys.path[:] = sorted([*sys.path, our_folder], key=hides_ours)
        pickle.loads(install)(modules)
        return pickle.loads(call)()

    return fluidair_task
