"""The server's estimate of the channel, and the users' errors of phase."""

import math

import numpy as np

from channel_sim.arrays import ComplexArray, IntArray
from channel_sim.channels import Channel, MatrixChannel, channels_at
from channel_sim.channels.protocol import is_matrix
from channel_sim.copies import with_arrays
from channel_sim.propagation.angles import angles_of, directions
from channel_sim.settings import DirectionModel
from channel_sim.streams import complex_normal


def estimate(
    channel: Channel,
    gain_error: float,
    angle_error_deg: float,
    rng: np.random.Generator,
    model: DirectionModel = "paper",
) -> Channel:
    """A copy of the channel with errors in its `gains` and `directions`, where it has them.

    Each gain is multiplied by 1 + CN(0, gain_error^2). Each of the two angles that `model` gives
    a direction is off by a normal error with the deviation `angle_error_deg`.
    """
    gain_rng, angle_rng = rng.spawn(2)
    if is_matrix(channel) and not hasattr(channel, "gains"):
        channel = MatrixChannel(channels_at(channel, None))
    changed = {}
    if (gains := getattr(channel, "gains", None)) is not None:
        changed["gains"] = gains * (1 + gain_error * complex_normal(gain_rng, *gains.shape))
    if angle_error_deg and (cosines := getattr(channel, "directions", None)) is not None:
        errors = angle_rng.normal(0, math.radians(angle_error_deg), cosines.shape)
        theta, phi = angles_of(cosines, model)
        changed["directions"] = directions(theta + errors[..., 0], phi + errors[..., 1], model)
    return with_arrays(channel, **changed)


def phase_errors(users: IntArray, deviation_deg: float, rng: np.random.Generator) -> ComplexArray:
    """exp(j e_u) with e_u normal. A user's draw does not depend on who else transmits."""
    angles = rng.normal(0, math.radians(deviation_deg), int(np.max(users)) + 1)
    return np.asarray(np.exp(1j * angles[users]))
