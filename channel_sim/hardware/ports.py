"""Ports at the server: each of its N receiver chains is switched to one of M fixed places."""

import functools
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, cast

import numpy as np
from numpy.typing import NDArray

from channel_sim.arrays import ComplexArray, FloatArray, IntArray
from channel_sim.channels import Candidates, Channel, Controls, PathChannel
from channel_sim.channels.derived import name_of, original_of, viewed_like
from channel_sim.channels.structure import one_chain
from channel_sim.controls import PortChoice
from channel_sim.copies import with_arrays
from channel_sim.fields.array import Variables, array_named, shape_in_words
from channel_sim.fields.axes import long_axes, parts_of
from channel_sim.fields.request import FileChannels, Request
from channel_sim.fields.tables import read_table, table_reading
from channel_sim.fields.values import finite, lengths, numbers, spacing_rule, whole_number
from channel_sim.figures import RING, Figure, ShownPlan, decibels
from channel_sim.geometry import Region, SpacingRule
from channel_sim.hardware.base import Derived, Kind, Scenario
from channel_sim.hardware.port_fading import (
    FadingPorts,
    PortCount,
    check_ports,
    count_of,
    port_grid,
)
from channel_sim.limits import (
    MAX_ANTENNAS,
    Size,
    check_band,
    check_count,
    check_size,
)
from channel_sim.propagation import ChannelSource
from channel_sim.settings import ArraySettings, ChannelSettings

__all__ = ["PortChannel", "Ports"]

_DEFAULT_PITCH = 0.25
_AXES = ("users", "ports")


@dataclass(frozen=True, eq=False)
class PortChannel:
    """The channel h_u[i] = table[u, ports_i].

    Attributes
    ----------
    gains : complex, shape (users, ports), or (users, paths) if there are `directions`
        The amplitude at each port, or that of each path at the origin; no unit.
    choice : PortChoice
        The ports' places, the number in use, and their spacing.
    directions : shape (users, paths, 2), or None
        The direction cosines, if the ports sample a `PathChannel`.
    grid : tuple of int
        The numbers of ports along x and y, if a file gives the ports as a grid.
    """

    gains: ComplexArray
    choice: PortChoice
    directions: FloatArray | None = None
    grid: tuple[int, ...] = ()
    is_linear: ClassVar[bool] = True
    movable: ClassVar[bool] = False

    @property
    def users(self) -> int:
        """The number of users."""
        return int(self.gains.shape[-2])

    @property
    def controls(self) -> dict[str, PortChoice]:
        """The control `ports`, shape (antennas,)."""
        return {"ports": self.choice}

    @cached_property
    def table(self) -> ComplexArray:
        """Each user's amplitude at each port, shape (users, ports)."""
        if self.directions is None:
            return self.gains
        return PathChannel(self.gains, self.directions).at(self.choice.places)

    def at(self, positions: FloatArray | None, ports: IntArray | None = None) -> ComplexArray:
        """The channels (users, antennas) at these ports; by default the plain ones."""
        ports = self.choice.plain if ports is None else ports
        if np.ndim(ports) > 1:
            return np.take_along_axis(self.table, ports[..., None, :], axis=-1)
        return self.table[..., ports]

    def at_once(self, positions: FloatArray | None, ports: IntArray) -> ComplexArray:
        """As `at`, but without sampling the paths at the ports that are not in use."""
        if self.directions is None:
            return self.gains[..., ports]
        return PathChannel(self.gains, self.directions).at(self.choice.places[ports])

    def peak_gains(self, antennas: int) -> FloatArray:
        """For each user, the power of its N strongest ports together."""
        return np.asarray(np.sort(np.abs(self.table) ** 2)[..., -antennas:].sum(axis=-1))

    def of_users(self, users: IntArray) -> Channel:
        """The channel of the users with these indices, in that order."""
        paths = {} if self.directions is None else {"directions": self.directions[users]}
        return with_arrays(self, gains=self.gains[users], **paths)

    def candidates(self, setting: Controls, element: int, rng: np.random.Generator) -> Candidates:
        """All ports, for one antenna."""
        ports, (rows, table) = setting["ports"], self._search_table
        link = one_chain(element, len(ports))
        return Candidates(rows, table, self.table[:, ports[element]], link, element)

    @cached_property
    def _search_table(self) -> tuple[IntArray, NDArray[np.complex64]]:
        return np.arange(self.table.shape[1])[:, None], self.table.astype(np.complex64, order="C")


@dataclass(frozen=True, kw_only=True)
class Ports(FadingPorts):
    """The hardware `ports`: a grid over `array.region`. Ports in use keep `array.spacing`.

    Parameters
    ----------
    ports
        Their number, or the numbers along x and y. By default they lie a quarter wavelength apart.
    model
        `jakes` correlates ports d wavelengths apart by J_0(2 pi d) on a line, and by
        sin(2 pi d) / (2 pi d) on a plane. `block` correlates only ports of one block. `paths`
        samples the paths of `channel.model`, which movable antennas would see. `gumbel` and
        `clayton` join the ports' powers by that copula, and have independent phases.
    block_size, block_correlation
        The number of consecutive ports in a block, and the correlation of any two of them.
    dependence
        The copula's theta. The ports are independent at 1 for `gumbel`, and near 0 for `clayton`.
    """

    ports: PortCount | None = None
    array_keys: ClassVar[tuple[str, ...]] = ("region", "spacing", "spacing_rule")

    def source(self, scenario: Scenario) -> ChannelSource:
        """The channels of each round: drawn, sampled from given paths, or from a given table."""
        scenario.refuse("a port is switched, not moved", "array.max_travel")
        if scenario.gives("ports"):
            scenario.refuse("a table of ports has no directions", "channel.angle_error_deg")
            return scenario.propagation if self.ports is None else self._placed(scenario)
        choice = self._choice(scenario)
        if self.model == "paths" or scenario.is_given:
            source = scenario.from_paths(
                lambda p: PortChannel(p.gains, choice, p.directions), keeps_gains=True
            )
            paths = cast(PortChannel, source.at_round(1)).gains.shape[-1]
            size = check_size(scenario.users, paths, subcarriers=scenario.subcarriers)
            _check_size(size, len(choice.places))
            return source
        return self.fading(scenario, choice.places, 1, lambda t: PortChannel(t[..., 0, :], choice))

    def drawn_sizes(self, channel: ChannelSettings, array: ArraySettings) -> dict[str, int]:
        """The ports, and the paths that they sample."""
        return super().drawn_sizes(channel, array) | {"ports": count_of(self._count(array))}

    def ignored(self, scenario: Scenario) -> dict[str, str]:
        """The keys of the models that are not in use, and the geometry if a table has its own."""
        found = super().ignored(scenario)
        if scenario.gives("ports") and self.ports is None:
            reason = "the ports are given. To lay them out as a grid, set hardware.ports"
            found |= dict.fromkeys(("array.region", "array.spacing", "array.spacing_rule"), reason)
        return found

    def _count(self, array: ArraySettings) -> PortCount:
        across, up = (int(side / _DEFAULT_PITCH + 1e-9) + 1 for side in array.region)
        return (across, up) if self.ports is None else self.ports

    def _choice(self, scenario: Scenario) -> PortChoice:
        array, count = scenario.array, self._count(scenario.array)
        # From Python, each of these pairs may have come as a list.
        pairs = (
            count if isinstance(count, int) else tuple(count),
            tuple(array.region),
            tuple(array.spacing),
        )
        return _grid_choice(*pairs, array.antennas, array.spacing_rule)

    def _placed(self, scenario: Scenario) -> ChannelSource:
        """A given table of ports, laid out on the grid that the settings describe."""
        choice = self._choice(scenario)

        def on_grid(channel: Channel) -> Channel:
            if not isinstance(original := original_of(channel), PortChannel):
                raise ValueError(
                    f"hardware.ports cannot lay out the ports of the given {name_of(channel)}. "
                    "Leave it out, so that the channel's own control places them"
                )
            table, grid = original.table, original.grid
            if grid and grid != tuple(len(np.unique(along)) for along in choice.places.T):
                raise ValueError(f"the file has a grid of ports: set hardware.ports to {[*grid]}")
            if table.shape[1] != len(choice.places):
                raise ValueError(
                    f"hardware.ports gives {len(choice.places)} ports, but the table has "
                    f"{table.shape[1]}"
                )
            placed = with_arrays(original, gains=table, choice=choice, directions=None)
            return viewed_like(channel, placed)

        return Derived(scenario.propagation, on_grid, keeps_gains=True)


@functools.lru_cache(maxsize=2)
def _grid_choice(
    ports: Any, size: Any, spacing: Any, antennas: int, rule: SpacingRule
) -> PortChoice:
    return PortChoice(port_grid(ports, size), antennas, spacing, rule)


def _check_size(size: Size, ports: int) -> None:
    check_ports(size, ports)
    check_band(size.subcarriers, size.users * ports, "users x ports")


def _read(fields: Variables, name: str, request: Request) -> FileChannels:
    """A table of users x ports. Without `port_positions`, any ports may be used together."""
    gains, notes = read_table(fields, name, request, "port_channels", _AXES, _check_size)
    antennas = whole_number(fields, "antennas") if "antennas" in fields else request.antennas
    if antennas is None:
        raise ValueError(f"give the number of ports in use with {request.spelling.antennas}")
    if request.antennas not in (None, antennas):
        raise ValueError(f"the file is for {antennas} antennas: set {request.spelling.antennas} so")
    ports = gains.shape[-1]
    reading = table_reading(fields, name, _AXES, request) if request.axes else {}
    grid = tuple(reading[axis] for axis in parts_of("ports", long_axes(reading)))
    grid = grid if len(grid) > 1 else ()
    check_count("antennas", antennas, min(ports, MAX_ANTENNAS))
    if "port_positions" not in fields:
        # Any places will do, and these make the plain setting spread evenly over the table.
        along = np.arange(ports) * (antennas / 2 / ports)
        choice = PortChoice(np.column_stack([along, 0 * along]), antennas, (0, 0), "euclidean")
        notes += ("there are no port_positions, so the file sets no spacing between ports in use",)
    else:
        places = _places(fields, ports, grid)
        rule = spacing_rule(fields) if "spacing_rule" in fields else "euclidean"
        rules = Region(spacing=lengths(fields, "spacing"), rule=rule)
        choice = PortChoice(places, antennas, rules.spacing, rules.rule)
    if "port_path_gains" in fields:
        return _sampled_paths(fields, gains, choice)
    return FileChannels.by_subcarrier(
        gains, notes=notes, build=lambda table, _: PortChannel(table, choice, grid=grid)
    )


def _places(fields: Variables, ports: int, grid: tuple[int, ...]) -> FloatArray:
    """The field `port_positions` as (ports, 2). For a `grid`, it may have that shape too."""
    held = array_named(fields, "port_positions")
    if grid and held.long_axes == (*grid, 2):
        return finite(fields, "port_positions").reshape(ports, 2)
    if held.size == ports and not grid:
        return np.pad(numbers(fields, "port_positions", ports=ports)[:, None], ((0, 0), (0, 1)))
    places = numbers(fields, "port_positions", ports=ports, axes=2)
    # MATLAB lists a grid column after column, and its rows would then differ in their steps.
    if grid and np.ptp(np.diff(places.reshape(-1, grid[-1], 2), axis=1), axis=(0, 1)).max() > 1e-4:
        raise ValueError(
            "port_positions does not list an even grid row after row. Save it as "
            + shape_in_words((*grid, 2))
        )
    return places


def _sampled_paths(fields: Variables, table: ComplexArray, choice: PortChoice) -> FileChannels:
    """The paths that the `table` samples, which a robust plan needs for their angles."""
    users = table.shape[-2]
    paths = max(array_named(fields, "port_path_gains").size // users, 1)
    _check_size(check_size(users, paths), table.shape[-1])
    gains = numbers(fields, "port_path_gains", complex, users=users, paths=None)
    cosines = numbers(fields, "port_directions", users=users, paths=gains.shape[1], axes=2)
    if not np.allclose(
        PortChannel(gains, choice, cosines).table, table, atol=1e-6 * abs(table).max()
    ):
        raise ValueError("port_path_gains and port_directions do not give port_channels")
    return FileChannels(gains[None, None], build=lambda g, _: PortChannel(g, choice, cosines))


def _needs(fields: Variables, supplied: Variables) -> list[str]:
    """Places need a spacing, and a spacing that the user supplies needs places to act on."""
    is_placed = "port_positions" in fields or "spacing" in supplied
    return ["spacing", "port_positions"] if is_placed else []


def _fields(channel: PortChannel) -> dict[str, Any]:
    choice, paths = channel.choice, {}
    if channel.directions is not None:
        paths = {"port_path_gains": channel.gains, "port_directions": channel.directions}
    return paths | {
        "port_channels": channel.table,
        "port_positions": choice.places,
        "antennas": len(choice.plain),
        "spacing": np.array(choice.spacing, float),
        "spacing_rule": choice.rule,
    }


def _figure(channel: PortChannel, plan: ShownPlan) -> Figure:
    (x, y), ports = channel.choice.places.T, plan.controls["ports"]
    # The mean is taken in dB, so that the strongest user does not hide the others.
    gains = np.nanmean(decibels(np.abs(channel.table[plan.is_selected]) ** 2), axis=0)
    each, gain_label = np.arange(len(x)), "Selected users' mean gain (dB)"
    columns = {"port": each, "x": x, "y": y, "mean_gain_db": gains, "chosen": np.isin(each, ports)}
    (xs, column), (ys, row) = (np.unique(axis, return_inverse=True) for axis in (x, y))

    def draw_line(axes: Any) -> None:
        # Ports that keep no spacing may come from a file that gives them no places.
        name = ("x" if len(ys) == 1 else "y") if any(channel.choice.spacing) else "port"
        along, order = columns[name], np.argsort(columns[name])
        axes.plot(along[order], gains[order], ".-", color="0.5", ms=2, label="ports")
        axes.scatter(along[ports], gains[ports], 45, label="chosen", **RING)
        axes.set(xlabel="Port" if name == "port" else f"${name}$ (wavelengths)", ylabel=gain_label)

    def draw_plane(axes: Any) -> None:
        cells = row * len(xs) + column
        if len(xs) * len(ys) == len(x) == len(np.unique(cells)):
            grid = gains[np.argsort(cells)].reshape(len(ys), len(xs))
            image = axes.pcolormesh(xs, ys, grid, cmap="Blues", rasterized=True)
        else:
            image = axes.scatter(x, y, 14, gains, cmap="Blues")
        axes.figure.colorbar(image, ax=axes, label=gain_label, shrink=0.75)
        axes.scatter(x[ports], y[ports], 45, label="chosen ports", linewidth=1.3, **RING)
        axes.set(xlabel="$x$ (wavelengths)", ylabel="$y$ (wavelengths)", aspect="equal")
        axes.grid(False)

    caption = (
        f"The ports that {plan.method} first chose, over the selected users' gain at every port."
    )
    return Figure("Ports", caption, columns, draw_line if 1 in (len(xs), len(ys)) else draw_plane)


KIND = Kind(
    title="Fluid antenna",
    labels={"hardware.dependence": r"Copula dependence $\theta$"},
    channel=PortChannel,
    controls=("ports",),
    indices=("ports",),
    limits={"ports": _check_size},
    figures={"ports": _figure},
    mark="port_channels",
    read=_read,
    write=_fields,
    amplitudes=("port_channels", "port_path_gains"),
    varying=("port_directions",),
    unnamed={"port_channels": _AXES},
    roles=("port_positions",),
    needs=_needs,
)
