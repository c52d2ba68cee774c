"""What a kind of hardware must say, and the kind that the paper has."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from operator import attrgetter
from types import SimpleNamespace
from typing import Any, ClassVar

import numpy as np

from channel_sim.arrays import ComplexArray, FloatArray
from channel_sim.channels import (
    Channel,
    PathChannel,
    arrays_of,
    controls_of,
    has_arrays,
    is_movable,
)
from channel_sim.controls import Control
from channel_sim.fields.array import Variables
from channel_sim.fields.request import FileChannels, Request
from channel_sim.figures import Figure, ShownPlan
from channel_sim.limits import Size
from channel_sim.propagation import ChannelSource
from channel_sim.propagation.source import SourceTraits
from channel_sim.propagation.wideband import Band, subcarriers_of
from channel_sim.settings import ArraySettings, ChannelSettings

SPEED_OF_LIGHT = 299_792_458.0
# The keys that say how the path model is drawn, and those that say how far away its users are.
PATH_KEYS = ("channel.model", "channel.paths", "channel.rician_factor", "channel.directions")
LOSS_KEYS = ("channel.distance_m", "channel.path_loss_db", "channel.path_loss_exponent")
_DEFAULTS = SimpleNamespace(channel=ChannelSettings(), array=ArraySettings())


@dataclass(frozen=True)
class Scenario:
    """What a kind of hardware draws its channels from.

    Attributes
    ----------
    channel, array
        The radio's settings.
    users, seed
        The number of users, and the seed of every draw.
    propagation
        The channels that `channel.model` or `channel.file` give, without this hardware.
    is_given
        Whether those come from a file or the user's code, and not from a built-in model.
    subcarriers
        The number of subcarriers.
    """

    channel: ChannelSettings
    array: ArraySettings
    users: int
    seed: int
    propagation: ChannelSource
    is_given: bool
    subcarriers: int = 1

    def refuse(self, reason: str, *keys: str) -> None:
        """Raise ValueError if one of these settings, by dotted key, differs from its default."""
        for key in keys:
            if attrgetter(key)(self) != attrgetter(key)(_DEFAULTS):
                raise ValueError(f"{key} has no meaning for it, since {reason}")

    def gives(self, control: str) -> bool:
        """Whether the file or the user's code already gives a channel with this control."""
        return self.is_given and control in controls_of(self.propagation.at_round(1))

    def from_paths(
        self, build: Callable[[PathChannel], Channel], keeps_gains: bool = False
    ) -> ChannelSource:
        """The channels that `build` makes of each round's paths. Raises ValueError for no paths.

        `keeps_gains` says that each user's mean gain stays that of its paths, at any setting.
        """
        first = self.propagation.at_round(1)
        if not (is_movable(first) and has_arrays(first)):
            name = "this channel" if self.is_given else f"channel.model {self.channel.model}"
            raise ValueError(f"it needs a channel that is made of paths, and {name} has none")

        def with_hardware(channel: Channel) -> Channel:
            gains, directions = arrays_of(channel)
            assert directions is not None
            return build(PathChannel(gains, directions))

        return Derived(self.propagation, with_hardware, keeps_gains)


class Derived:
    """The channels that a function makes of another source's, round by round.

    If the function `keeps_gains`, they have that source's `mean_gains`.
    """

    def __init__(
        self, source: ChannelSource, build: Callable[[Channel], Channel], keeps_gains: bool = False
    ) -> None:
        traits = SourceTraits(source)
        self.changes, self.angle_model = traits.changes, traits.angle_model
        self.mean_gains = traits.mean_gains if keeps_gains else None
        self._source, self._build = source, build

    def at_round(self, round_number: int) -> Channel:
        """All users' channels in a round, counted from 1."""
        return self._build(self._source.at_round(round_number))

    def subcarriers(self, round_number: int, band: Band) -> list[Channel]:
        """The channel of a round on each subcarrier."""
        return [self._build(each) for each in subcarriers_of(self._source, round_number, band)]


class Hardware:
    """A kind of adjustable antenna. Its constructor's arguments are its options.

    A subclass of your own gives `controls` and `at`. The paths are then drawn, faded and estimated
    as for movable antennas. Hardware with other physics overrides `source` instead.

    Attributes
    ----------
    movable : bool
        Whether plans also choose the antennas' positions. If not, `at` gets the fixed array's.
    array_keys : tuple of str
        The keys of the section `array` that shape its channel even if no antenna moves. Reports
        say of the others that they have no effect.
    """

    movable: ClassVar[bool] = False
    array_keys: ClassVar[tuple[str, ...]] = ("region",)

    def controls(self, users: int, antennas: int) -> Mapping[str, Control]:
        """The things that a planner may set, by name."""
        return {}

    # Each subclass takes its own controls by name.
    at: Callable[..., ComplexArray]

    def source(self, scenario: Scenario) -> ChannelSource:
        """The channels of each round. Raises ValueError for settings that do not suit it."""
        if not hasattr(self, "at"):
            raise ValueError("it has no method at(paths, positions, **controls)")
        array = scenario.array
        controls = self.controls(scenario.users, array.antennas)
        try:
            inspect.signature(self.at).bind(None, None, **controls)
        except TypeError as error:
            wanted = ", ".join(["paths", "positions", *controls])
            raise ValueError(f"its method at must take ({wanted})") from error
        if not self.movable:
            scenario.refuse("its antennas do not move", "array.max_travel")
        fixed = None if self.movable else array.layouts.fixed_layout(array.antennas)
        return scenario.from_paths(
            lambda paths: OwnHardware(paths.gains, paths.directions, self, array.antennas, fixed)
        )

    def drawn_sizes(self, channel: ChannelSettings, array: ArraySettings) -> dict[str, int]:
        """The counts of its channel under a built-in model, such as `paths` or `elements`."""
        return {"paths": channel.paths} if channel.model == "multipath" else {}

    def ignored(self, scenario: Scenario) -> dict[str, str]:
        """The settings that have no effect with this hardware, by dotted key, with the reason."""
        return {}


@dataclass(frozen=True, kw_only=True)
class Kind:
    """How a built-in kind of hardware is stored, limited and drawn. Its file has one as `KIND`.

    Attributes
    ----------
    title, labels
        What a paper calls it, and the axis labels of its own config keys.
    channel, controls
        The class of its channels, and the names of their controls other than positions.
    indices
        Those controls that hold indices, which a plan for MATLAB counts from 1.
    limits
        For each of its own counts in `drawn_sizes`, what raises ValueError if that is too large.
    figures
        By a figure's name, what makes it of the channel and a plan.
    mark
        The field that only its problem files have.
    read, write
        `read` takes a file's fields, the name of the channel's array, and the request. `write`
        gives a channel's fields.
    amplitudes, varying
        Its complex fields, and the real ones that may differ between subcarriers too.
    unnamed
        The axes of each array that it also finds under any other name.
    roles
        The fields besides the mark and those, that a user may name as ROLE=NAME.
    needs
        The fields that a problem needs, given the file's and those that the user has supplied.
    has_own_delays
        Whether its delays follow from its fields, so that a file's other delays are passed over.
    moves
        Whether the antennas of a file with these fields move, if the class does not settle that.
    variants
        The same hardware with other classes of channel, each with a mark of its own.
    """

    title: str
    labels: Mapping[str, str] = field(default_factory=dict)
    channel: type[Any]
    controls: tuple[str, ...]
    indices: tuple[str, ...] = ()
    limits: Mapping[str, Callable[[Size, int], None]] = field(default_factory=dict)
    figures: Mapping[str, Callable[[Any, ShownPlan], Figure]] = field(default_factory=dict)
    mark: str
    read: Callable[[Variables, str, Request], FileChannels]
    write: Callable[[Any], dict[str, Any]]
    amplitudes: tuple[str, ...] = ()
    varying: tuple[str, ...] = ()
    unnamed: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    roles: tuple[str, ...] = ()
    needs: Callable[[Variables, Variables], list[str]] = lambda fields, supplied: []
    has_own_delays: bool = False
    moves: Callable[[Variables], bool] | None = None
    variants: tuple["Kind", ...] = ()

    @property
    def forms(self) -> tuple["Kind", ...]:
        """This kind and its variants."""
        return self, *self.variants

    def is_movable(self, fields: Variables) -> bool:
        """Whether the channel in a file with these fields depends on the antennas' positions."""
        return bool(self.moves(fields) if self.moves else self.channel.movable)

    @property
    def table_axes(self) -> tuple[str, ...]:
        """The axes of its one array, if any one array may be its channel; and else none."""
        return self.unnamed[self.mark] if len(self.unnamed) == 1 else ()

    @property
    def has_several_arrays(self) -> bool:
        """Whether it finds several arrays under any names, so that each needs a role."""
        return len(self.unnamed) > 1

    def has_axis(self, axis: str) -> bool:
        """Whether an array that it finds under any name has this axis."""
        return any(axis in axes for axes in self.unnamed.values())


@dataclass(frozen=True)
class Movable(Hardware):
    """The hardware `movable`: the server's antennas move freely in `array.region`."""

    movable: ClassVar[bool] = True
    array_keys: ClassVar[tuple[str, ...]] = ()

    def source(self, scenario: Scenario) -> ChannelSource:
        """The channels of the model or the file, as they are."""
        return scenario.propagation


@dataclass(frozen=True, eq=False)
class OwnHardware:
    """The channel that a user's `hardware` makes of paths. `fixed` is its layout, if it has one."""

    gains: ComplexArray
    directions: FloatArray
    hardware: Hardware
    antennas: int
    fixed: FloatArray | None
    is_linear: ClassVar[bool] = True

    @property
    def users(self) -> int:
        """The number of users."""
        return len(self.gains)

    @property
    def movable(self) -> bool:
        """Whether plans choose the antennas' positions."""
        return self.fixed is None

    @property
    def hardware_name(self) -> str:
        """What messages call this channel."""
        return type(self.hardware).__name__

    @cached_property
    def controls(self) -> Mapping[str, Control]:
        """The hardware's controls."""
        return self.hardware.controls(self.users, self.antennas)

    def at(self, positions: FloatArray | None, **controls: Any) -> ComplexArray:
        """The channels (users, antennas), as the hardware works them out."""
        paths = PathChannel(self.gains, self.directions)
        layout = positions if self.fixed is None else self.fixed
        return np.asarray(self.hardware.at(paths, layout, **controls), complex)
