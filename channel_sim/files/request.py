"""What a reader is told about a channel file, and what it gives back."""

from dataclasses import dataclass
from typing import NamedTuple

from channel_sim.arrays import ComplexArray, FloatArray
from channel_sim.channels import Channel, MatrixChannel, PathChannel


class Spelling(NamedTuple):
    """How the user gives each option, for messages that say what to add."""

    variable: str = "variable"
    axes: str = "axes"
    users: str = "users"
    antennas: str = "antennas"
    carrier_hz: str = "carrier_hz"


@dataclass(frozen=True)
class Request:
    """
    Attributes
    ----------
    variable
        The array that holds the channel; by default the only complex one.
    axes
        Its axes in order, such as "antennas,users,draws"; by default settled from the counts.
    users, antennas
        The counts, where they are known.
    spare_users
        Whether the file may hold more users than `users`.
    carrier_hz
        For a path table whose phases leave out the carrier's delay.
    """

    variable: str | None = None
    axes: str | None = None
    users: int | None = None
    antennas: int | None = None
    spare_users: bool = False
    carrier_hz: float | None = None
    spelling: Spelling = Spelling()  # noqa: RUF009


@dataclass(frozen=True, eq=False)
class FileChannels:
    """Every channel in a file.

    Attributes
    ----------
    gains : shape (draws, rounds, users, antennas or paths)
    directions : shape (users, paths, 2), or None for a fixed array
    notes
        How the file was read, wherever it does not say so itself.
    """

    gains: ComplexArray
    directions: FloatArray | None = None
    notes: tuple[str, ...] = ()

    @property
    def draws(self) -> int:
        return int(self.gains.shape[0])

    @property
    def rounds(self) -> int:
        return int(self.gains.shape[1])

    def channel(self, draw: int = 0, round_index: int = 0) -> Channel:
        gains = self.gains[draw, round_index]
        if self.directions is None:
            return MatrixChannel(gains)
        return PathChannel(gains, self.directions)
