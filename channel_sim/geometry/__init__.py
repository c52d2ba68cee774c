"""Where antennas may stand. All lengths are in wavelengths."""

from channel_sim.geometry.fixed_arrays import fixed_array
from channel_sim.geometry.region import Region
from channel_sim.geometry.spacing import SLACK, SpacingRule

__all__ = ["SLACK", "Region", "SpacingRule", "fixed_array"]
