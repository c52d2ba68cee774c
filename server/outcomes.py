"""How a run that has started can end badly."""

from client.factories import UserCodeError, describe_error
from ota_strategy.errors import FederationError
from ota_strategy.plan import InfeasiblePlanError


class TrainingError(RuntimeError):
    """The run could not be finished."""


class DivergedError(TrainingError):
    """The loss has grown past its limit. That is a result, and resuming would repeat it."""


def cause_of(error: BaseException) -> str:
    """The cause of an error as one line for the user, in place of a traceback."""
    if isinstance(error, TrainingError | FederationError | InfeasiblePlanError | UserCodeError):
        return str(error)
    if isinstance(error, OSError) and error.filename:
        return f"cannot write {error.filename}: {error.strerror}. The last checkpoint is whole"
    return describe_error(error)
