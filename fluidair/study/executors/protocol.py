"""What every executor does."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Sequence
from typing import Any, ClassVar, NamedTuple, Self, TypeVar

from configs.schema import Experiment
from fluidair.study.executors.task import Task

Result = TypeVar("Result")
# Each task as it ends, with why it failed or None.
Outcomes = Generator[tuple[Task, str | None], None, None]


class Request(NamedTuple):
    """A study's `experiments`, one for each variant, and how the user wants them run."""

    experiments: Sequence[Experiment]
    plan_only: bool
    jobs: int | None
    ray_address: str | None


class Executor(ABC):
    """Turns tasks into outcomes. It is entered once for a study, and may raise BadInput then.

    Attributes
    ----------
    is_local
        Whether its runs have this machine's files and memory, so that those can be checked here.
    """

    is_local: ClassVar[bool] = True

    def __init__(self, request: Request) -> None:
        self.request = request

    @staticmethod
    def suits(request: Request) -> bool:
        """Whether it can serve the request."""
        return True

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        return None

    def call(self, function: Callable[..., Result], *arguments: Any) -> Result:
        """Call the function where the runs will find their files."""
        return function(*arguments)

    @abstractmethod
    def outcomes(self, tasks: Sequence[Task], need: int) -> Outcomes:
        """Make the runs, and yield each as it ends. The largest has a `need` of so many bytes."""
