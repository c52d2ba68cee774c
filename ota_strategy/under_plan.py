"""The true and the estimated channels under a plan."""

from channel_sim.arrays import ComplexArray, FloatArray
from channel_sim.channels import Controls, channels_at
from channel_sim.channels.precoding import best_precoders, chooses_precoders, precoded
from channel_sim.propagation.knowledge import Knowledge
from channel_sim.rows import Rows


def with_precoders(
    channels: Knowledge, beamformers: ComplexArray, positions: FloatArray | None
) -> Knowledge:
    """The channels once users with several antennas have chosen precoders from the estimate."""
    if not chooses_precoders(channels.known[0]):
        return channels
    pairs = zip(channels.known, beamformers, strict=True)
    chosen = [best_precoders(known, beamformer, positions) for known, beamformer in pairs]
    true, known = (list(map(precoded, each, chosen)) for each in (channels.true, channels.known))
    return Knowledge(true, known, channels.uncertainty)


def channels_under(
    channels: Knowledge, positions: FloatArray | None, controls: Controls, robust: bool
) -> tuple[list[ComplexArray], list[ComplexArray]]:
    """The true and the known channels on each subcarrier. A `robust` plan knows their mean."""
    true = [channels_at(channel, positions, controls) for channel in channels.true]
    if robust and channels.uncertainty:
        return true, list(Rows(channels.known, channels.uncertainty).means(positions, controls))
    if channels.known is channels.true:
        return true, true
    return true, [channels_at(channel, positions, controls) for channel in channels.known]
