"""Several versions of each user's channel, under one setting of the hardware.

A wideband channel has a version on each subcarrier. An uncertain estimate has one for each draw
from its error model. Both are rows here, so that one planner and one evaluation serve them.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from channel_sim.arrays import ComplexArray, FloatArray
from channel_sim.channels import Channel, Controls
from channel_sim.channels.derived import stacked, traits_of
from channel_sim.channels.protocol import plain_controls
from channel_sim.propagation.estimation import Uncertainty

# The draws on all subcarriers together, if the angles are uncertain and if only the gains are. A
# channel is linear in its gains, so any number of draws gives their mean exactly.
_ANGLE_DRAWS, _GAIN_DRAWS = 256, 64
# A subcarrier has at least so many, unless their gains together would pass the size below.
_USUAL_DRAWS, _LEAST_DRAWS, _MOST_GAINS = 32, 8, 10_000_000


class Arrivals(NamedTuple):
    """How the users arrive through the beamformers, z = q^H h.

    Attributes
    ----------
    means : complex, shape (subcarriers, users)
        E z over the draws, which is what a transmitter inverts.
    spreads : shape (subcarriers, users)
        Var(Re(z / E z)): how far the user's weight then strays from what is meant.
    """

    means: ComplexArray
    spreads: FloatArray

    @classmethod
    def of(cls, draws: ComplexArray) -> Self:
        """The moments of z, given as (subcarriers, draws, users). A mean of 0 has no spread."""
        if draws.shape[1] == 1:
            return cls(draws[:, 0], np.zeros(draws[:, 0].shape))
        means = draws.mean(axis=1, keepdims=True)
        strays = np.divide(draws - means, means, out=np.zeros_like(draws), where=means != 0)
        return cls(means[:, 0], np.square(strays.real).mean(axis=1))


@dataclass(frozen=True, eq=False)
class Rows:
    """The versions of a channel: for each subcarrier, its draws or else the one channel.

    Attributes
    ----------
    subcarriers : sequence of Channel
        The channel on each subcarrier; just one if it is narrowband. All have the same controls.
    uncertainty : Uncertainty or None
        What the draws come from. With None, each subcarrier has one row.
    draws : int or None
        The number of draws on each subcarrier. By default it is 256 for wrong angles and 64 for
        wrong gains alone. It falls to 32 on a wide band, and to 8 for the largest tables of ports.
    """

    subcarriers: Sequence[Channel]
    uncertainty: Uncertainty | None = None
    draws: int | None = None

    def __iter__(self) -> Iterator[list[Channel]]:
        """For each subcarrier in turn, its rows as channels."""
        # The draws of a whole wide band would not fit in memory.
        return iter(self._kept) if len(self.subcarriers) == 1 else map(self._of, self.subcarriers)

    def on(self, subcarriers: Sequence[int], draws: int | None = None) -> Self:
        """The rows of the subcarriers with these indices, with at most so many `draws`."""
        chosen = [self.subcarriers[index] for index in subcarriers]
        return replace(self, subcarriers=chosen, draws=min(draws or self._count, self._count))

    def at(self, positions: FloatArray | None, controls: Controls | None = None) -> ComplexArray:
        """The channels, shape (subcarriers, draws, users, antennas)."""
        return np.array(list(self._each_at(positions, controls)))

    def means(self, positions: FloatArray | None, controls: Controls | None = None) -> ComplexArray:
        """The channels' means over the draws, shape (subcarriers, users, antennas)."""
        return np.array([rows.mean(axis=0) for rows in self._each_at(positions, controls)])

    def arrivals(
        self,
        beamformers: ComplexArray,
        positions: FloatArray | None,
        controls: Controls | None = None,
    ) -> Arrivals:
        """How the users arrive through `beamformers`, shape (subcarriers, antennas)."""
        pairs = zip(self._each_at(positions, controls), beamformers, strict=True)
        return Arrivals.of(np.array([rows @ beamformer.conj() for rows, beamformer in pairs]))

    def _each_at(
        self, positions: FloatArray | None, controls: Controls | None
    ) -> Iterator[ComplexArray]:
        setting = {**plain_controls(self.subcarriers[0]), **(controls or {})}
        return (stacked(rows, positions, setting) for rows in self)

    @cached_property
    def _kept(self) -> list[list[Channel]]:
        return [self._of(channel) for channel in self.subcarriers]

    @property
    def _count(self) -> int:
        if self.draws or self.uncertainty is None:
            return self.draws or 1
        total = _ANGLE_DRAWS if self.uncertainty.angle_error_deg else _GAIN_DRAWS
        gains = traits_of(self.subcarriers[0]).gains
        fitting = _MOST_GAINS // (1 if gains is None else np.size(gains))
        count = min(max(total // len(self.subcarriers), _USUAL_DRAWS), max(fitting, _LEAST_DRAWS))
        return count - count % 2

    def _of(self, channel: Channel) -> list[Channel]:
        return self.uncertainty.draws(channel, self._count) if self.uncertainty else [channel]
