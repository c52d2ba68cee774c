"""Reads the paths of a problem file: its fields `path_gains` and `directions`."""

import numpy as np

from channel_sim.fields.array import Array, Variables, array_named
from channel_sim.fields.axes import check_limits
from channel_sim.fields.request import FileChannels, Request
from channel_sim.fields.values import numbers


def users_counted(fields: Variables, channel: Array) -> int | None:
    """The number of users that `samples` lists; None if it is absent, or one number for all."""
    samples = fields.get("samples")
    if samples is None or samples.size != max(samples.shape, default=1):
        return None
    one_user = samples.shape == (1,) and len(channel.shape) == 1
    return samples.size if samples.size > 1 or one_user else None


def read_paths(fields: Variables, request: Request) -> FileChannels:
    """The paths' gains and direction cosines."""
    if request.axes is not None:
        raise ValueError(f"path_gains is always users x paths: leave out {request.spelling.axes}")
    held, angles = array_named(fields, "path_gains"), array_named(fields, "directions")
    users = users_counted(fields, held) or (None if request.spare_users else request.users)
    users = users or next(iter(angles.shape if len(angles.shape) == 3 else held.shape), 1) or 1
    check_limits({"users": users, "paths": max(held.size // users, 1)}, request)
    gains = numbers(fields, "path_gains", complex, users=users, paths=None)
    directions = numbers(fields, "directions", users=users, paths=gains.shape[1], axes=2)
    if np.abs(directions).max() > 1 + 1e-6:
        raise ValueError(
            f"directions holds {np.abs(directions).max():g}, but its entries are direction "
            "cosines from -1 to 1, not angles"
        )
    return FileChannels(gains[None, None], directions)
