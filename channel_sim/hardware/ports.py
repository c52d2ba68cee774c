"""Ports at the server: each of its N receiver chains is switched to one of M fixed places."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from channel_sim.arrays import ComplexArray, FloatArray, IntArray
from channel_sim.channels import Candidates, Channel, Controls, PathChannel
from channel_sim.channels.derived import name_of, original_of, viewed_like
from channel_sim.channels.structure import one_chain
from channel_sim.controls import PortChoice
from channel_sim.copies import with_arrays
from channel_sim.hardware.base import Derived, Scenario
from channel_sim.hardware.port_fading import FadingPorts, PortCount, count_of, port_grid
from channel_sim.limits import check_size
from channel_sim.propagation import ChannelSource
from channel_sim.settings import ArraySettings, ChannelSettings

__all__ = ["PortChannel", "Ports"]

_DEFAULT_PITCH = 0.25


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
    """

    gains: ComplexArray
    choice: PortChoice
    directions: FloatArray | None = None
    is_linear: ClassVar[bool] = True
    movable: ClassVar[bool] = False

    @property
    def users(self) -> int:
        """The number of users."""
        return len(self.gains)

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
        return self.table[:, self.choice.plain if ports is None else ports]

    def at_once(self, positions: FloatArray | None, ports: IntArray) -> ComplexArray:
        """As `at`, but without sampling the paths at the ports that are not in use."""
        if self.directions is None:
            return self.gains[:, ports]
        return PathChannel(self.gains, self.directions).at(self.choice.places[ports])

    def peak_gains(self, antennas: int) -> FloatArray:
        """For each user, the power of its N strongest ports together."""
        return np.asarray(np.sort(np.abs(self.table) ** 2, axis=1)[:, -antennas:].sum(axis=1))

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
        samples the paths of `channel.model`, which movable antennas would see.
    block_size, block_correlation
        The number of consecutive ports in a block, and the correlation of any two of them.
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
            source = scenario.from_paths(lambda p: PortChannel(p.gains, choice, p.directions))
            paths = getattr(source.at_round(1), "gains").shape[1]  # noqa: B009
            ports, subcarriers = len(choice.places), scenario.subcarriers
            check_size(scenario.users, paths, ports=ports, subcarriers=subcarriers)
            return source
        return self.fading(scenario, choice.places, 1, lambda t: PortChannel(t[:, 0], choice))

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
        array = scenario.array
        places = port_grid(self._count(array), array.region)
        return PortChoice(places, array.antennas, array.spacing, array.spacing_rule)

    def _placed(self, scenario: Scenario) -> ChannelSource:
        """A given table of ports, laid out on the grid that the settings describe."""
        choice = self._choice(scenario)

        def on_grid(channel: Channel) -> Channel:
            if not isinstance(original := original_of(channel), PortChannel):
                raise ValueError(
                    f"hardware.ports cannot lay out the ports of the given {name_of(channel)}. "
                    "Leave it out, so that the channel's own control places them"
                )
            table = original.table
            if table.shape[1] != len(choice.places):
                raise ValueError(
                    f"hardware.ports gives {len(choice.places)} ports, but the table has "
                    f"{table.shape[1]}"
                )
            placed = with_arrays(original, gains=table, choice=choice, directions=None)
            return viewed_like(channel, placed)

        return Derived(scenario.propagation, on_grid)
