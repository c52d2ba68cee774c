"""The server's step from the aggregate to the next model."""

from dataclasses import dataclass
from typing import Annotated, Any, Protocol, cast

import numpy as np
from pydantic import Field

from channel_sim.arrays import FloatArray
from channel_sim.schemes.sums import Signal, pieces
from ota_strategy.registry import Registry

OptimizerState = dict[str, Any]
_Decay = Annotated[float, Field(ge=0, lt=1)]


class Optimizer(Protocol):
    """An optimiser takes the server's step.

    The arguments of its class are its options, except `learning_rate` and `momentum`, which it is
    given if it takes them.
    """

    def step(self, weights: FloatArray, gradient: FloatArray, state: OptimizerState) -> FloatArray:
        """The next weights. They, `weights` and the received `gradient` have shape (entries,).

        Whatever the next step needs goes into `state`, as arrays or numbers, and nowhere else:
        it is empty in round 1, and it is what the checkpoint holds.
        """
        ...


@dataclass(frozen=True)
class Sgd:
    """Gradient descent with momentum: m <- momentum m + g, and w <- w - learning_rate m."""

    learning_rate: float = 1.0
    momentum: float = 0.0

    def step(self, weights: FloatArray, gradient: FloatArray, state: OptimizerState) -> FloatArray:
        """The next weights. With momentum, `state` keeps m as `velocity`."""
        if self.momentum:
            gradient = state["velocity"] = gradient + self.momentum * state.get("velocity", 0.0)
        return weights - self.learning_rate * gradient


@dataclass(frozen=True)
class Adam:
    """Kingma and Ba's method, with the bias of both moments corrected."""

    learning_rate: float = 0.001
    beta1: _Decay = 0.9
    beta2: _Decay = 0.999
    epsilon: Annotated[float, Field(gt=0)] = 1e-8

    def step(self, weights: FloatArray, gradient: FloatArray, state: OptimizerState) -> FloatArray:
        """The next weights. `state` keeps both moments and the number of steps."""
        steps = state["steps"] = int(state.get("steps", 0)) + 1
        state["mean"] = self.beta1 * state.get("mean", 0.0) + (1 - self.beta1) * gradient
        state["square"] = self.beta2 * state.get("square", 0.0) + (1 - self.beta2) * gradient**2
        mean = state["mean"] / (1 - self.beta1**steps)
        size = np.sqrt(state["square"] / (1 - self.beta2**steps))
        return np.asarray(weights - self.learning_rate * mean / (size + self.epsilon))


@dataclass(frozen=True)
class Adjusted:
    """Any optimiser, with weight decay and with a factor on its learning rate.

    As in PyTorch's SGD and Adam, the decay is added to the gradient, and the rate multiplies the
    whole step.
    """

    optimizer: Optimizer
    weight_decay: float
    rate_factor: float

    def step(self, weights: FloatArray, gradient: FloatArray, state: OptimizerState) -> FloatArray:
        """The next weights. `state` is that of the optimiser inside."""
        if self.weight_decay:
            gradient = self.weight_decay * weights + gradient
        stepped = _checked_step(self.optimizer, weights.copy(), gradient, state)
        return (stepped - weights) * self.rate_factor + weights


OPTIMIZERS = Registry(
    "optimizer",
    {"sgd": Sgd, "adam": Adam},
    method="step(weights, gradient, state)",
    supplied=("learning_rate", "momentum"),
)


def make_optimizer(
    name: str, /, learning_rate: float, momentum: float = 0.0, **options: Any
) -> Optimizer:
    """Build an optimiser from its name and options. Raises ValueError naming what is wrong."""
    if momentum and "momentum" not in OPTIMIZERS.arguments(name):
        raise ValueError(f"optimizer {name} takes no momentum: set it to 0, or use sgd")
    made = OPTIMIZERS.make(name, options, learning_rate=learning_rate, momentum=momentum)
    return cast(Optimizer, made)


def resolve_optimizer(given: Optimizer | str, learning_rate: float, momentum: float) -> Optimizer:
    """The optimiser for a name or a class. An optimiser object is returned as it is.

    Raises ValueError for a `learning_rate` or `momentum` that would have no effect.
    """
    if isinstance(given, str):
        return make_optimizer(given, learning_rate, momentum)
    settings = {"learning_rate": learning_rate, "momentum": momentum}
    found = OPTIMIZERS.resolve(given, **settings)
    for name, value in settings.items():
        if found is given and value not in (getattr(Sgd, name), getattr(found, name, None)):
            raise ValueError(
                f"{name}={value:g} is for an optimizer that is given by name. "
                f"Give it to your {type(found).__name__} itself"
            )
    return cast(Optimizer, found)


def take_step(
    optimizer: Optimizer, weights: Signal, gradient: FloatArray, state: OptimizerState
) -> tuple[FloatArray, OptimizerState]:
    """The next weights and state. `state` is left as it was, since a checkpoint may hold it."""
    inner = optimizer.optimizer if type(optimizer) is Adjusted else optimizer
    fits = all(np.shape(value) in ((), weights.shape) for value in state.values())
    if type(inner) not in (Sgd, Adam) or not fits or not len(weights):
        return _step_on_copies(optimizer, weights, gradient, state)
    # These treat each entry apart. Taken in pieces, their formulas need no memory to speak of.
    stepped = np.empty(len(weights))
    kept: OptimizerState = {}
    for piece in pieces(len(weights)):
        before = {key: value[piece] if np.ndim(value) else value for key, value in state.items()}
        stepped[piece], after = _step_on_copies(optimizer, weights[piece], gradient[piece], before)
        if not kept:
            kept = {key: np.empty_like(stepped) if v.ndim else v for key, v in after.items()}
        for key in (key for key, value in after.items() if value.ndim):
            kept[key][piece] = after[key]
    return stepped, kept


def _step_on_copies(
    optimizer: Optimizer, weights: Signal, gradient: FloatArray, state: OptimizerState
) -> tuple[FloatArray, OptimizerState]:
    working = {key: np.copy(value) for key, value in state.items()}
    # An overflow shows in the weights, which the caller sees.
    with np.errstate(over="ignore", invalid="ignore"):
        stepped = _checked_step(optimizer, weights.astype(float), gradient, working)
    return stepped, {key: np.asarray(value) for key, value in working.items()}


def _checked_step(
    optimizer: Optimizer, weights: FloatArray, gradient: FloatArray, state: OptimizerState
) -> FloatArray:
    name, stepped = type(optimizer).__name__, optimizer.step(weights, gradient, state)
    if not isinstance(stepped, np.ndarray) or stepped.shape != weights.shape:
        raise ValueError(f"{name}.step must return the next weights, of shape {weights.shape}")
    if odd := [key for key, value in state.items() if np.asarray(value).dtype.kind not in "fciub"]:
        raise ValueError(f"{name} keeps {odd[0]!r} in its state, which takes only numbers")
    return stepped
