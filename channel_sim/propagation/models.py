"""Where channels come from: path loss, the random models, and given channels."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from channel_sim.arrays import FloatArray
from channel_sim.channels import Channel, MatrixChannel, PathChannel
from channel_sim.channels.derived import name_of, original_of, traits_of, viewed_like
from channel_sim.copies import with_arrays
from channel_sim.propagation.angles import directions, spread_angles
from channel_sim.propagation.fading import GaussMarkov
from channel_sim.propagation.mobility import Walkers
from channel_sim.propagation.wideband import Band, Echoes, with_drawn_delays
from channel_sim.settings import ChannelSettings
from channel_sim.streams import complex_normal
from channel_sim.trial_streams import drawn_by_user


def path_gain(
    distance_m: FloatArray,
    loss_db: float = ChannelSettings.path_loss_db,
    exponent: float = ChannelSettings.path_loss_exponent,
) -> FloatArray:
    """1 / PL for PL = `loss_db` + 10 `exponent` log10(distance in m) dB; COST Hata by default."""
    # Counted from 1 km and rounded, the defaults are the paper's 139.1 and 35.22 to the last bit.
    at_1_km, per_decade = round(loss_db + 30 * exponent, 10), round(10 * exponent, 10)
    return np.asarray(10 ** (-(at_1_km + per_decade * np.log10(distance_m / 1000)) / 10))


class RandomChannels:
    """The `los`, `multipath` and `rayleigh` models.

    Each user draws from a stream of its own, so adding users leaves the others as they were. For a
    block of Monte Carlo trials, the channel's arrays have the trials on a further first axis.
    """

    def __init__(self, settings: ChannelSettings, users: int, antennas: int, seed: int) -> None:
        self.changes = settings.changes
        # Estimation errors are added to the angles of this model.
        self.angle_model = settings.directions
        self._settings = settings
        self._has_paths = settings.model != "rayleigh"
        self._powers = _path_powers(settings) if self._has_paths else np.ones(antennas)
        places, fading, *angles = drawn_by_user(seed, "channel", users, self._drawn)
        self._angles = angles[0] if angles else None
        nearest, farthest = settings.distance_m
        distances = nearest + (farthest - nearest) * places[..., 0]
        headings = 2 * math.pi * places[..., 1]
        self._fading = GaussMarkov(fading, settings.correlation, seed)
        self._walkers = Walkers(distances, headings, settings.speed_m, settings.distance_m)
        self._echoes = Echoes(settings.correlation, seed)

    def at_round(self, round_number: int) -> Channel:
        """All users' channels in a round, counted from 1."""
        distances, turns = self._walkers.at_round(round_number)
        gains = self._amplitudes(distances) * self._fading.at_round(round_number)
        if self._angles is None:
            return MatrixChannel(gains)
        model = self._settings.directions
        theta, phi = spread_angles(model, self._angles[..., 0, :], self._angles[..., 1, :])
        return PathChannel(gains, directions(theta + turns[..., None], phi, model))

    def subcarriers(self, round_number: int, band: Band) -> list[Channel]:
        """The channel of a round on each subcarrier."""
        if self._has_paths:
            return with_drawn_delays(self.at_round(round_number), band)
        amplitudes = self._amplitudes(self._walkers.at_round(round_number)[0])
        fading = self._echoes.across(self._fading.at_round(round_number), round_number, band)
        return [MatrixChannel(gains) for gains in amplitudes * fading]

    def mean_gains(self, round_number: int) -> FloatArray:
        """Each user's path gain in a round, which is the mean of |h_u[i]|^2 over the fading."""
        distances, settings = self._walkers.at_round(round_number)[0], self._settings
        return path_gain(distances, settings.path_loss_db, settings.path_loss_exponent)

    def _drawn(self, rng: np.random.Generator, *axes: int) -> list[Any]:
        """A user's uniform place, its normal fading, and the uniform angles of any paths."""
        columns = len(self._powers)
        found: list[Any] = [rng.random((*axes, 2)), complex_normal(rng, *axes, columns)]
        return [*found, rng.random((*axes, 2, columns))] if self._has_paths else found

    def _amplitudes(self, distances: FloatArray) -> FloatArray:
        settings = self._settings
        means = path_gain(distances, settings.path_loss_db, settings.path_loss_exponent)
        return np.asarray(np.sqrt(means[..., None] * self._powers))


class GivenChannels:
    """A measured or ray-traced channel. With `correlation` below 1 its gains fade from there."""

    def __init__(self, channel: Channel, correlation: float = 1.0, seed: int = 0) -> None:
        self.changes = correlation < 1
        self._channel = channel
        gains = traits_of(channel).gains
        if self.changes and gains is None:
            raise ValueError(f"{name_of(channel)} cannot fade, since it has no `gains`")
        self._fading = GaussMarkov(np.ones_like(() if gains is None else gains), correlation, seed)

    def at_round(self, round_number: int) -> Channel:
        """All users' channels in a round, counted from 1."""
        return self.faded(self._channel, round_number)

    def faded(self, channel: Channel, round_number: int) -> Channel:
        """A version of the given channel, such as that on one subcarrier, in a round."""
        if not self.changes:
            return channel
        original: Any = original_of(channel)
        gains = np.asarray(original.gains) * self._fading.at_round(round_number)
        return viewed_like(channel, with_arrays(original, gains=gains))


def _path_powers(settings: ChannelSettings) -> FloatArray:
    """Each path's share of a user's mean power."""
    paths = 1 if settings.model == "los" else settings.paths
    factor = settings.rician_factor
    if factor is None or paths == 1:
        return np.full(paths, 1 / paths)
    scattered = 1 / ((factor + 1) * (paths - 1))
    return np.array([factor / (factor + 1), *[scattered] * (paths - 1)])
