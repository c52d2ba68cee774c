"""Paths with directions at both ends."""

from dataclasses import replace
from typing import Any

import numpy as np

from channel_sim.files.channel_arrays import read_channels
from channel_sim.files.fields import lengths, numbers
from channel_sim.files.formats.variable import Variables
from channel_sim.files.request import FileChannels, Request
from channel_sim.hardware.both_ends import BothEndsChannel
from channel_sim.limits import MAX_REGION_WAVELENGTHS, check_range


def read(fields: Variables, name: str, request: Request) -> FileChannels:
    """The fields of movable antennas, with `departures` and `user_region`."""
    found = read_channels(fields, "path_gains", request)
    (users, paths), arrivals = found.gains.shape[2:], found.directions
    assert arrivals is not None
    departures = numbers(fields, "departures", users=users, paths=paths, axes=2)
    if np.abs(departures).max() > 1 + 1e-6:
        raise ValueError("departures must hold direction cosines from -1 to 1, not angles")
    for side in (region := lengths(fields, "user_region")):
        check_range("user_region", side, 0, MAX_REGION_WAVELENGTHS)
    return replace(
        found, build=lambda gains, _: BothEndsChannel(gains, arrivals, departures, region)
    )


def fields_of(channel: BothEndsChannel) -> dict[str, Any]:
    """The fields of a problem file, besides those of the server's region."""
    return {
        "path_gains": channel.gains,
        "directions": channel.directions,
        "departures": channel.departures,
        "user_region": np.array(channel.user_region),
    }
