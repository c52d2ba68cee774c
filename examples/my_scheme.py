"""A transmission scheme of your own: one class, and no change to fluidair. From this folder:

fluidair run --set planner=joint --set transmission=my_scheme:Backoff --set transmission.power=0.25
"""

from dataclasses import dataclass

import numpy as np

from channel_sim.arrays import FloatArray
from channel_sim.schemes import ChannelInversion, Uplink


@dataclass(frozen=True)
class Backoff(ChannelInversion):
    """Everyone sends with the same part of the power limit, and corrects only the phase."""

    # Annotated fields are the scheme's options.
    power: float = 1.0

    def __post_init__(self) -> None:
        if not 0 < self.power <= 1:
            raise ValueError(f"power must be above 0 and at most 1, not {self.power}")

    def arrival_weights(self, ceilings: FloatArray, rms: FloatArray, uplink: Uplink) -> FloatArray:
        """A ceiling is the weight at full power. It is infinite if a user has nothing to send."""
        return np.where(rms > 0, np.sqrt(self.power) * ceilings, 0)

    def expected_error(self, ceilings: FloatArray, uplink: Uplink) -> tuple[float, FloatArray]:
        """Optional. With it, the planner `joint` chooses antennas and beamformer for this error."""
        total = ceilings.sum()
        noise = uplink.noise_power / (2 * self.power * total**2)
        excess = ceilings / total - uplink.shares
        slopes = 2 * (excess - excess @ ceilings / total - noise) / total
        return float(noise + excess @ excess), slopes
