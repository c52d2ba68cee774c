"""What the server believes the channel to be."""

import math

import numpy as np

from channel_sim.arrays import ComplexArray, IntArray
from channel_sim.channels import Channel, MatrixChannel, PathChannel
from channel_sim.propagation.angles import DirectionModel, angles_of, directions
from channel_sim.streams import complex_normal


def estimate(
    channel: Channel,
    gain_error: float,
    angle_error_deg: float,
    rng: np.random.Generator,
    model: DirectionModel = "paper",
) -> Channel:
    """The channel with each gain times 1 + CN(0, gain_error^2) and each angle off by a normal.

    `angle_error_deg` is the deviation of each of `model`'s angles. A `MatrixChannel` has none.
    """
    gain_rng, angle_rng = rng.spawn(2)
    gains = channel.gains * (1 + gain_error * complex_normal(gain_rng, *channel.gains.shape))
    if isinstance(channel, MatrixChannel):
        return MatrixChannel(gains)
    if angle_error_deg == 0:
        return PathChannel(gains, channel.directions)
    errors = angle_rng.normal(0, math.radians(angle_error_deg), channel.directions.shape)
    theta, phi = angles_of(channel.directions, model)
    return PathChannel(gains, directions(theta + errors[..., 0], phi + errors[..., 1], model))


def phase_errors(users: IntArray, deviation_deg: float, rng: np.random.Generator) -> ComplexArray:
    """exp(j e_u) with e_u normal. A user's draw does not depend on who else transmits."""
    angles = rng.normal(0, math.radians(deviation_deg), int(np.max(users)) + 1)
    return np.asarray(np.exp(1j * angles[users]))
