"""Lets a call from someone's program leave that program's process as it found it."""

import contextlib
import logging
import os
import sys
from collections.abc import Iterator
from pathlib import Path

from fluidair.errors import BadInput, RunFailed
from fluidair.shadowing import check_not_shadowed


@contextlib.contextmanager
def process_restored() -> Iterator[None]:
    """Print no log lines, and put the import path and the environment back afterwards."""
    check_not_shadowed()
    from client.packages import LOGGERS
    from configs.python_objects import shown_name
    from server.memory import rare_full_collections

    path, environment = list(sys.path), dict(os.environ)
    # With a handler of any kind, records still reach the program's own, but not stderr.
    handler, flower = logging.NullHandler(), logging.getLogger("flwr")
    for name in LOGGERS:
        logging.getLogger(name).addHandler(handler)
    flower.addFilter(is_error)
    sys.path.append(str(Path.cwd()))
    try:
        with rare_full_collections():
            yield
    except (BadInput, RunFailed) as error:
        error.args = (shown_name(str(error)),)
        raise
    finally:
        flower.removeFilter(is_error)
        for name in LOGGERS:
            logging.getLogger(name).removeHandler(handler)
        sys.path[:] = path
        for name in os.environ.keys() - environment.keys():
            del os.environ[name]
        os.environ.update(environment)


@contextlib.contextmanager
def torch_restored() -> Iterator[None]:
    """Afterwards, put back what a run sets: torch's threads and modes, and Flower's sender id."""
    import torch
    from flwr.supercore.task_identity import TaskIdentity

    from client.process_state import begin_run

    threads, dtype = torch.get_num_threads(), torch.get_default_dtype()
    identity = {k: v for k, v in vars(TaskIdentity).items() if k.endswith("_id")}
    # Asking a GPU for its random state would start it, and a broken one would raise.
    gpus = list(range(torch.cuda.device_count())) if torch.cuda.is_initialized() else []
    try:
        with torch.random.fork_rng(gpus), torch.inference_mode(False), torch.enable_grad():
            torch.set_default_dtype(torch.float32)
            yield
    finally:
        begin_run()  # Lets go of the run's data.
        torch.set_num_threads(threads)
        torch.set_default_dtype(dtype)
        for name, value in identity.items():
            type.__setattr__(TaskIdentity, name, value)


def is_error(record: logging.LogRecord) -> bool:
    """A filter for a logger that is to pass only its errors."""
    return record.levelno >= logging.ERROR
