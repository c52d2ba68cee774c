"""The interferers as a planner knows them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from channel_sim.arrays import ComplexArray, FloatArray
from channel_sim.channels import Channel, Controls, MatrixChannel, channels_at, controls_of
from channel_sim.channels.precoding import from_first_antenna
from channel_sim.propagation.estimation import Uncertainty
from channel_sim.rows import Rows


@dataclass(frozen=True, eq=False)
class Interferers:
    """The transmitters that add sum_j P_j |q^H g_j|^2 to the noise of a `Problem`.

    Attributes
    ----------
    channel : Channel
        Their channels g_j, on the users' hardware. A control that each transmitter has for itself,
        such as its port, keeps its default configuration. One with an array uses its first antenna.
    powers : shape (interferers,)
        P_j in watts, after any cancellation.
    subcarriers : sequence of Channel
        On a wide band, their channel on each subcarrier.
    """

    channel: Channel
    powers: FloatArray
    subcarriers: Sequence[Channel] = ()

    def __post_init__(self) -> None:
        powers, count = np.asarray(self.powers, float), self.channel.users
        if powers.shape != (count,) or not ((powers >= 0) & (powers < np.inf)).all():
            raise ValueError(f"each of the {count} interferers needs a power of zero or more watts")
        object.__setattr__(self, "powers", powers)
        object.__setattr__(self, "channel", from_first_antenna(self.channel))
        object.__setattr__(self, "subcarriers", [*map(from_first_antenna, self.subcarriers)])

    def rows(self, uncertainty: Uncertainty | None = None, draws: int | None = None) -> Rows:
        """Their channel on each subcarrier, with draws from an `uncertainty`."""
        return Rows(self.subcarriers or [self.channel], uncertainty, draws)

    def amplitudes(
        self, positions: FloatArray | None, controls: Controls, uncertainty: Uncertainty | None
    ) -> ComplexArray:
        """Vectors (subcarriers, any, antennas) whose outer products add up to their covariance."""
        drawn = self.rows(uncertainty).at(positions, shared_controls(self.channel, controls))
        drawn = drawn * np.sqrt(self.powers / drawn.shape[1])[:, None]
        return np.asarray(drawn.reshape(len(drawn), -1, drawn.shape[-1]))

    def powers_through(
        self,
        beamformers: ComplexArray,
        positions: FloatArray | None,
        controls: Controls,
        uncertainty: Uncertainty | None,
    ) -> FloatArray:
        """The mean of sum_j P_j |q^H g_j|^2 on each subcarrier, in watts."""
        arrivals = self.amplitudes(positions, controls, uncertainty) @ beamformers.conj()[..., None]
        return np.asarray(np.square(np.abs(arrivals)).sum(axis=(1, 2)))

    def held_at(self, positions: FloatArray | None, controls: Controls) -> Self:
        """The same on a `MatrixChannel`, with the positions and controls held."""
        setting = positions, shared_controls(self.channel, controls)
        held = [MatrixChannel(channels_at(c, *setting)) for c in (self.channel, *self.subcarriers)]
        return replace(self, channel=held[0], subcarriers=held[1:])


def shared_controls(interferers: Channel, controls: Controls) -> Controls:
    """The plan's controls for the interferers, who keep their default in any per-user control."""
    own = {name: each.plain for name, each in controls_of(interferers).items() if each.per_user}
    return {**controls, **own}
