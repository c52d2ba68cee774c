"""What a reader is told about a channel file, and what it gives back."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from channel_sim.arrays import ComplexArray, FloatArray
from channel_sim.channels import Channel, MatrixChannel, PathChannel
from channel_sim.propagation.wideband import Band, carrier_index


class Spelling(NamedTuple):
    """The name by which the user gives each option, such as `--axes`, for use in messages."""

    variable: str = "variable"
    axes: str = "axes"
    users: str = "users"
    antennas: str = "antennas"
    carrier_hz: str = "carrier_hz"
    hardware: str = "hardware"
    subcarriers: str = "subcarriers"


@dataclass(frozen=True)
class Request:
    """What the user has said about a channel file.

    Attributes
    ----------
    variable
        The array that holds the channel; by default the only complex one. Real and imaginary
        parts that are stored apart, such as `H_real` and `H_imag`, count as one array. Several
        arrays are named by their roles, as in "gain=coeff,delay=tau".
        "complex(H)" says that a real array holds amplitudes.
    axes
        Its axes in order, such as "antennas,users,draws". The counts settle at most two.
        An axis that is named twice is a panel of antennas, or a grid of ports or elements.
    users, antennas
        The numbers of users and of antennas, where they are known.
    spare_users
        Whether the file may hold more users than `users`.
    carrier_hz
        The carrier frequency in hertz, for paths whose phases leave out the carrier's delay.
        Zero says that the phases are complete.
    spelling
        The names that error messages use for these options.
    hardware
        The name of the hardware that the channel is for; by default that of the file's fields.
    subcarriers
        The number of subcarriers that are to be used. With more than one, paths' delays are read.
    """

    variable: str | None = None
    axes: str | None = None
    users: int | None = None
    antennas: int | None = None
    spare_users: bool = False
    carrier_hz: float | None = None
    spelling: Spelling = Spelling()  # noqa: RUF009
    hardware: str | None = None
    subcarriers: int = 1


@dataclass(frozen=True, eq=False)
class FileChannels:
    """Every channel in a file.

    Attributes
    ----------
    gains : shape (draws, rounds, users, antennas or paths)
        Complex amplitudes: of each antenna for a fixed array, and else of each path.
    directions : shape (users, paths, 2), or None for a fixed array
        Each path's direction cosines along the region's two axes.
    notes
        Sentences on how the file was read, where the reader had to work that out.
    build
        For other hardware, what makes the channel of one draw's and round's gains, and of their
        number, draw x rounds + round. The gains' last axes are then those of that channel.
    subcarriers
        If the file is wideband, what it holds on each subcarrier. The other fields then hold the
        middle one's, which lies at the carrier.
    delays : shape (users, paths) or one that broadcasts to that of `taps`, or None
        Each path's delay in seconds, if the file has them and several subcarriers are asked for.
    taps : the shape of `gains` with a last axis of paths, or None
        The paths that add up to `gains`, if those have delays but no directions.
    listing
        What the file holds, as a sentence for error messages.
    """

    gains: ComplexArray
    directions: FloatArray | None = None
    notes: tuple[str, ...] = ()
    build: Callable[[ComplexArray, int], Channel] | None = None
    subcarriers: tuple["FileChannels", ...] = ()
    delays: FloatArray | None = None
    taps: ComplexArray | None = None
    listing: str = ""

    @classmethod
    def by_subcarrier(cls, gains: ComplexArray, **fields: Any) -> "FileChannels":
        """The channels of `gains` that have one more axis in front, for the subcarriers."""
        return cls.joined([cls(each, **fields) for each in gains])

    @staticmethod
    def joined(subcarriers: list["FileChannels"]) -> "FileChannels":
        """The channels of a whole band, from those on each of its subcarriers."""
        if len(subcarriers) == 1:
            return subcarriers[0]
        if empty := [index for index, each in enumerate(subcarriers) if not each.gains.any()]:
            raise ValueError(
                f"subcarrier {empty[0]} (from 0) is zero for every user. Save only the "
                "subcarriers that carry data, without guard bands"
            )
        return replace(subcarriers[carrier_index(len(subcarriers))], subcarriers=tuple(subcarriers))

    @property
    def draws(self) -> int:
        """The number of independent channel draws."""
        return int(self.gains.shape[0])

    @property
    def rounds(self) -> int:
        """The number of rounds that have their own channel; 1 for a static one."""
        return int(self.gains.shape[1])

    def channel(self, draw: int = 0, round_index: int = 0) -> Channel:
        """The channel of one draw and round, both counted from 0."""
        return self._of_gains(self.gains[draw, round_index], draw, round_index)

    def across(self, band: Band, draw: int = 0, round_index: int = 0) -> list[Channel]:
        """That channel on each subcarrier: as the file stores them, or else by its `delays`."""
        if self.delays is None:
            return [each.channel(draw, round_index) for each in self.subcarriers]
        if self.taps is None:
            return band.delayed(self.channel(draw, round_index), self.delays)
        taps = self.taps[draw, round_index]
        delays = self.delays[draw % len(self.delays), round_index % self.delays.shape[1]]
        sums = ((taps * np.exp(-2j * np.pi * f * delays)).sum(axis=-1) for f in band.offsets_hz)
        return [self._of_gains(gains, draw, round_index) for gains in sums]

    def _of_gains(self, gains: ComplexArray, draw: int, round_index: int) -> Channel:
        if self.build is not None:
            return self.build(gains, draw * self.rounds + round_index)
        if self.directions is None:
            return MatrixChannel(gains)
        return PathChannel(gains, self.directions)
