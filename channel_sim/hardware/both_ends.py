"""Movable antennas at both ends: the server's, and one at each user in a region of its own."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from channel_sim.arrays import ComplexArray, FloatArray, IntArray
from channel_sim.channels import (
    Candidates,
    Channel,
    Controls,
    FieldResponse,
    PathChannel,
    UserOptions,
)
from channel_sim.channels.structure import POSITIONS, one_chain, phasors
from channel_sim.controls import Numbers
from channel_sim.copies import with_arrays
from channel_sim.fields.array import Variables
from channel_sim.fields.paths import read_paths
from channel_sim.fields.request import FileChannels, Request
from channel_sim.fields.values import direction_cosines, lengths
from channel_sim.figures import Figure, ShownPlan, draw_users
from channel_sim.geometry.spacing import Lengths
from channel_sim.hardware.base import Hardware, Kind, Scenario
from channel_sim.limits import (
    MAX_REGION_WAVELENGTHS,
    check_range,
)
from channel_sim.propagation import ChannelSource
from channel_sim.propagation.angles import directions, spread_angles
from channel_sim.trial_streams import user_stream

__all__ = ["BothEnds", "BothEndsChannel"]

# A user's options lie on a grid of this pitch in wavelengths, or a coarser one of so many lines.
_USER_PITCH, _MAX_USER_LINES = 1 / 8, 49
# A server's antenna is offered a grid of this pitch and so many lines, around where it stands.
_PITCH, _LINES = 1 / 4, 24


@dataclass(frozen=True, eq=False)
class BothEndsChannel:
    """The channel h_u[i] = sum_l beta_ul exp(j 2 pi (d_ul . p_i + e_ul . t_u)).

    Attributes
    ----------
    gains, directions
        beta_ul and d_ul, as in a `PathChannel`.
    departures : shape (users, paths, 2)
        The direction cosines e_ul at the user.
    user_region : (X, Y)
        A user's position t_u lies in [0, X] x [0, Y], in wavelengths.
    """

    gains: ComplexArray
    directions: FloatArray
    departures: FloatArray
    user_region: Lengths
    is_linear: ClassVar[bool] = True
    movable: ClassVar[bool] = True

    @property
    def users(self) -> int:
        """The number of users."""
        return len(self.gains)

    @cached_property
    def controls(self) -> dict[str, Numbers]:
        """The control `user_positions`, shape (users, 2). It is plain at the origin."""
        plain = np.zeros((self.users, 2))
        return {"user_positions": Numbers(plain, 0, self.user_region, per_user=True)}

    def at(
        self, positions: FloatArray | None, user_positions: FloatArray | None = None
    ) -> ComplexArray:
        """The channels (users, antennas). By default each user's antenna is at its origin."""
        gains = self.gains if user_positions is None else self._turned(user_positions)
        return PathChannel(gains, self.directions).at(positions)

    def peak_gains(self, antennas: int) -> FloatArray:
        """For each user, the gain if all its paths added up in phase at every antenna."""
        return PathChannel(self.gains, self.directions).peak_gains(antennas)

    def of_users(self, users: IntArray) -> Channel:
        """The channel of the users with these indices, in that order."""
        angles = {"directions": self.directions[users], "departures": self.departures[users]}
        return with_arrays(self, gains=self.gains[users], **angles)

    def field_response(self) -> FieldResponse:
        """The paths, which turn as an antenna at either end moves."""
        return FieldResponse(self.gains, self.directions, "user_positions", self.departures)

    def candidates(self, setting: Controls, element: int, rng: np.random.Generator) -> Candidates:
        """A grid around one of the server's antennas, which passes through its present place."""
        layout, (offsets, steering) = setting[POSITIONS], self._server_grid
        corner = layout[element] - _PITCH * np.rint(_LINES * (0.25 + 0.5 * rng.random(2)))
        gains = self._turned(setting["user_positions"])
        ends = gains[..., None] * phasors(self._turns(np.array([corner, layout[element]])))
        table = _on_grid(ends[..., 0], steering)
        link = one_chain(element, len(layout))
        return Candidates(corner + offsets, table, ends[..., 1].sum(axis=1), link, element)

    def user_options(self, setting: Controls, beamformer: ComplexArray) -> UserOptions:
        """A grid over the users' region."""
        places, steering = self._user_grid
        paths = self.gains * (phasors(self._turns(setting[POSITIONS])) @ beamformer.conj())
        return UserOptions(places, _on_grid(paths, steering))

    def _turns(self, layout: FloatArray) -> FloatArray:
        """d_ul . p_i, shape (users, paths, antennas)."""
        return (self.directions.reshape(-1, 2) @ layout.T).reshape(*self.gains.shape, -1)

    def _turned(self, user_positions: FloatArray) -> ComplexArray:
        turns = np.einsum("ulk,uk->ul", self.departures, user_positions)
        return np.asarray(self.gains * np.exp(2j * np.pi * turns))

    @cached_property
    def _server_grid(self) -> tuple[FloatArray, "_Steering"]:
        lines = np.arange(_LINES, dtype=float) * _PITCH
        return _grid(self.directions, lines, lines)

    @cached_property
    def _user_grid(self) -> tuple[FloatArray, "_Steering"]:
        counts = (min(int(np.ceil(s / _USER_PITCH)) + 1, _MAX_USER_LINES) for s in self.user_region)
        return _grid(self.departures, *map(np.linspace, (0, 0), self.user_region, counts))


# Each path's factors along x, shape (users, lines, paths), and along y, (users, paths, lines).
_Steering = tuple[NDArray[np.complex64], NDArray[np.complex64]]


def _grid(cosines: FloatArray, xs: FloatArray, ys: FloatArray) -> tuple[FloatArray, _Steering]:
    places = np.stack(np.meshgrid(xs, ys, indexing="ij"), axis=-1).reshape(-1, 2)
    return places, (phasors(cosines[:, None, :, 0] * xs[:, None]), phasors(cosines[..., 1:] * ys))


def _on_grid(paths: ComplexArray, steering: _Steering) -> NDArray[np.complex64]:
    """The sum of each user's `paths` at each point of a grid, shape (users, points)."""
    along_x, along_y = steering
    field = (along_x * paths.astype(np.complex64)[:, None]) @ along_y
    return np.asarray(field.reshape(len(paths), -1))


def with_departures(scenario: Scenario, paths: PathChannel, region: Lengths) -> BothEndsChannel:
    """The paths, with directions at the user that are drawn like those at the server."""
    model, (*users, count) = scenario.channel.directions, paths.gains.shape
    # The users come first in the draw, so that adding users leaves the others as they were.
    draws = user_stream(scenario.seed, "departures").random((*users, 2, count))
    departures = directions(*spread_angles(model, draws[..., 0, :], draws[..., 1, :]), model)
    return BothEndsChannel(paths.gains, paths.directions, departures, region)


@dataclass(frozen=True)
class BothEnds(Hardware):
    """The hardware `both_ends`: as `movable`, and each user moves its one antenna too.

    With every user at its origin, the channel is that of `movable` for the same seed.

    Parameters
    ----------
    user_length, user_width
        The sides of each user's region, in wavelengths.
    """

    user_length: float = 2.0
    user_width: float = 2.0
    movable: ClassVar[bool] = True

    def __post_init__(self) -> None:
        check_range("user_length", self.user_length, 0, MAX_REGION_WAVELENGTHS)
        check_range("user_width", self.user_width, 0, MAX_REGION_WAVELENGTHS)

    def source(self, scenario: Scenario) -> ChannelSource:
        """The channels of each round."""
        if scenario.gives("user_positions"):
            return scenario.propagation
        if scenario.is_given:
            raise ValueError("the given channel lacks `departures`, the paths' directions at users")
        region = self.user_length, self.user_width
        return scenario.from_paths(lambda p: with_departures(scenario, p, region), keeps_gains=True)

    def ignored(self, scenario: Scenario) -> dict[str, str]:
        """The users' region, if the file has its own or moving in it changes only a phase."""
        keys, channel = ("hardware.user_length", "hardware.user_width"), scenario.channel
        if scenario.is_given:
            return dict.fromkeys(keys, "the channel is given")
        if channel.model == "los" or channel.paths == 1:
            reason = "with one path, a user's gain is the same wherever its antenna stands"
            return dict.fromkeys(("hardware.name", *keys), reason)
        return {}


def _read(fields: Variables, name: str, request: Request) -> FileChannels:
    """The fields of movable antennas, with `departures` and `user_region`."""
    found = read_paths(fields, request)
    (users, paths), arrivals = found.gains.shape[2:], found.directions
    assert arrivals is not None
    departures = direction_cosines(fields, "departures", users=users, paths=paths, axes=2)
    for side in (region := lengths(fields, "user_region")):
        check_range("user_region", side, 0, MAX_REGION_WAVELENGTHS)
    return replace(
        found, build=lambda gains, _: BothEndsChannel(gains, arrivals, departures, region)
    )


def _fields(channel: BothEndsChannel) -> dict[str, Any]:
    """The fields of a problem file, besides those of the server's region."""
    return {
        "path_gains": channel.gains,
        "directions": channel.directions,
        "departures": channel.departures,
        "user_region": np.array(channel.user_region),
    }


def _figure(channel: BothEndsChannel, plan: ShownPlan) -> Figure:
    places, (length, width) = plan.controls["user_positions"], channel.user_region
    x, y = places.T

    def draw(axes: Any) -> None:
        axes.fill([0, length, length, 0], [0, 0, width, width], fill=False, edgecolor="0.5", lw=0.8)
        draw_users(axes, places, plan.is_selected)
        axes.set(xlabel="$x$ (wavelengths)", ylabel="$y$ (wavelengths)")
        axes.set_aspect("equal", adjustable="datalim")

    caption = f"Where {plan.method} first placed each user's antenna, in that user's own region."
    columns = {"user": range(len(x)), "x": x, "y": y, "selected": plan.is_selected}
    return Figure("Users' antennas", caption, columns, draw)


KIND = Kind(
    title="Both ends movable",
    channel=BothEndsChannel,
    controls=("user_positions",),
    figures={"user_positions": _figure},
    mark="departures",
    read=_read,
    write=_fields,
    varying=("departures",),
    roles=("user_region",),
)
