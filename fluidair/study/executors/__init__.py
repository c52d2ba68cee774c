"""The ways to make a study's runs. A new one is a file with an `Executor`, named in EXECUTORS."""

from fluidair.study.executors.cluster import Cluster
from fluidair.study.executors.in_process import InProcess
from fluidair.study.executors.protocol import Executor, Request
from fluidair.study.executors.task import Task, Work
from fluidair.study.executors.workers import Workers

__all__ = ["Executor", "Request", "Task", "Work", "choose_executor"]

EXECUTORS: list[type[Executor]] = [Cluster, InProcess, Workers]


def choose_executor(request: Request) -> Executor:
    """The first of the executors that suits the request."""
    return next(kind for kind in EXECUTORS if kind.suits(request))(request)
