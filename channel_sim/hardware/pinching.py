"""Pinching antennas: points on G waveguides at which the users' signals enter them."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from channel_sim.arrays import ComplexArray, FloatArray, IntArray
from channel_sim.channels import Candidates, Channel, Controls, Waves
from channel_sim.channels.structure import one_chain, phasors
from channel_sim.controls import Pinches
from channel_sim.copies import with_arrays
from channel_sim.fields.array import Variables
from channel_sim.fields.axes import check_limits
from channel_sim.fields.request import FileChannels, Request
from channel_sim.fields.values import numbers, whole_number
from channel_sim.figures import Figure, ShownPlan, draw_users
from channel_sim.hardware.base import LOSS_KEYS, PATH_KEYS, SPEED_OF_LIGHT, Hardware, Kind, Scenario
from channel_sim.limits import (
    MAX_TABLE_ENTRIES,
    Size,
    check_count,
    check_range,
)
from channel_sim.propagation import ChannelSource
from channel_sim.propagation.fading import GaussMarkov
from channel_sim.propagation.mobility import walked_in_box
from channel_sim.propagation.wideband import Band
from channel_sim.settings import ArraySettings, ChannelSettings
from channel_sim.streams import random_stream

__all__ = ["Guides", "Pinching", "PinchingChannel"]

# The candidates' pitch in wavelengths. The beamformer can turn a lone pinch's phase, so for that
# a coarser grid will do.
_PITCH, _LONE_PITCH = 1 / 12, 1 / 3
# The pitch grows where the tables of all guides would have more entries than this.
_TABLE_ENTRIES = 4_000_000
# The most pinches on all guides together.
MAX_PINCHES = 1_024
# The fields of a problem file that hold one number each.
_NUMBERS = ("guide_length", "guide_height", "guide_index", "guide_loss_db", "wavelength")


@dataclass(frozen=True, eq=False)
class Guides:
    """Parallel waveguides that run along x from their feeds at x = 0. Lengths are in metres.

    Attributes
    ----------
    offsets : shape (guides,)
        Each guide's y.
    length, height
        Their length, and their z.
    index, loss_db
        Their refractive index n, and their loss kappa in dB for each metre.
    wavelength
        The carrier's wavelength in air.
    pinches
        The number of pinches on each guide, M.
    offset_hz
        How far the signal's frequency lies above the carrier.
    """

    offsets: FloatArray
    length: float
    height: float
    index: float
    loss_db: float
    wavelength: float
    pinches: int
    offset_hz: float = 0.0

    def __post_init__(self) -> None:
        check_range("guide_length", self.length, 1e-3, 1e4)
        check_range("guide_index", self.index, 1, 10)
        check_range("guide_loss_db", self.loss_db, 0, 100)
        check_range("wavelength", self.wavelength, 1e-5, 1e3)
        if abs(self.offset_hz) * self.wavelength >= SPEED_OF_LIGHT:
            raise ValueError("the band reaches down to zero hertz: lower channel.bandwidth_mhz")
        if (self.pinches - 1) * self.wavelength / 2 > self.length:
            raise ValueError(
                f"{self.pinches} pinches half a wavelength apart do not fit on {self.length:g} m"
            )

    @property
    def signal_wavelength(self) -> float:
        """The wavelength in air at `offset_hz` from the carrier."""
        return self.wavelength / (1 + self.offset_hz * self.wavelength / SPEED_OF_LIGHT)

    @cached_property
    def control(self) -> Pinches:
        """The pinches. Plainly they stand mid-guide, in phase for a user straight below."""
        gap, inside = self.wavelength / 2, self.wavelength / self.index
        pitch = min(inside * math.ceil(gap / inside), self.length / max(self.pinches - 1, 1))
        row = self.length / 2 + (np.arange(self.pinches) - (self.pinches - 1) / 2) * pitch
        return Pinches(np.tile(row, (len(self.offsets), 1)), self.length, gap)


@dataclass(frozen=True, eq=False)
class PinchingChannel:
    """The channel h_u[g] = gains_ug / sqrt(M) times the sum over guide g's pinches of

        lambda / (4 pi r) exp(-j 2 pi (r + n x) / lambda) 10^(-kappa x / 20),

    for a pinch x metres from the feed and r metres from the user.

    Attributes
    ----------
    places : shape (users, 3)
        Where the users stand, in metres.
    guides : Guides
        The waveguides.
    gains : complex, shape (users, guides)
        Ones, until fading or an estimation error changes them.
    """

    places: FloatArray
    guides: Guides
    gains: ComplexArray
    is_linear: ClassVar[bool] = True
    movable: ClassVar[bool] = False

    def __post_init__(self) -> None:
        if (touching := (self._nearest < self.guides.wavelength / 2).any(axis=1)).any():
            raise ValueError(f"user {touching.argmax()} is within half a wavelength of a guide")

    @property
    def users(self) -> int:
        """The number of users."""
        return len(self.places)

    @property
    def controls(self) -> dict[str, Pinches]:
        """The control `pinch_positions`, shape (guides, pinches), in metres from the feed."""
        return {"pinch_positions": self.guides.control}

    def at(
        self, positions: FloatArray | None, pinch_positions: FloatArray | None = None
    ) -> ComplexArray:
        """The channels (users, guides) with the pinches at these places; by default the plain."""
        along = self.guides.control.plain if pinch_positions is None else pinch_positions
        return np.asarray(self._signals(along)[0].sum(axis=2))

    def peak_gains(self, antennas: int) -> FloatArray:
        """For each user, the gain of lossless pinches that are all in phase and nearest to it."""
        sizes = np.abs(self.gains) * self.guides.signal_wavelength / (4 * math.pi * self._nearest)
        return np.asarray(self.guides.pinches * (sizes**2).sum(axis=1))

    def of_users(self, users: IntArray) -> Channel:
        """The channel of the users with these indices, in that order."""
        return with_arrays(self, places=self.places[users], gains=self.gains[users])

    def across(self, band: Band) -> list[Channel]:
        """The channel on each subcarrier, where the waves have another length."""
        shifted = (replace(self.guides, offset_hz=offset) for offset in band.offsets_hz.tolist())
        return [replace(self, guides=guides) for guides in shifted]

    def waves(self, setting: Controls) -> Waves:
        """Each pinch's signal, which within a wavelength or two changes only its phase."""
        signals, cosines = self._signals(setting["pinch_positions"])
        rates = self._rates(cosines).reshape(self.users, -1, 1, 1)
        return Waves("pinch_positions", signals.reshape(self.users, -1, 1), rates, self._links)

    def candidates(self, setting: Controls, element: int, rng: np.random.Generator) -> Candidates:
        """A fine grid along the guide of one pinch."""
        along, (rows, tables, rates) = setting["pinch_positions"], self._tables
        guide, pinch = divmod(element, along.shape[1])
        place = float(along[guide, pinch])
        distances = np.sqrt((place - self.places[:, 0]) ** 2 + self._across[:, guide])
        sizes, turns = self._law(place, distances)
        present = self.gains[:, guide] * sizes * np.exp(2j * np.pi * turns)
        chain = guide if along.shape[1] == 1 else None
        link = one_chain(guide, len(along))
        return Candidates(rows, tables[guide], present, link, chain, rates[guide])

    def _signals(self, along: FloatArray) -> tuple[ComplexArray, FloatArray]:
        """Each pinch's share of h, and the slope of r in x, both (users, guides, pinches)."""
        ahead = along - self.places[:, :1, None]
        distances = np.sqrt(ahead**2 + self._across[..., None])
        sizes, turns = self._law(along, distances)
        return self.gains[..., None] * sizes * np.exp(2j * np.pi * turns), ahead / distances

    def _law(
        self, along: FloatArray | float, distances: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """The amplitude, and the phase in turns."""
        guides = self.guides
        strength = guides.signal_wavelength / (4 * math.pi * math.sqrt(guides.pinches))
        sizes = strength * 10 ** (-guides.loss_db / 20 * along) / distances
        return sizes, (distances + guides.index * along) / -guides.signal_wavelength

    @cached_property
    def _across(self) -> FloatArray:
        """The squared distance from each user to the line of each guide."""
        _, y, z = self.places.T[..., None]
        return np.asarray((self.guides.offsets - y) ** 2 + (self.guides.height - z) ** 2)

    @cached_property
    def _nearest(self) -> FloatArray:
        """The distance from each user to each guide."""
        x = self.places[:, :1]
        return np.asarray(np.sqrt((np.clip(x, 0, self.guides.length) - x) ** 2 + self._across))

    @cached_property
    def _links(self) -> ComplexArray:
        return np.repeat(np.eye(len(self.guides.offsets), dtype=complex), self.guides.pinches, 0)

    def _rates(self, cosines: FloatArray) -> FloatArray:
        """The turns of phase for each metre along a guide, if r has these slopes."""
        return (cosines + self.guides.index) / -self.guides.signal_wavelength

    @cached_property
    def _tables(self) -> tuple[FloatArray, list[NDArray[np.complex64]], list[NDArray[np.float32]]]:
        """The candidates' places, and each guide's signals and rates (users, candidates)."""
        guides = self.guides
        pitch = guides.wavelength * (_LONE_PITCH if guides.pinches == 1 else _PITCH)
        count = min(int(guides.length / pitch), max(_TABLE_ENTRIES // self.gains.size, 64)) + 2
        along = np.linspace(0, guides.length, count)
        tables = np.empty((len(guides.offsets), self.users, count), np.complex64)
        rates = np.empty(tables.shape, np.float32)
        for user, (x, across) in enumerate(zip(self.places[:, 0], self._across, strict=True)):
            distances = np.sqrt((along - x) ** 2 + across[:, None])
            sizes, turns = self._law(along, distances)
            tables[:, user] = phasors(turns) * (self.gains[user, :, None] * sizes)
            rates[:, user] = self._rates((along - x) / distances)
        return along[:, None], list(tables), list(rates)


@dataclass(frozen=True)
class Pinching(Hardware):
    """The hardware `pinching`: `array.antennas` waveguides under the ceiling of a room.

    Users stand anywhere on its floor. Each has a line of sight to every pinch.

    Parameters
    ----------
    pinches
        The number of pinches on each guide.
    room_length_m, room_width_m, height_m
        The room's sides, and the guides' height. The guides run its whole length.
    guide_spacing_m
        The distance between neighbouring guides. By default they are spread from wall to wall.
    guide_index, guide_loss_db
        The guides' refractive index, and their loss in dB for each metre.
    carrier_ghz
        The carrier frequency.
    """

    pinches: int = 1
    room_length_m: float = 30.0
    room_width_m: float = 10.0
    height_m: float = 3.0
    guide_spacing_m: float | None = None
    guide_index: float = 1.4
    guide_loss_db: float = 0.08
    carrier_ghz: float = 28.0
    array_keys: ClassVar[tuple[str, ...]] = ()

    def __post_init__(self) -> None:
        check_count("pinches", self.pinches, MAX_PINCHES)
        check_range("room_length_m", self.room_length_m, 1e-3, 1e4)
        check_range("room_width_m", self.room_width_m, 0, 1e4)
        check_range("height_m", self.height_m, 0.01, 1e4)
        check_range("guide_spacing_m", self.guide_spacing_m, 0, 1e4)
        check_range("carrier_ghz", self.carrier_ghz, 0.001, 1000)
        self.guides(1)

    def guides(self, count: int) -> Guides:
        """So many guides, evenly spaced about the middle of the room."""
        spread = self.room_width_m / max(count - 1, 1)
        spacing = spread if self.guide_spacing_m is None else self.guide_spacing_m
        return Guides(
            (np.arange(count) - (count - 1) / 2) * spacing,
            self.room_length_m,
            self.height_m,
            self.guide_index,
            self.guide_loss_db,
            SPEED_OF_LIGHT / (self.carrier_ghz * 1e9),
            self.pinches,
        )

    def source(self, scenario: Scenario) -> ChannelSource:
        """The channels of each round."""
        scenario.refuse("it limits only antennas that move in array.region", "array.max_travel")
        scenario.refuse("the channel follows from places, not angles", "channel.angle_error_deg")
        if scenario.gives("pinch_positions"):
            return scenario.propagation
        if scenario.is_given:
            raise ValueError("the given channel lacks the users' places and the guides")
        return _Room(self, scenario)

    def drawn_sizes(self, channel: ChannelSettings, array: ArraySettings) -> dict[str, int]:
        """The pinches on each guide."""
        return {"pinches": self.pinches}

    def ignored(self, scenario: Scenario) -> dict[str, str]:
        """The keys of the path model, or those of the room if the channel is given."""
        found = {"channel.delay_spread_ns": "the delays follow from the places"}
        if scenario.is_given:
            return found | {f"hardware.{option}": "the channel is given" for option in vars(self)}
        reason = "the room and the guides set the channel"
        return found | dict.fromkeys((*PATH_KEYS, *LOSS_KEYS), reason)


class _Room:
    def __init__(self, hardware: Pinching, scenario: Scenario) -> None:
        self.changes, self._speed = scenario.channel.changes, scenario.channel.speed_m
        self._guides = hardware.guides(scenario.array.antennas)
        self._low = np.array([0, -hardware.room_width_m / 2])
        self._high = np.array([hardware.room_length_m, hardware.room_width_m / 2])
        draws = random_stream(scenario.seed, "channel").random((scenario.users, 3))
        self._starts = self._low + draws[:, :2] * (self._high - self._low)
        self._headings = math.tau * draws[:, 2]
        ones = np.ones((scenario.users, scenario.array.antennas), complex)
        self._fading = GaussMarkov(ones, scenario.channel.correlation, scenario.seed)

    def at_round(self, round_number: int) -> Channel:
        walked = self._speed * (round_number - 1)
        floor = walked_in_box(self._starts, self._headings, walked, self._low, self._high)
        places = np.column_stack([floor, np.zeros(len(floor))])
        return PinchingChannel(places, self._guides, self._fading.at_round(round_number))


def _check_size(size: Size, pinches: int) -> None:
    check_count("guides x pinches", size.antennas * pinches, MAX_PINCHES)
    check_count("users x guides x pinches", size.users * size.antennas * pinches, MAX_TABLE_ENTRIES)


def _read(fields: Variables, name: str, request: Request) -> FileChannels:
    """The users' places and the guides, and `guide_gains` if the file has them."""
    if request.axes is not None:
        raise ValueError(f"a room's fields have fixed axes: leave out {request.spelling.axes}")
    places = numbers(fields, "user_places", users=None, axes=3)
    offsets = numbers(fields, "guide_offsets", guides=None)
    if request.antennas not in (None, len(offsets)):
        raise ValueError(f"there are {len(offsets)} guides: set {request.spelling.antennas} so")
    length, height, index, loss, wavelength = (float(numbers(fields, key)) for key in _NUMBERS)
    shift = float(numbers(fields, "offset_hz")) if "offset_hz" in fields else 0.0
    pinches = whole_number(fields, "pinches")
    _check_size(check_limits({"users": len(places), "antennas": len(offsets)}, request), pinches)
    guides = Guides(offsets, length, height, index, loss, wavelength, pinches, shift)
    gains = np.ones((len(places), len(offsets)), complex)
    if "guide_gains" in fields:
        gains = numbers(fields, "guide_gains", complex, users=len(places), guides=len(offsets))
    return FileChannels(gains[None, None], build=lambda g, _: PinchingChannel(places, guides, g))


def _fields(channel: PinchingChannel) -> dict[str, Any]:
    guides = channel.guides
    values = guides.length, guides.height, guides.index, guides.loss_db, guides.wavelength
    return {
        "user_places": channel.places,
        "guide_offsets": guides.offsets,
        **dict(zip(_NUMBERS, values, strict=True)),
        "pinches": guides.pinches,
        "offset_hz": guides.offset_hz,
    } | ({} if (channel.gains == 1).all() else {"guide_gains": channel.gains})


def _figure(channel: PinchingChannel, plan: ShownPlan) -> Figure:
    along, guides, floor = plan.controls["pinch_positions"], channel.guides, channel.places[:, :2]
    pinches = np.column_stack([along.ravel(), np.repeat(guides.offsets, guides.pinches)])
    points = [*["pinch"] * len(pinches), *np.where(plan.is_selected, "selected", "left out")]
    x, y = np.vstack([pinches, floor]).T

    def draw(axes: Any) -> None:
        axes.hlines(guides.offsets, 0, guides.length, "0.6", linewidth=1.5, label="waveguide")
        style = {"marker": "D", "markerfacecolor": None, "zorder": 4, "label": "pinch"}
        axes.plot(*pinches.T, **plan.dots | style)
        draw_users(axes, floor, plan.is_selected)
        axes.set(xlabel="$x$, from the feeds (m)", ylabel="$y$ (m)")
        axes.set_aspect("equal", adjustable="datalim")
        axes.grid(False)

    caption = (
        f"The room from above: its users, and where {plan.method} first pinched the waveguides."
    )
    return Figure("Pinches and users", caption, {"point": points, "x": x, "y": y}, draw)


KIND = Kind(
    title="Pinching antennas",
    labels={"hardware.pinches": "Pinches per waveguide"},
    channel=PinchingChannel,
    controls=("pinch_positions",),
    limits={"pinches": _check_size},
    figures={"pinches": _figure},
    mark="pinches",
    read=_read,
    write=_fields,
    amplitudes=("guide_gains",),
    varying=("offset_hz",),
    has_own_delays=True,
)
