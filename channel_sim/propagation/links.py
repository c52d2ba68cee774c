"""From the channels under a plan to each subcarrier's links, through its beamformer."""

import numpy as np

from channel_sim.arrays import ComplexArray, FloatArray, IntArray
from channel_sim.propagation.estimation import phase_errors, user_errors
from channel_sim.propagation.wideband import Band
from channel_sim.schemes.air import Uplink
from channel_sim.settings import ChannelSettings
from channel_sim.streams import random_stream


def unknown_turns(
    settings: ChannelSettings, band: Band, round_number: int, users: IntArray
) -> ComplexArray | None:
    """The factors (subcarriers, users) of a round's phase and timing errors; None for no errors."""
    turns = None
    if settings.phase_error_deg:
        rng = random_stream(band.seed, "phase error", round_number)
        turns = np.tile(phase_errors(users, settings.phase_error_deg, rng), (band.subcarriers, 1))
    if settings.timing_error_ns and band.subcarriers > 1:
        rng = random_stream(band.seed, "timing error", round_number)
        late = band.turns(user_errors(users, settings.timing_error_ns * 1e-9, rng))
        turns = late if turns is None else turns * late
    return turns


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
    links = true @ beamformer.conj()
    return Uplink(
        links if turns is None else links * turns,
        known @ beamformer.conj(),
        samples,
        settings.noise_power,
        max_power,
        matched_gains=matched**2,
        distortion=settings.distortion,
        channel_norms=np.linalg.norm(true, axis=1),
    )
