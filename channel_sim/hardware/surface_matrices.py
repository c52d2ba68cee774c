"""The channel of an RIS as three matrices, and the files that hold them."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from channel_sim.arrays import ComplexArray, FloatArray, IntArray
from channel_sim.channels import Candidates, Channel, Controls, Waves
from channel_sim.controls import Phases
from channel_sim.copies import with_arrays
from channel_sim.fields.array import Variables, complex_arrays, wholes
from channel_sim.fields.axes import arranged, check_limits, count, in_words
from channel_sim.fields.matrices import STACKED, only_choice, sizes_of
from channel_sim.fields.request import FileChannels, Request
from channel_sim.fields.values import finite, whole_number
from channel_sim.limits import (
    MAX_ELEMENTS,
    MAX_STEERING_ENTRIES,
    MAX_TABLE_ENTRIES,
    Size,
    check_band,
    check_count,
)

# Without `phase_bits`, a table of candidates has the phases of so many bits.
_TABLE_BITS = 6
# The fields of a problem file that hold d, a and B, and their axes.
MATRICES = {
    "channels": ("users", "antennas"),
    "surface_channels": ("users", "elements"),
    "surface_link": ("elements", "antennas"),
}


@dataclass(frozen=True, eq=False)
class SurfaceChannel:
    """The channel h_u = d_u + sum_m a_um exp(j theta_m) B_m.

    Attributes
    ----------
    gains : complex, shape (users, antennas + elements)
        Each user's direct amplitudes d_u, followed by its amplitudes a_u to the elements.
    link : complex, shape (elements, antennas)
        The amplitudes B from the elements to the server, which neither fade nor are estimated.
    phase_bits : int or None
        If given, each phase is a multiple of 2 pi / 2^bits.
    """

    gains: ComplexArray
    link: ComplexArray
    phase_bits: int | None = None
    is_linear: ClassVar[bool] = True
    movable: ClassVar[bool] = False

    @classmethod
    def of(
        cls,
        direct: ComplexArray,
        to_surface: ComplexArray,
        link: ComplexArray,
        phase_bits: int | None = None,
    ) -> Self:
        """The channel of the three matrices d, a and B."""
        return cls(np.hstack([direct, to_surface]), link, phase_bits)

    @property
    def users(self) -> int:
        """The number of users."""
        return len(self.gains)

    @property
    def direct(self) -> ComplexArray:
        """d, shape (users, antennas)."""
        return self.gains[:, : self.link.shape[1]]

    @property
    def to_surface(self) -> ComplexArray:
        """a, shape (users, elements)."""
        return self.gains[:, self.link.shape[1] :]

    @cached_property
    def controls(self) -> dict[str, Phases]:
        """The control `phases`, shape (elements,). An empty array stands for no surface."""
        return {"phases": Phases(len(self.link), self.phase_bits, optional=True)}

    def at(self, positions: FloatArray | None, phases: FloatArray | float = 0.0) -> ComplexArray:
        """The channels (users, antennas) under these phases."""
        if np.size(phases) == 0:
            return self.direct
        return np.asarray(self.direct + (self.to_surface * np.exp(1j * phases)) @ self.link)

    def peak_gains(self, antennas: int) -> FloatArray:
        """For each user, the gain if the direct and all reflected signals added up in phase."""
        sizes, norms = np.abs(self.to_surface), np.linalg.norm(self.link, axis=1)
        # The second limit is Cauchy and Schwarz's, since the elements cannot all lie along q.
        reflected = np.minimum(
            sizes @ norms, np.linalg.norm(sizes, axis=1) * np.linalg.norm(self.link, 2)
        )
        return np.asarray((np.linalg.norm(self.direct, axis=1) + reflected) ** 2)

    def of_users(self, users: IntArray) -> Channel:
        """The channel of the users with these indices, in that order."""
        return with_arrays(self, gains=self.gains[users])

    def waves(self, setting: Controls) -> Waves:
        """Each element's signal, which turns once for a change of 2 pi."""
        gains = self.to_surface * np.exp(1j * setting["phases"])
        return Waves("phases", gains[..., None], np.full((1, 1, 1, 1), 1 / math.tau), self.link)

    def candidates(self, setting: Controls, element: int, rng: np.random.Generator) -> Candidates:
        """Evenly spaced phases, for one element."""
        levels, arriving = 2 ** (self.phase_bits or _TABLE_BITS), self.to_surface[:, element]
        phases = np.arange(levels) * (math.tau / levels)
        table = np.outer(arriving, np.exp(1j * phases)).astype(np.complex64)
        present = arriving * np.exp(1j * setting["phases"][element])
        return Candidates(phases[:, None], table, present, self.link[element], None)


def check_elements(size: Size, elements: int) -> None:
    """Raise ValueError if an RIS with so many elements is past a limit."""
    users, _, antennas, subcarriers = size
    check_count("elements", elements, MAX_ELEMENTS)
    check_count("elements x (users + antennas)", elements * (users + antennas), MAX_TABLE_ENTRIES)
    check_band(subcarriers, users * (elements + antennas), "users x (elements + antennas)")


def read_matrices(fields: Variables, name: str, request: Request) -> FileChannels:
    """Three matrices, or two if there is no direct link, under any names and either way round."""
    names = _matrix_names(fields, request)
    roles = dict([*MATRICES.items()][-len(names) :])
    choice = only_choice(fields, names, request, roles, "users,elements,antennas")
    sizes = sizes_of(choice)
    size, elements = check_limits(sizes, request), count(sizes, "elements")
    check_elements(size, elements)
    shape = (*(count(sizes, axis) for axis in STACKED), size.users, size.antennas + elements)
    check_count("the entries of all draws and rounds", math.prod(shape), MAX_STEERING_ENTRIES)
    *direct, to_surface, links = (
        arranged(finite(fields, key, complex), reading, (*STACKED, *axes))
        for (key, reading), axes in zip(choice, roles.values(), strict=True)
    )
    gains = np.zeros(shape, complex)
    gains[..., : size.antennas] = direct[0] if direct else 0
    gains[..., size.antennas :] = to_surface
    links = np.broadcast_to(links, shape[:3] + links.shape[3:])
    bits = whole_number(fields, "phase_bits") if "phase_bits" in fields else None
    notes = tuple(
        f"{key} is read as {role}, {in_words(reading)}"
        for (key, reading), (role, axes) in zip(choice, roles.items(), strict=True)
        if (key, tuple(reading)) != (role, axes)
    )
    notes += ("no matrix is conjugated",) * bool(notes)
    notes += () if direct else ("there is no direct link",)

    def on_subcarrier(gains: ComplexArray, links: ComplexArray) -> FileChannels:
        def build(each: ComplexArray, number: int) -> Channel:
            return SurfaceChannel(each, links[divmod(number, links.shape[1])].copy(), bits)

        return FileChannels(gains, notes=notes, build=build)

    return FileChannels.joined(list(map(on_subcarrier, gains, links)))


def _matrix_names(fields: Variables, request: Request) -> list[str]:
    """The variables that have the roles of d, a and B, or of a and B."""
    named, found = [role for role in MATRICES if role in fields], complex_arrays(fields)
    has_roles = "=" in (request.variable or "")
    if has_roles or request.variable is None:
        if named == [*MATRICES] or (has_roles and named == [*MATRICES][1:]):
            return named
        if len(found) == 3 or (len(found) == 2 and _has_no_direct_link(fields, found)):
            return named if len(named) == len(found) else found
    raise ValueError(
        f"a surface has three complex matrices: give {request.spelling.variable} as "
        f"{','.join(f'{role}=NAME' for role in MATRICES)}, for the links from users to the "
        "server, from users to the surface, and from the surface to the server. Leave out the "
        "first if there is no direct link"
    )


def _has_no_direct_link(fields: Variables, links: list[str]) -> bool:
    """Whether nothing beside these two arrays may be one: real, unreadable, or a single number."""
    lengths = {length for key in links for length in fields[key].shape}
    rank = min(2, *(len(fields[key].long_axes) for key in links))
    return "channels" not in fields and not any(
        held.fault
        or held.dtype.kind == "c"
        or (len(held.long_axes) == rank and {*held.long_axes} <= lengths)
        for key, held in wholes(fields).items()
        if key not in links
    )


def matrix_fields(channel: SurfaceChannel) -> dict[str, Any]:
    """The fields of a problem file."""
    fields = dict(zip(MATRICES, (channel.direct, channel.to_surface, channel.link), strict=True))
    return fields | ({} if channel.phase_bits is None else {"phase_bits": channel.phase_bits})
