"""What the schemes for users without CSI share: power control by the mean path gain alone."""

from typing import ClassVar, NamedTuple, Self

import numpy as np

from channel_sim.arrays import ComplexArray, FloatArray
from channel_sim.schemes.air import Uplink
from channel_sim.schemes.inversion import WithoutPowerControl


class WithoutCsi(WithoutPowerControl):
    """The base of the schemes whose users know only their mean path gain beta_u.

    The server listens on all its antennas, so the plan's beamformer is not used.
    """

    needs_mean_gains: ClassVar[bool] = True


class Fading(NamedTuple):
    """The channels e_u = h_u / sqrt(beta_u), shape (users, antennas), and the mean gains beta_u."""

    true: ComplexArray
    estimated: ComplexArray
    mean_gains: FloatArray

    @classmethod
    def of(cls, uplink: Uplink) -> Self:
        """That of the uplink's users. Raises ValueError if one has no mean gain to invert."""
        true, known, gains = uplink.channels, uplink.estimated_channels, uplink.mean_gains
        if true is None or known is None or gains is None:
            raise ValueError(
                "a scheme for users without CSI needs the uplink's channels, estimated_channels "
                "and mean_gains. A scheme that sends through it must set needs_mean_gains"
            )
        if not ((gains > 0) & (gains < np.inf)).all():
            raise ValueError("a selected user's mean path gain is not a positive number")
        roots = np.sqrt(gains)[:, None]
        return cls(true / roots, known / roots, gains)

    def level(self, demands: FloatArray, uplink: Uplink) -> float:
        """The largest c for which each user can arrive with the mean power c times its demand.

        It is zero if nobody demands anything.
        """
        limits = (uplink.max_power * self.mean_gains)[demands > 0] / demands[demands > 0]
        return float(limits.min()) if len(limits) else 0.0
