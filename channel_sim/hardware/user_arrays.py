"""Users with a half-wavelength array each, who send one stream through their best precoder."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from channel_sim.arrays import ComplexArray, FloatArray, IntArray
from channel_sim.channels import Channel, FieldResponse, PathChannel, channels_at
from channel_sim.copies import with_arrays
from channel_sim.fields.array import Variables
from channel_sim.fields.paths import read_paths
from channel_sim.fields.request import FileChannels, Request
from channel_sim.fields.tables import read_table
from channel_sim.fields.values import direction_cosines, whole_number
from channel_sim.hardware.base import Derived, Hardware, Kind, Scenario
from channel_sim.hardware.both_ends import with_departures
from channel_sim.limits import MAX_ANTENNAS, MAX_TABLE_ENTRIES, Size, check_band, check_count
from channel_sim.propagation import ChannelSource, RandomChannels
from channel_sim.settings import ArraySettings, ChannelSettings

__all__ = ["UserArrayChannel", "UserArrays"]

# A file's table is read like one of ports, which are here the user's antennas.
_MATRICES, _AXES = "user_array_channels", ("users", "ports", "antennas")


@dataclass(frozen=True, eq=False)
class UserArrayChannel:
    """The channel h_u = H_u v_u, for a precoder v_u of norm 1.

    On paths, H_u[i, m] = sum_l beta_ul exp(j 2 pi (d_ul . p_i + e_ul m / 2)).

    Attributes
    ----------
    gains : complex, shape (users, paths) or (users, server's antennas, user's antennas)
        beta_ul as in a `PathChannel`; or else H_u itself, which does not depend on positions.
    user_antennas : int
        The number of antennas at each user.
    directions, departures : shapes (users, paths, 2) and (users, paths), or None
        d_ul, and the direction cosines e_ul along the user's array.
    precoders : complex, shape (users, user's antennas), or None
        v_u. With None, each user takes its best precoder for a plan's beamformer.
    """

    gains: ComplexArray
    user_antennas: int
    directions: FloatArray | None = None
    departures: FloatArray | None = None
    precoders: ComplexArray | None = None
    is_linear: ClassVar[bool] = True

    @property
    def users(self) -> int:
        """The number of users."""
        return len(self.gains)

    @property
    def movable(self) -> bool:
        """Whether the channel is made of paths."""
        return self.directions is not None

    def at(self, positions: FloatArray | None) -> ComplexArray:
        """The channels (users, antennas) under the `precoders`, or else the default ones."""
        return self._paths.at(positions) if self.movable else self._precoded

    def matrices(self, positions: FloatArray | None) -> ComplexArray:
        """H_u, shape (users, server's antennas, user's antennas)."""
        if self.directions is None or positions is None:
            return self.gains
        return np.asarray(np.exp(2j * np.pi * positions @ self.directions.mT) @ self._by_antenna)

    @cached_property
    def default_precoders(self) -> ComplexArray:
        """The precoders that give the most power at the server, on average over its positions."""
        return np.asarray(np.linalg.svd(self._by_antenna, full_matrices=False)[2][:, 0].conj())

    def held_at(self, positions: FloatArray | None) -> Channel:
        """The channel with the server's antennas held."""
        return UserArrayChannel(self.matrices(positions), self.user_antennas)

    def peak_gains(self, antennas: int) -> FloatArray:
        """For each user, a limit on ||H_u^H q||^2."""
        if not self.movable:
            return np.asarray(np.linalg.svdvals(self.gains)[:, 0] ** 2)
        return np.asarray(antennas * self.user_antennas * np.abs(self.gains).sum(axis=1) ** 2)

    def of_users(self, users: IntArray) -> Channel:
        """The channel of the users with these indices, in that order."""
        arrays = {k: getattr(self, k) for k in ("gains", "directions", "departures", "precoders")}
        return with_arrays(self, **{k: a[users] for k, a in arrays.items() if a is not None})

    def field_response(self) -> FieldResponse:
        """The paths under the precoders. It is asked only of a movable channel."""
        return FieldResponse(self._paths.gains, self._paths.directions)

    @cached_property
    def _by_antenna(self) -> ComplexArray:
        """The amplitudes (users, paths or server's antennas, user's antennas)."""
        if self.departures is None:
            return self.gains
        turns = np.multiply.outer(self.departures, np.arange(self.user_antennas) / 2)
        return np.asarray(self.gains[..., None] * np.exp(2j * np.pi * turns))

    @cached_property
    def _precoded(self) -> ComplexArray:
        precoders = self.default_precoders if self.precoders is None else self.precoders
        return np.asarray((self._by_antenna @ precoders[..., None])[..., 0])

    @property
    def _paths(self) -> PathChannel:
        assert self.directions is not None
        return PathChannel(self._precoded, self.directions)


@dataclass(frozen=True)
class UserArrays(Hardware):
    """The hardware `user_arrays`. The server's antennas move, unless the channel is `rayleigh`.

    From each user's first antenna, the paths are those of `movable` for the same seed.

    Parameters
    ----------
    user_antennas
        The number of antennas at each user. They lie on a line, half a wavelength apart.
    """

    user_antennas: int = 2
    movable: ClassVar[bool] = True
    array_keys: ClassVar[tuple[str, ...]] = ()

    def __post_init__(self) -> None:
        check_count("user_antennas", self.user_antennas, MAX_ANTENNAS)

    def source(self, scenario: Scenario) -> ChannelSource:
        """The channels of each round."""
        count, antennas = self.user_antennas, scenario.array.antennas
        if scenario.is_given:
            if not isinstance(scenario.propagation.at_round(1), UserArrayChannel):
                raise ValueError("the given channel has only one antenna at each user")
            return scenario.propagation

        def of_paths(paths: PathChannel) -> Channel:
            along = with_departures(scenario, paths, (0, 0)).departures[..., 0]
            return UserArrayChannel(paths.gains, count, paths.directions, along)

        def of_draws(draws: Channel) -> Channel:
            return UserArrayChannel(channels_at(draws, None).reshape(-1, count, antennas).mT, count)

        if scenario.channel.model != "rayleigh":
            return scenario.from_paths(of_paths)
        drawn = RandomChannels(scenario.channel, scenario.users, antennas * count, scenario.seed)
        return Derived(drawn, of_draws)

    def drawn_sizes(self, channel: ChannelSettings, array: ArraySettings) -> dict[str, int]:
        """Each user's antennas, and the paths."""
        return super().drawn_sizes(channel, array) | {"user_antennas": self.user_antennas}

    def ignored(self, scenario: Scenario) -> dict[str, str]:
        """The number of antennas, if the given channel has its own."""
        return {"hardware.user_antennas": "the channel is given"} if scenario.is_given else {}


def _check_size(size: Size, count: int) -> None:
    name = "users x user_antennas x (antennas or paths)"
    entries = size.users * count * max(size.antennas, size.paths)
    check_count(name, entries, MAX_TABLE_ENTRIES)
    check_band(size.subcarriers, entries, name)


def _read(fields: Variables, name: str, request: Request) -> FileChannels:
    """`user_antennas`, with paths and their `user_directions`, or with the matrices themselves."""
    count = whole_number(fields, "user_antennas")
    check_count("user_antennas", count, MAX_ANTENNAS)
    if "path_gains" not in fields:
        gains, notes = read_table(fields, _MATRICES, request, _MATRICES, _AXES, _check_size)
        if gains.shape[-2] != count:
            raise ValueError(f"{_MATRICES} must be users x {count} user_antennas x antennas")
        return FileChannels.by_subcarrier(
            gains, notes=notes, build=lambda table, _: UserArrayChannel(table.mT, count)
        )
    found = read_paths(fields, request)
    users, paths = found.gains.shape[2:]
    along = direction_cosines(fields, "user_directions", users=users, paths=paths)
    return replace(
        found, build=lambda gains, _: UserArrayChannel(gains, count, found.directions, along)
    )


def _fields(channel: UserArrayChannel) -> dict[str, Any]:
    """The fields of a problem file, besides those of the server's region."""
    if not channel.movable:
        return {"user_antennas": channel.user_antennas, _MATRICES: channel.gains.mT}
    paths = {"path_gains": channel.gains, "directions": channel.directions}
    return paths | {"user_antennas": channel.user_antennas, "user_directions": channel.departures}


KIND = Kind(
    title="Users' arrays",
    labels={"hardware.user_antennas": "Antennas at each user"},
    channel=UserArrayChannel,
    controls=(),
    limits={"user_antennas": _check_size},
    mark="user_antennas",
    read=_read,
    write=_fields,
    amplitudes=(_MATRICES,),
    varying=("user_directions",),
    moves=lambda fields: "path_gains" in fields,
)
