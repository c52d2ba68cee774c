"""Reads and writes the channels of the other kinds of hardware. It is imported only for them."""

from collections.abc import Callable
from typing import Any

from channel_sim.files.formats.variable import Variables
from channel_sim.files.hardware import both_ends, pinching, ports, surface
from channel_sim.files.request import FileChannels, Request
from channel_sim.hardware.both_ends import BothEndsChannel
from channel_sim.hardware.pinching import PinchingChannel
from channel_sim.hardware.ports import PortChannel
from channel_sim.hardware.surface import SurfaceChannel
from channel_sim.hardware.user_ports import UserPortChannel

# Each takes the file's fields, the name of the channel's array, and the request.
READERS: dict[str, Callable[[Variables, str, Request], FileChannels]] = {
    "ports": ports.read_ports,
    "user_ports": ports.read_user_ports,
    "both_ends": both_ends.read,
    "surface": surface.read,
    "pinching": pinching.read,
}
# Each gives the fields of a problem file for a channel of exactly this class.
WRITERS: dict[type, Callable[[Any], dict[str, Any]]] = {
    PortChannel: ports.port_fields,
    UserPortChannel: ports.user_port_fields,
    BothEndsChannel: both_ends.fields_of,
    SurfaceChannel: surface.fields_of,
    PinchingChannel: pinching.fields_of,
}
