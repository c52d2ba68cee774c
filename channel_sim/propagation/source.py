"""What a source of channels must offer, and what it may."""

from collections.abc import Callable, Iterable
from typing import Protocol

from channel_sim.arrays import FloatArray
from channel_sim.channels import Channel
from channel_sim.settings import DirectionModel
from channel_sim.traits import Traits


class ChannelSource(Protocol):
    """Gives the true channel of each round. The order in which rounds are asked must not matter.

    A source may also have a method `subcarriers(round_number, band)`, which returns a list with the
    channel on each subcarrier of a `Band`. Without it, the paths of `at_round` get drawn delays.
    A method `mean_gains(round_number)` returns each user's mean of |h_u[i]|^2 over the fading,
    which the schemes for users without CSI need.
    """

    @property
    def changes(self) -> bool:
        """Whether the channel differs between rounds."""

    def at_round(self, round_number: int) -> Channel:
        """All users' channels in a round, counted from 1."""


class SourceTraits(Traits):
    """The optional members of a `ChannelSource`. Estimation errors follow its `angle_model`."""

    changes: bool = True
    angle_model: DirectionModel = "paper"
    subcarriers: Callable[..., Iterable[Channel]] | None = None
    mean_gains: Callable[[int], FloatArray] | None = None
