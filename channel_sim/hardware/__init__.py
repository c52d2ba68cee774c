"""The kinds of adjustable antenna, each in a file of its own that is imported when it is used."""

from channel_sim.hardware.base import Hardware, Movable, Scenario

BUILT_IN = {
    "movable": "channel_sim.hardware.base:Movable",
    "ports": "channel_sim.hardware.ports:Ports",
    "user_ports": "channel_sim.hardware.user_ports:UserPorts",
    "both_ends": "channel_sim.hardware.both_ends:BothEnds",
    "surface": "channel_sim.hardware.surface:Surface",
    "pinching": "channel_sim.hardware.pinching:Pinching",
}

__all__ = ["Hardware", "Movable", "Scenario"]
