"""Hardware of your own: directional antennas that stay where they are, and rotate. Try it with

fluidair compare examples/my_hardware.yaml
"""

from dataclasses import dataclass

import numpy as np

from channel_sim import PathChannel
from channel_sim.arrays import ComplexArray, FloatArray
from channel_sim.controls import Numbers
from channel_sim.hardware import Hardware


@dataclass(frozen=True)
class Rotating(Hardware):
    """Each antenna turns about the y axis. Its fields are its options in a config."""

    beamwidth_deg: float = 30.0

    def controls(self, users: int, antennas: int) -> dict[str, Numbers]:
        # One angle for each antenna. Under fpa they all face straight ahead.
        return {"turns_deg": Numbers(plain=np.zeros(antennas), low=-90, high=90)}

    def at(self, paths: PathChannel, positions: FloatArray, turns_deg: FloatArray) -> ComplexArray:
        """The channels (users, antennas). `paths` are this round's, faded or estimated."""
        arrivals_deg = np.degrees(np.arcsin(paths.directions[..., :1]))  # (users, paths, 1)
        # The gain is 3 dB down at half the beamwidth, and never more than 30 dB.
        loss_db = np.minimum(12 * ((arrivals_deg - turns_deg) / self.beamwidth_deg) ** 2, 30)
        peak_db = 10 * np.log10(180 / self.beamwidth_deg)
        steering = np.exp(2j * np.pi * paths.directions @ positions.T)  # (users, paths, antennas)
        return (paths.gains[..., None] * 10 ** ((peak_db - loss_db) / 20) * steering).sum(axis=1)
