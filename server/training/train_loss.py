"""The training loss of simulated users, which the server can measure without asking them.

It is the simulator's measurement and has no part in training, and the server's process can read
the same data as its users. A message to each of them would cost more than a small model's loss.
"""

import numpy as np
from torch import nn

from client.holdings import holding_sizes
from client.learner.model_state import Buffers, Vector
from client.process_state import Holder, ProcessState
from server.training.failures import stopped_by

# The Simulation Runtime spends some milliseconds on each message, one after another.
_PRODUCTS_IN_A_MESSAGES_TIME = 10**8


def train_loss(state: ProcessState, weights: Vector, buffers: Buffers, round_number: int) -> float:
    """The mean over all users' samples. Raises TrainingError if the model fails for a user."""
    losses, sizes = state.cohort.losses(weights) if state.cohort else {}, []
    for user, holder in enumerate(map(Holder, range(state.settings.users))):
        try:
            sizes.append(state.samples(holder).size)
            if user not in losses:
                losses[user] = state.loss(holder, weights, buffers, round_number)
        except Exception as error:
            cause = f"it failed: {type(error).__name__}: {error}"
            raise stopped_by(user, round_number, cause) from error
    shares = np.divide(sizes, sum(sizes))
    with np.errstate(invalid="ignore"):
        return float((shares * [losses[user] for user in range(len(sizes))]).sum())


def is_quicker_than_messages(state: ProcessState) -> bool:
    """Whether `train_loss` is quicker than asking workers in other processes, however many.

    That holds for a small batched model without convolutions, in which a sample takes one product
    for each weight.
    """
    model = state.learner.state
    if any(isinstance(layer, nn.Conv2d) for layer in model.model.modules()):
        return False
    products = model.size * holding_sizes(state.settings).max()
    return products <= _PRODUCTS_IN_A_MESSAGES_TIME and state.cohort is not None
