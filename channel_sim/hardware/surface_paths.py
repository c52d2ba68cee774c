"""An RIS whose links to the server are made of paths, so that the server's antennas can move."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, cast

import numpy as np

from channel_sim.arrays import ComplexArray, FloatArray, IntArray
from channel_sim.channels import Candidates, Channel, Controls, FieldResponse, PathChannel, Waves
from channel_sim.channels.structure import POSITIONS
from channel_sim.controls import Phases
from channel_sim.copies import with_arrays
from channel_sim.fields.array import Variables, array_named
from channel_sim.fields.axes import check_limits
from channel_sim.fields.paths import users_counted
from channel_sim.fields.request import FileChannels, Request
from channel_sim.fields.values import direction_cosines, numbers, whole_number
from channel_sim.hardware.base import Scenario
from channel_sim.hardware.surface_matrices import SurfaceChannel, check_elements
from channel_sim.limits import MAX_PATHS, MAX_TABLE_ENTRIES, check_count, check_size
from channel_sim.propagation import Band, ChannelSource, RandomChannels
from channel_sim.propagation.angles import angles_of, directions, spread_angles
from channel_sim.propagation.wideband import subcarriers_of
from channel_sim.streams import random_stream

PATH_MARK, _LAYOUT = "surface_path_gains", "antenna_positions"


@dataclass(frozen=True, eq=False)
class SurfacePathChannel:
    """A `SurfaceChannel` whose d and B depend on the antennas' positions p_i:

        d_u[i] = sum_l beta_ul exp(j 2 pi d_ul . p_i),   B_m[i] = sum_k b_mk exp(j 2 pi c_k . p_i).

    Attributes
    ----------
    gains : complex, shape (users, paths + elements)
        Each user's direct amplitudes beta_ul, followed by its amplitudes a_u to the elements.
    directions : shape (users, paths, 2)
        The direction cosines d_ul of the direct paths.
    link_gains, link_directions : complex, shape (elements, link paths); and shape (link paths, 2)
        b_mk and c_k, of the paths from the RIS to the server. They neither fade nor are estimated.
    phase_bits : int or None
        If given, each phase is a multiple of 2 pi / 2^bits.
    layout : shape (antennas, 2), or None
        Where the antennas stand, if they do not move.
    """

    gains: ComplexArray
    directions: FloatArray
    link_gains: ComplexArray
    link_directions: FloatArray
    phase_bits: int | None = None
    layout: FloatArray | None = None
    is_linear: ClassVar[bool] = True

    @property
    def users(self) -> int:
        """The number of users."""
        return len(self.gains)

    @property
    def movable(self) -> bool:
        """Whether plans choose the antennas' positions."""
        return self.layout is None

    @property
    def direct(self) -> PathChannel:
        """The direct links."""
        return PathChannel(self.gains[:, : self.directions.shape[1]], self.directions)

    @property
    def to_surface(self) -> ComplexArray:
        """a, shape (users, elements)."""
        return self.gains[:, self.directions.shape[1] :]

    @cached_property
    def controls(self) -> dict[str, Phases]:
        """The control `phases`, shape (elements,). An empty array stands for no surface."""
        return {"phases": Phases(len(self.link_gains), self.phase_bits, optional=True)}

    def at(self, positions: FloatArray | None, phases: FloatArray | float = 0.0) -> ComplexArray:
        """The channels (users, antennas) at these positions, under these phases."""
        return self.held_at(positions).at(None, phases)

    def held_at(self, positions: FloatArray | None) -> SurfaceChannel:
        """The matrices d, a and B at these positions, or at the `layout` if there is one."""
        return self._matrices(positions) if self.movable else self._at_layout

    def peak_gains(self, antennas: int) -> FloatArray:
        """For each user, the gain if all its paths added up in phase at every antenna."""
        if not self.movable:
            return self._at_layout.peak_gains(antennas)
        reflected = np.abs(self.to_surface) @ np.abs(self.link_gains).sum(axis=1)
        return np.asarray(antennas * (np.abs(self.direct.gains).sum(axis=1) + reflected) ** 2)

    def of_users(self, users: IntArray) -> Channel:
        """The channel of the users with these indices, in that order."""
        return with_arrays(self, gains=self.gains[users], directions=self.directions[users])

    def waves(self, setting: Controls) -> Waves:
        """Each element's signal, while the antennas stay."""
        return self.held_at(setting.get(POSITIONS)).waves(setting)

    def candidates(self, setting: Controls, element: int, rng: np.random.Generator) -> Candidates:
        """Evenly spaced phases, for one element."""
        return self.held_at(setting.get(POSITIONS)).candidates(setting, element, rng)

    def field_response_at(self, setting: Controls) -> FieldResponse:
        """The direct and the reflected paths that the antennas see, while the phases stay."""
        if not np.size(phases := setting["phases"]):
            return FieldResponse(self.direct.gains, self.directions)
        reflected = (self.to_surface * np.exp(1j * phases)) @ self.link_gains
        shared = np.broadcast_to(self.link_directions, (*reflected.shape, 2))
        return FieldResponse(
            np.hstack([self.direct.gains, reflected]), np.hstack([self.directions, shared])
        )

    @cached_property
    def _at_layout(self) -> SurfaceChannel:
        return self._matrices(self.layout)

    def _matrices(self, positions: FloatArray | None) -> SurfaceChannel:
        direct = self.direct.at(positions)
        assert positions is not None
        steering = np.exp(2j * np.pi * (self.link_directions @ positions.T))
        return SurfaceChannel.of(
            direct, self.to_surface, self.link_gains @ steering, self.phase_bits
        )


class DrawnPaths:
    """The channels of `rayleigh`, with paths of `channel.model` in place of their d and B.

    `direct_links(round)` gives each user's mean power on a direct entry, and its bearing. The
    elements form a square half-wavelength grid, which each path leaves in a random direction.
    """

    def __init__(
        self,
        rayleigh: ChannelSource,
        direct_links: Callable[[int], tuple[FloatArray, FloatArray]],
        scenario: Scenario,
        layout: FloatArray | None,
    ) -> None:
        settings, rng = scenario.channel, random_stream(scenario.seed, "paths of the surface")
        if settings.model == "rayleigh":
            raise ValueError("hardware.model is paths, but channel.model rayleigh has none")
        self.changes, self.angle_model = settings.changes, settings.directions
        self._rayleigh, self._direct_links, self._layout = rayleigh, direct_links, layout
        # The seed's own streams draw `rayleigh`, so the paths take seeds that derive from it.
        self._seed, link_seed = rng.integers(2**63, size=2).tolist()
        lossless = replace(settings, path_loss_db=0, path_loss_exponent=0, speed_m=0)
        self._direct = RandomChannels(lossless, scenario.users, 1, self._seed)
        link = cast(PathChannel, RandomChannels(lossless, 1, 1, link_seed).at_round(1))
        elements = len(cast(SurfaceChannel, rayleigh.at_round(1)).link)
        check_count("elements x paths", elements * link.gains.size, MAX_TABLE_ENTRIES)
        places = np.column_stack(np.divmod(np.arange(elements), math.isqrt(elements - 1) + 1)) / 2
        angles = spread_angles(self.angle_model, *rng.random((2, link.gains.size)))
        leaving = directions(*angles, self.angle_model)
        self._link = link.gains * np.exp(2j * np.pi * places @ leaving.T), link.directions[0]

    def at_round(self, round_number: int) -> Channel:
        """All users' channels in a round, counted from 1."""
        sources = self._direct, self._rayleigh
        return self._joined(round_number, *(each.at_round(round_number) for each in sources))

    def subcarriers(self, round_number: int, band: Band) -> list[Channel]:
        """The channel of a round on each subcarrier. The link to the server is the same on all."""
        direct = self._direct.subcarriers(round_number, replace(band, seed=self._seed))
        pairs = zip(direct, subcarriers_of(self._rayleigh, round_number, band), strict=True)
        return [self._joined(round_number, *pair) for pair in pairs]

    def _joined(self, round_number: int, direct: Any, rayleigh: Any) -> Channel:
        (powers, bearings), cosines = self._direct_links(round_number), direct.directions
        if (turns := bearings - self._direct_links(1)[1]).any():
            theta, phi = angles_of(cosines, self.angle_model)
            cosines = directions(theta + turns[:, None], phi, self.angle_model)
        gains = np.hstack([np.sqrt(powers)[:, None] * direct.gains, rayleigh.to_surface])
        return SurfacePathChannel(gains, cosines, *self._link, rayleigh.phase_bits, self._layout)


def path_fields(channel: SurfacePathChannel) -> dict[str, Any]:
    """The fields of a problem file, besides those of the antennas' region."""
    fields = {
        "direct_path_gains": channel.direct.gains,
        "directions": channel.directions,
        "surface_channels": channel.to_surface,
        PATH_MARK: channel.link_gains,
        "surface_directions": channel.link_directions,
        "phase_bits": channel.phase_bits,
        _LAYOUT: channel.layout,
    }
    return {name: value for name, value in fields.items() if value is not None}


def has_free_antennas(fields: Variables) -> bool:
    """Whether a file with the `path_fields` leaves the antennas' positions to the plan."""
    return _LAYOUT not in fields


def read_path_fields(fields: Variables, name: str, request: Request) -> FileChannels:
    """The channel of a file with the `path_fields`."""
    if request.axes is not None:
        raise ValueError(f"the axes of {PATH_MARK} are fixed: leave out {request.spelling.axes}")
    held, link_paths = array_named(fields, "direct_path_gains"), _rows(fields, "surface_directions")
    users = users_counted(fields, held) or next(iter(held.shape), 1) or 1
    size = check_limits({"users": users, "paths": max(held.size // users, 1)}, request)
    elements = max(array_named(fields, "surface_channels").size // users, 1)
    check_elements(size, elements)
    check_count("the paths in surface_directions", link_paths, MAX_PATHS)
    direct = numbers(fields, "direct_path_gains", complex, users=users, paths=None)
    to_surface = numbers(fields, "surface_channels", complex, users=users, elements=None)
    paths = {
        "directions": direction_cosines(
            fields, "directions", users=users, paths=direct.shape[1], axes=2
        ),
        "link_gains": numbers(fields, PATH_MARK, complex, elements=elements, paths=link_paths),
        "link_directions": direction_cosines(
            fields, "surface_directions", paths=link_paths, axes=2
        ),
    }
    bits, layout = whole_number(fields, "phase_bits") if "phase_bits" in fields else None, None
    if not has_free_antennas(fields):
        antennas = check_size(users, size.paths, _rows(fields, _LAYOUT)).antennas
        if request.antennas not in (None, antennas):
            option = request.spelling.antennas
            raise ValueError(f"{_LAYOUT} has {antennas} antennas: set {option} so")
        layout = numbers(fields, _LAYOUT, antennas=antennas, axes=2)
    return FileChannels(
        np.hstack([direct, to_surface])[None, None],
        build=lambda gains, _: SurfacePathChannel(gains, **paths, phase_bits=bits, layout=layout),
    )


def _rows(fields: Variables, name: str) -> int:
    return max(array_named(fields, name).size // 2, 1)
