"""Frequency-selective channels: the band, and how a source's channel differs across it.

On the subcarrier at an offset f from the carrier, a path with the delay tau is turned by
exp(-j 2 pi f tau). With delays from an exponential profile of mean T, two subcarriers f apart are
correlated by 1 / (1 + j 2 pi f T).
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from channel_sim.arrays import ComplexArray, FloatArray
from channel_sim.channels import Channel
from channel_sim.channels.derived import declares, name_of, original_of, viewed_like
from channel_sim.channels.protocol import ChannelTraits, is_channel
from channel_sim.copies import with_arrays
from channel_sim.propagation.fading import GaussMarkov
from channel_sim.propagation.source import ChannelSource, SourceTraits
from channel_sim.settings import ChannelSettings
from channel_sim.streams import complex_normal, random_stream

# Fading that has no paths is the sum of so many echoes of equal power.
_ECHOES = 16


def carrier_index(subcarriers: int) -> int:
    """Which of so many subcarriers lies at the carrier, from 0."""
    return subcarriers // 2


@dataclass(frozen=True)
class Band:
    """The subcarriers of a run, and what its delays are drawn from.

    Attributes
    ----------
    subcarriers : int
        Their number, K.
    bandwidth_hz, delay_spread_s : float
        K times their spacing, and the mean of the exponential delay profile.
    seed : int
        The seed of the delays.
    """

    subcarriers: int
    bandwidth_hz: float
    delay_spread_s: float
    seed: int

    @classmethod
    def of(cls, settings: ChannelSettings, seed: int, subcarriers: int | None = None) -> Self:
        """The band that the settings describe, or one with another number of `subcarriers`."""
        count = subcarriers or int(settings.subcarriers)
        return cls(count, settings.bandwidth_mhz * 1e6, settings.delay_spread_ns * 1e-9, seed)

    @cached_property
    def offsets_hz(self) -> FloatArray:
        """Each subcarrier's distance from the carrier: (k - floor(K / 2)) bandwidth / K."""
        steps = np.arange(self.subcarriers) - carrier_index(self.subcarriers)
        return np.asarray(steps * (self.bandwidth_hz / self.subcarriers))

    def drawn_delays(self, users: int, paths: int) -> FloatArray:
        """Delays (users, paths) in seconds. Adding users leaves the others' as they were."""
        draws = random_stream(self.seed, "delays").standard_exponential((users, paths))
        return np.asarray(self.delay_spread_s * draws)

    def turns(self, delays: FloatArray) -> ComplexArray:
        """exp(-j 2 pi f_k tau) for `delays` in seconds, with subcarriers on a new first axis."""
        return np.asarray(np.exp(-2j * np.pi * np.multiply.outer(self.offsets_hz, delays)))

    def delayed(self, channel: Any, delays: FloatArray) -> list[Channel]:
        """The channel on each subcarrier, if its paths have these `delays` (users, paths)."""
        return [with_arrays(channel, gains=channel.gains * turn) for turn in self.turns(delays)]


def subcarriers_of(source: ChannelSource, round_number: int, band: Band) -> list[Channel]:
    """A source's channel on each subcarrier: as its own `subcarriers` gives it, or by its paths."""
    if not callable(own := SourceTraits(source).subcarriers):
        return with_drawn_delays(source.at_round(round_number), band)
    channels = list(own(round_number, band))
    if len(channels) != band.subcarriers or not all(map(is_channel, channels)):
        raise ValueError(
            f"{type(source).__name__}.subcarriers must return {band.subcarriers} channels, "
            "one for each subcarrier"
        )
    return channels


def with_drawn_delays(channel: Any, band: Band) -> list[Channel]:
    """The channel on each subcarrier, with a delay from the band's profile for each path.

    A channel whose geometry sets its delays says so with a method `across(band)`.
    """
    original: Any = original_of(channel)
    if original is not channel:
        return [viewed_like(channel, each) for each in with_drawn_delays(original, band)]
    if declares(channel, "across"):
        return list(channel.across(band))
    if band.delay_spread_s == 0:
        return [channel] * band.subcarriers
    traits = ChannelTraits(channel)
    if traits.directions is None or traits.gains is None or np.ndim(traits.gains) != 2:
        raise ValueError(
            f"channel.delay_spread_ns cannot act on the given {name_of(channel)}, which has no "
            "paths to delay. Give a file with an axis of subcarriers, or a channel model with the "
            "method subcarriers(round_number, band)"
        )
    return band.delayed(channel, band.drawn_delays(*channel.gains.shape))


class Echoes:
    """Splits Rayleigh fading into delayed echoes, which add up to that fading at the carrier.

    Like the fading, they change from round to round by `correlation`.
    """

    def __init__(self, correlation: float, seed: int) -> None:
        self._correlation, self._seed = correlation, seed
        self._spare: GaussMarkov | None = None

    def across(self, fading: ComplexArray, round_number: int, band: Band) -> ComplexArray:
        """A round's CN(0, 1) `fading` (users, entries) on each subcarrier, as a new first axis."""
        if self._spare is None:
            first = complex_normal(random_stream(self._seed, "echoes"), *fading.shape, _ECHOES)
            self._spare = GaussMarkov(first, self._correlation, self._seed, "echo fading")
        spare = self._spare.at_round(round_number)
        # These are independent CN(0, 1 / echoes) draws, given that their sum is `fading`.
        echoes = (spare - spare.mean(axis=2, keepdims=True)) / math.sqrt(_ECHOES)
        echoes += fading[..., None] / _ECHOES
        changes = band.turns(band.drawn_delays(len(fading), _ECHOES)) - 1
        return np.asarray(fading + np.einsum("kut,unt->kun", changes, echoes, optimize=True))
