"""Transmission schemes: what the users send, and how the server reads the sum that it receives.

A scheme is given the users' signals and an `Uplink`, and returns a `Reception`.
"""

from channel_sim.schemes.air import Reception, Uplink, root_mean_squares, superpose
from channel_sim.schemes.balanced import BalancedPower
from channel_sim.schemes.coherent import CoherentPower
from channel_sim.schemes.digital import DigitalTurns
from channel_sim.schemes.inversion import ChannelInversion
from channel_sim.schemes.mmse import MinimumError
from channel_sim.schemes.none import NoRadio
from channel_sim.schemes.protocol import PlannableScheme, Scheme
from channel_sim.schemes.sign import SignVote
from channel_sim.schemes.truncated import TruncatedInversion
from channel_sim.schemes.whole_error import true_error

__all__ = [
    "BUILT_IN",
    "BalancedPower",
    "ChannelInversion",
    "CoherentPower",
    "DigitalTurns",
    "MinimumError",
    "NoRadio",
    "PlannableScheme",
    "Reception",
    "Scheme",
    "SignVote",
    "TruncatedInversion",
    "Uplink",
    "root_mean_squares",
    "superpose",
    "true_error",
]

# The class behind each value of `transmission.name`.
BUILT_IN: dict[str, type[Scheme]] = {
    "inversion": ChannelInversion,
    "truncated": TruncatedInversion,
    "coherent": CoherentPower,
    "mmse": MinimumError,
    "balanced": BalancedPower,
    "sign": SignVote,
    "digital": DigitalTurns,
    "none": NoRadio,
}
