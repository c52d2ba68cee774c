"""The checks of a problem's parts. Each raises ValueError naming the fault."""

import math
from dataclasses import fields
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from channel_sim.arrays import ComplexArray, FloatArray
from channel_sim.channels import Channel, Controls, arrays_of, channels_at, controls_of, has_arrays
from channel_sim.channels.derived import name_of, traits_of
from channel_sim.channels.protocol import is_movable
from channel_sim.geometry import Region
from channel_sim.limits import check_size
from ota_strategy.interference.known import Interferers
from ota_strategy.plan import Plan


def checked_samples(given: ArrayLike, users: int) -> FloatArray:
    """A positive number of samples for each user."""
    samples = np.asarray(given, dtype=float)
    if samples.shape != (users,):
        raise ValueError(f"samples has shape {samples.shape}, but there are {users} users")
    if not (np.isfinite(samples) & (samples > 0)).all():
        raise ValueError("samples must be positive for every user")
    return samples


def checked_powers(given: float | FloatArray, users: int) -> float | FloatArray:
    """One positive power limit as it was given, or an array with one for each user."""
    limits = np.asarray(given, dtype=float)
    if limits.shape not in ((), (users,)):
        raise ValueError(f"max_power has shape {limits.shape}, but there are {users} users")
    if len(wrong := limits[~((limits > 0) & (limits < math.inf))]):
        raise ValueError(f"max_power must be more than zero watts, not {wrong[0]}")
    return limits if limits.ndim else given


def checked_class_shares(given: ArrayLike, users: int) -> FloatArray:
    """A row of shares for each user, which add up to 1."""
    shares = np.asarray(given, dtype=float)
    fits = shares.ndim == 2 and len(shares) == users and (shares >= 0).all()
    if not fits or not np.allclose(shares.sum(axis=1), 1, rtol=0, atol=1e-3):
        raise ValueError(
            f"class_shares must have a row for each of the {users} users, "
            "of shares that add up to 1"
        )
    return shares


def check_channel(channel: Channel, region: Region | None, antennas: int) -> None:
    """Check that the channel suits the region and the antennas, and that someone can be heard."""
    name, movable, controls = name_of(channel), region is not None, controls_of(channel)
    if traits_of(channel).movable not in (None, movable):
        raise ValueError(
            f"a {name} does not depend on positions, so it takes no region"
            if movable
            else f"a {name} needs a region"
        )
    if taken := controls.keys() & {"format_version", *(f.name for f in fields(Plan))}:
        raise ValueError(f"{name} has a control named {min(taken)}, which is a field of plans")
    for key, control in controls.items():
        if control.per_user and control.plain.shape[:1] != (channel.users,):
            raise ValueError(f"the control {key} of {name} needs a row for each user")
    if movable and has_arrays(channel):
        gains, _ = arrays = arrays_of(channel)
        check_size(channel.users, gains.shape[1], antennas)
        if not all(np.isfinite(array).all() for array in arrays if array is not None):
            raise ValueError("the channel holds NaN or infinite values")
    else:
        check_size(channel.users, 1, antennas)
        gains = checked_channels(
            channel, antennas, region.fixed_layout(antennas) if region else None
        )
    # A channel that is zero at its plain setting may be heard at another.
    if has_arrays(channel) and not gains.any():
        raise ValueError("every user's channel is zero, so nobody can transmit")
    if region is not None:
        region.check_fits(antennas)


def check_interferers(interferers: Interferers, problem: Any) -> None:
    """Check that the interferers are on the hardware and the band of the problem's users."""
    if problem.noise_power == 0:
        raise ValueError("interference needs some receiver noise too, however little")
    own, theirs = problem.channel, interferers.channel
    is_alike = controls_of(theirs).keys() == controls_of(own).keys()
    if not is_alike or len(interferers.subcarriers) != len(problem.subcarriers):
        raise ValueError("the interferers' channel needs the users' controls and subcarriers")
    if is_movable(theirs) != is_movable(own):
        raise ValueError("the channels of the interferers and the users need the same antennas")
    checked_channels(theirs, problem.antennas, problem.fixed_layout())


def checked_channels(
    channel: Channel, antennas: int, positions: FloatArray | None, controls: Controls | None = None
) -> ComplexArray:
    """The finite channels (users, antennas) at a setting."""
    channels = channels_at(channel, positions, controls)
    if channels.ndim != 2 or len(channels) != channel.users:
        raise ValueError(
            f"{name_of(channel)}.at returned shape {channels.shape}, "
            f"not ({channel.users}, {antennas})"
        )
    if channels.shape[1] != antennas:
        raise ValueError(f"the channel has {channels.shape[1]} antennas, not {antennas}")
    if not np.isfinite(channels).all():
        raise ValueError("the channel holds NaN or infinite values")
    return channels
