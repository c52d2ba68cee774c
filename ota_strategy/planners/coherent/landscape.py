"""The landscape of `joint`, under the name and arguments that it has had for `coherent`."""

from functools import partial

from channel_sim.arrays import FloatArray
from channel_sim.channels import Channel
from channel_sim.geometry import Region
from channel_sim.schemes.coherent import least_error
from ota_strategy.planners.joint import landscape
from ota_strategy.planners.joint.landscape import SOFT, Point

__all__ = ["SOFT", "Landscape", "Point"]


def Landscape(
    channel: Channel, shares: FloatArray, heterogeneity: float, region: Region | None
) -> landscape.Landscape:
    error = partial(least_error, shares=shares, noise=0.5, spread=heterogeneity)
    return landscape.Landscape(channel, shares, error, region)
