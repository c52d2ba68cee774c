"""Transmission schemes: what the users send, and how the server reads the sum that it receives.

A scheme is given the users' signals and an `Uplink`, and returns a `Reception`.
"""

from channel_sim.schemes.air import Reception, Uplink, superpose
from channel_sim.schemes.balanced import BalancedPower
from channel_sim.schemes.blind import Blind
from channel_sim.schemes.coherent import CoherentPower
from channel_sim.schemes.digital import DigitalTurns
from channel_sim.schemes.fsk import FskVote
from channel_sim.schemes.groups import Groups
from channel_sim.schemes.inversion import ChannelInversion
from channel_sim.schemes.mmse import MinimumError
from channel_sim.schemes.none import NoRadio
from channel_sim.schemes.ofdm import transmit_band
from channel_sim.schemes.private import Private
from channel_sim.schemes.protocol import PlannableScheme, Scheme
from channel_sim.schemes.sign import SignVote
from channel_sim.schemes.sparse import Sparse
from channel_sim.schemes.sums import root_mean_squares
from channel_sim.schemes.truncated import TruncatedInversion
from channel_sim.schemes.whole_error import true_error
from channel_sim.schemes.wrapping import PLAIN

__all__ = [
    "BUILT_IN",
    "BalancedPower",
    "Blind",
    "ChannelInversion",
    "CoherentPower",
    "DigitalTurns",
    "FskVote",
    "Groups",
    "MinimumError",
    "NoRadio",
    "PlannableScheme",
    "Private",
    "Reception",
    "Scheme",
    "SignVote",
    "Sparse",
    "TruncatedInversion",
    "Uplink",
    "root_mean_squares",
    "superpose",
    "transmit_band",
    "true_error",
]

# The class behind each value of `transmission.name`.
BUILT_IN: dict[str, type[Scheme]] = {
    **PLAIN,
    "sparse": Sparse,
    "private": Private,
    "groups": Groups,
}
