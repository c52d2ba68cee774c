"""Ports at the users: each switches its antenna to one of K places. The server's array is fixed."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from channel_sim.arrays import ComplexArray, FloatArray, IntArray
from channel_sim.channels import Channel, Controls, PathChannel, UserOptions
from channel_sim.controls import Choices
from channel_sim.copies import with_arrays
from channel_sim.fields.array import Variables
from channel_sim.fields.request import FileChannels, Request
from channel_sim.fields.tables import read_table
from channel_sim.figures import Figure, ShownPlan, decibels, draw_users
from channel_sim.hardware.base import Kind, Scenario
from channel_sim.hardware.both_ends import with_departures
from channel_sim.hardware.port_fading import (
    FadingPorts,
    PortCount,
    check_ports,
    count_of,
    port_grid,
)
from channel_sim.limits import (
    MAX_REGION_WAVELENGTHS,
    MAX_TABLE_ENTRIES,
    Size,
    check_band,
    check_count,
    check_range,
)
from channel_sim.propagation import ChannelSource
from channel_sim.settings import ArraySettings, ChannelSettings

__all__ = ["UserPortChannel", "UserPorts"]

_FIELD, _AXES = "user_port_channels", ("users", "ports", "antennas")


@dataclass(frozen=True, eq=False)
class UserPortChannel:
    """The channel h_u = gains[u, user_ports_u].

    Attributes
    ----------
    gains : complex, shape (users, ports, antennas)
        The amplitude from each port of each user to each of the server's antennas; no unit.
    """

    gains: ComplexArray
    is_linear: ClassVar[bool] = True
    movable: ClassVar[bool] = False

    @property
    def users(self) -> int:
        """The number of users."""
        return int(self.gains.shape[-3])

    @cached_property
    def controls(self) -> dict[str, Choices]:
        """The control `user_ports`, shape (users,). Its plain setting is each user's first port."""
        return {"user_ports": Choices(np.zeros(self.users), self.gains.shape[-2], per_user=True)}

    def at(self, positions: FloatArray | None, user_ports: IntArray | int = 0) -> ComplexArray:
        """The channels (users, antennas) from these ports."""
        users = np.indices(self.gains.shape[:-2], sparse=True)
        return np.asarray(self.gains[*users, user_ports])

    def peak_gains(self, antennas: int) -> FloatArray:
        """For each user, the power of its strongest port."""
        return np.asarray((np.abs(self.gains) ** 2).sum(axis=-1).max(axis=-1))

    def of_users(self, users: IntArray) -> Channel:
        """The channel of the users with these indices, in that order."""
        return with_arrays(self, gains=self.gains[users])

    def user_options(self, setting: Controls, beamformer: ComplexArray) -> UserOptions:
        """All ports."""
        users, ports, antennas = self.gains.shape
        arrivals = self.gains.reshape(-1, antennas) @ beamformer.conj()
        return UserOptions(np.arange(ports)[:, None], arrivals.reshape(users, ports))


@dataclass(frozen=True, kw_only=True)
class UserPorts(FadingPorts):
    """The hardware `user_ports`. Unless the model is `paths`, the server's antennas fade apart.

    Parameters
    ----------
    ports
        Each user's number of ports, or the numbers along x and y.
    user_length, user_width
        The sides of the rectangle that they cover, in wavelengths. By default it is a line.
    model, block_size, block_correlation, dependence
        As for `Ports`. `paths` samples the channel of `both_ends`.
    """

    ports: PortCount = 20
    user_length: float = 2.0
    user_width: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        check_range("user_length", self.user_length, 0, MAX_REGION_WAVELENGTHS)
        check_range("user_width", self.user_width, 0, MAX_REGION_WAVELENGTHS)

    def source(self, scenario: Scenario) -> ChannelSource:
        """The channels of each round."""
        scenario.refuse("the server's array is fixed", "array.max_travel")
        scenario.refuse("a table of ports has no directions", "channel.angle_error_deg")
        if scenario.gives("user_ports"):
            return scenario.propagation
        if scenario.is_given:
            raise ValueError("the given channel is no table of users x ports x antennas")
        size, array = (self.user_length, self.user_width), scenario.array
        places = port_grid(self.ports, size)
        if self.model != "paths":
            return self.fading(scenario, places, array.antennas, _from_draws)
        layout = array.layouts.fixed_layout(array.antennas)

        def sampled(paths: PathChannel) -> Channel:
            leaving = with_departures(scenario, paths, size).departures @ places.T
            arriving = np.exp(2j * np.pi * (paths.directions @ layout.T)) * paths.gains[..., None]
            return UserPortChannel(np.exp(2j * np.pi * leaving).swapaxes(-1, -2) @ arriving)

        return scenario.from_paths(sampled, keeps_gains=True)

    def drawn_sizes(self, channel: ChannelSettings, array: ArraySettings) -> dict[str, int]:
        """Each user's ports, and the paths that they sample."""
        return super().drawn_sizes(channel, array) | {"user_ports": count_of(self.ports)}

    def ignored(self, scenario: Scenario) -> dict[str, str]:
        """The keys of the models that are not in use, and those of a movable array."""
        found = super().ignored(scenario)
        grid = ("hardware.user_length", "hardware.user_width")
        if scenario.is_given:
            found |= dict.fromkeys(("hardware.ports", *grid), "the channel is given")
        elif self.model not in ("jakes", "paths"):
            found |= dict.fromkeys(grid, f"the model {self.model} has no distances")
        if scenario.is_given or self.model != "paths":
            found["array.region"] = "this channel does not depend on the antennas' positions"
        return found


def _from_draws(draws: ComplexArray) -> Channel:
    return UserPortChannel(np.ascontiguousarray(draws.swapaxes(-1, -2)))


def _check_size(size: Size, ports: int) -> None:
    check_ports(size, ports)
    name, entries = "users x ports x antennas", size.users * ports * size.antennas
    check_count(name, entries, MAX_TABLE_ENTRIES)
    check_band(size.subcarriers, entries, name)


def _read(fields: Variables, name: str, request: Request) -> FileChannels:
    gains, notes = read_table(fields, name, request, _FIELD, _AXES, _check_size)
    return FileChannels.by_subcarrier(gains, notes=notes, build=lambda t, _: UserPortChannel(t))


def _figure(channel: UserPortChannel, plan: ShownPlan) -> Figure:
    ports = plan.controls["user_ports"]
    gains = decibels(np.abs(channel.gains @ plan.beamformer.conj()) ** 2)
    user, port = np.indices(gains.shape).reshape(2, -1)
    columns: dict[str, Any] = {"user": user, "port": port, "gain_db": gains.ravel()}
    columns |= {"chosen": port == ports[user], "selected": plan.is_selected[user]}

    def draw(axes: Any) -> None:
        image = axes.imshow(
            gains.T, origin="lower", aspect="auto", cmap="Blues", interpolation="none"
        )
        axes.figure.colorbar(image, ax=axes, label="Gain under the beamformer (dB)")
        draw_users(axes, np.column_stack([np.arange(len(ports)), ports]), plan.is_selected)
        axes.set(xlabel="User", ylabel="Port")
        axes.locator_params("y", integer=True)
        axes.grid(False)

    caption = (
        f"The port that {plan.method} first gave each user, over the gain at each of its ports."
    )
    return Figure("Users' ports", caption, columns, draw, has_whole_x=True, shows_beamformer=True)


KIND = Kind(
    title="Users' fluid antennas",
    channel=UserPortChannel,
    controls=("user_ports",),
    indices=("user_ports",),
    limits={"user_ports": _check_size},
    figures={"user_ports": _figure},
    mark=_FIELD,
    read=_read,
    write=lambda channel: {_FIELD: channel.gains},
    amplitudes=(_FIELD,),
    unnamed={_FIELD: _AXES},
)
