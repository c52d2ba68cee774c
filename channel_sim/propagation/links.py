"""From the channels under a plan to each subcarrier's links, through its beamformer."""

import math

import numpy as np

from channel_sim.arrays import ComplexArray, FloatArray, IntArray
from channel_sim.propagation.wideband import Band
from channel_sim.schemes.air import Uplink
from channel_sim.settings import ChannelSettings
from channel_sim.trial_streams import leading_axes, user_stream


def unknown_turns(
    settings: ChannelSettings, band: Band, round_number: int, users: IntArray
) -> ComplexArray | None:
    """The factors (subcarriers, ..., users) of a round's phase and timing errors, if it has any."""

    def errors(purpose: str, deviation: float) -> FloatArray:
        # A user's error does not depend on who else transmits.
        shape = (*leading_axes(band.seed), int(np.max(users)) + 1)
        return user_stream(band.seed, purpose, round_number).normal(0, deviation, shape)[..., users]

    turns = None
    if settings.phase_error_deg:
        angles = errors("phase error", math.radians(settings.phase_error_deg))
        turns = np.repeat(np.exp(1j * angles)[None], band.subcarriers, axis=0)
    if settings.timing_error_ns and band.subcarriers > 1:
        late = band.turns(errors("timing error", settings.timing_error_ns * 1e-9))
        turns = late if turns is None else turns * late
    return turns


def through(beamformer: ComplexArray, channels: ComplexArray) -> ComplexArray:
    """z_u = q^H h_u, for a `beamformer` (..., antennas) and `channels` (..., users, antennas)."""
    return np.asarray((channels @ beamformer.conj()[..., None])[..., 0])


def uplink_through(
    beamformer: ComplexArray,
    true: ComplexArray,
    known: ComplexArray,
    turns: ComplexArray | None,
    samples: FloatArray,
    max_power: float | FloatArray,
    settings: ChannelSettings,
) -> Uplink:
    """One subcarrier's links, from the `true` channels (users, antennas) and those `known`."""
    aims = np.linalg.norm(known, axis=1)
    matched = np.abs((known.conj() * true).sum(axis=1)) / np.where(aims > 0, aims, 1)
    links = through(beamformer, true)
    return Uplink(
        links if turns is None else links * turns,
        through(beamformer, known),
        samples,
        settings.noise_power,
        max_power,
        matched_gains=matched**2,
        distortion=settings.distortion,
        channel_norms=np.linalg.norm(true, axis=1),
        channels=true if turns is None else true * turns[:, None],
        estimated_channels=known,
    )
