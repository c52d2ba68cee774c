"""One file per transmission scheme, behind one protocol."""

from channel_sim.schemes.coherent import CoherentPower
from channel_sim.schemes.inversion import ChannelInversion
from channel_sim.schemes.none import NoRadio
from channel_sim.schemes.protocol import Scheme

__all__ = ["BUILT_IN", "ChannelInversion", "CoherentPower", "NoRadio", "Scheme"]

BUILT_IN: dict[str, type[Scheme]] = {
    "inversion": ChannelInversion,
    "coherent": CoherentPower,
    "none": NoRadio,
}
