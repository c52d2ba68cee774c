"""A room with waveguides."""

from typing import Any

import numpy as np

from channel_sim.files.axes import check_limits
from channel_sim.files.fields import numbers, whole_number
from channel_sim.files.formats.variable import Variables
from channel_sim.files.request import FileChannels, Request
from channel_sim.hardware.pinching import Guides, PinchingChannel

_NUMBERS = ("guide_length", "guide_height", "guide_index", "guide_loss_db", "wavelength")


def read(fields: Variables, name: str, request: Request) -> FileChannels:
    """The users' places and the guides, and `guide_gains` if the file has them."""
    if request.axes is not None:
        raise ValueError(f"a room's fields have fixed axes: leave out {request.spelling.axes}")
    places = numbers(fields, "user_places", users=None, axes=3)
    offsets = numbers(fields, "guide_offsets", guides=None)
    if request.antennas not in (None, len(offsets)):
        raise ValueError(f"there are {len(offsets)} guides: set {request.spelling.antennas} so")
    length, height, index, loss, wavelength = (float(numbers(fields, key)) for key in _NUMBERS)
    shift = float(numbers(fields, "offset_hz")) if "offset_hz" in fields else 0.0
    pinches = whole_number(fields, "pinches")
    check_limits({"users": len(places), "antennas": len(offsets)}, request, pinches=pinches)
    guides = Guides(offsets, length, height, index, loss, wavelength, pinches, shift)
    gains = np.ones((len(places), len(offsets)), complex)
    if "guide_gains" in fields:
        gains = numbers(fields, "guide_gains", complex, users=len(places), guides=len(offsets))
    return FileChannels(gains[None, None], build=lambda g, _: PinchingChannel(places, guides, g))


def fields_of(channel: PinchingChannel) -> dict[str, Any]:
    """The fields of a problem file."""
    guides = channel.guides
    values = guides.length, guides.height, guides.index, guides.loss_db, guides.wavelength
    return {
        "user_places": channel.places,
        "guide_offsets": guides.offsets,
        **dict(zip(_NUMBERS, values, strict=True)),
        "pinches": guides.pinches,
        "offset_hz": guides.offset_hz,
    } | ({} if (channel.gains == 1).all() else {"guide_gains": channel.gains})
