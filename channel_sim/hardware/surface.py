"""A reflecting surface of M elements, each with a phase, between the users and a fixed array."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from channel_sim.arrays import ComplexArray, FloatArray, IntArray
from channel_sim.channels import Candidates, Channel, Controls, Waves
from channel_sim.channels.derived import name_of, original_of, viewed_like
from channel_sim.controls import Phases
from channel_sim.controls.ranges import MAX_PHASE_BITS
from channel_sim.copies import with_arrays
from channel_sim.fields.array import Variables, complex_arrays, wholes
from channel_sim.fields.axes import arranged, check_limits, count, in_words
from channel_sim.fields.matrices import STACKED, only_choice, sizes_of
from channel_sim.fields.request import FileChannels, Request
from channel_sim.fields.values import finite, whole_number
from channel_sim.figures import Figure, ShownPlan
from channel_sim.hardware.base import (
    LOSS_KEYS,
    PATH_KEYS,
    SPEED_OF_LIGHT,
    Derived,
    Hardware,
    Kind,
    Scenario,
)
from channel_sim.limits import (
    MAX_ELEMENTS,
    MAX_STEERING_ENTRIES,
    MAX_TABLE_ENTRIES,
    Size,
    check_band,
    check_count,
    check_range,
)
from channel_sim.propagation import ChannelSource
from channel_sim.propagation.fading import GaussMarkov
from channel_sim.propagation.mobility import walked_in_box
from channel_sim.propagation.wideband import Band, Echoes
from channel_sim.settings import ArraySettings, ChannelSettings
from channel_sim.streams import complex_normal, random_stream
from channel_sim.trial_streams import drawn_by_user

__all__ = ["Surface", "SurfaceChannel"]

# The setting of Liu, Yuan and Zhang (arXiv 2011.10282). Places are in metres.
_SERVER, _SURFACE = np.array([-50.0, 0, 10]), np.array([0.0, 0, 10])
_LOW, _HIGH = np.array([-20.0, -10]), np.array([0.0, 10])
_FAR = 120.0
_ANTENNA_GAIN, _EXPONENT, _ELEMENT_AREA = 10**0.5, 3.76, 0.01
# Without `phase_bits`, a table of candidates has the phases of so many bits.
_TABLE_BITS = 6
# The fields of a problem file that hold d, a and B, and their axes.
_MATRICES = {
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


@dataclass(frozen=True)
class Surface(Hardware):
    """The hardware `surface`, in the setting of Liu, Yuan and Zhang (arXiv 2011.10282).

    The server stands at (-50, 0, 10) m, the surface at (0, 0, 10), and the users on the ground in
    [-20, 0] x [-10, 10]. Every link has Rayleigh fading.

    Parameters
    ----------
    elements
        The number of elements, M.
    phase_bits
        If given, each phase is a multiple of 2 pi / 2^bits.
    far_share
        The share of the users that stand 120 m further along x.
    carrier_ghz
        The carrier frequency.
    element_gain_db
        A factor on each element's power, whatever their number. The authors' program has M^2
        here, and the default is its value at their 40 elements, 20 log10(40) = 32.04 dB.
    """

    elements: int = 40
    phase_bits: int | None = None
    far_share: float = 0.0
    carrier_ghz: float = 0.915
    element_gain_db: float = 20 * math.log10(40)
    array_keys: ClassVar[tuple[str, ...]] = ()

    def __post_init__(self) -> None:
        check_count("elements", self.elements, MAX_ELEMENTS)
        check_range("phase_bits", self.phase_bits, 1, MAX_PHASE_BITS)
        check_range("far_share", self.far_share, 0, 1)
        check_range("carrier_ghz", self.carrier_ghz, 0.001, 1000)
        check_range("element_gain_db", self.element_gain_db, -100, 100)

    def mean_powers(self, places: FloatArray) -> tuple[FloatArray, FloatArray]:
        """For users at `places` (users, 3): the mean power of a direct and of a reflected entry."""

        def spreading(start: FloatArray, end: FloatArray) -> FloatArray:
            wavelength = SPEED_OF_LIGHT / (self.carrier_ghz * 1e9)
            return np.asarray(wavelength / (4 * math.pi * np.linalg.norm(start - end, axis=-1)))

        # Rounded like this, a gain of 20 log10(M) dB is the factor M to the last bit.
        amplitude = float(f"{10 ** (self.element_gain_db / 20):.12g}")
        aperture = (_ANTENNA_GAIN * amplitude) ** 2 * _ELEMENT_AREA / (4 * math.pi)
        reflected = aperture * (spreading(places, _SURFACE) * spreading(_SURFACE, _SERVER)) ** 2
        return _ANTENNA_GAIN * spreading(places, _SERVER) ** _EXPONENT, reflected

    def source(self, scenario: Scenario) -> ChannelSource:
        """The channels of each round."""
        scenario.refuse("the server's array is fixed", "array.max_travel")
        scenario.refuse("its links have no directions", "channel.angle_error_deg")
        if scenario.gives("phases"):
            return _with_bits(scenario.propagation, self.phase_bits)
        if scenario.is_given:
            raise ValueError("the given channel lacks the links to and from a surface")
        return _Drawn(self, scenario)

    def drawn_sizes(self, channel: ChannelSettings, array: ArraySettings) -> dict[str, int]:
        """The elements."""
        return {"elements": self.elements}

    def ignored(self, scenario: Scenario) -> dict[str, str]:
        """The keys of the path model, or those of the setting if the channel is given."""
        if scenario.is_given:
            own = ("elements", "far_share", "carrier_ghz", "element_gain_db")
            return {f"hardware.{option}": "the channel is given" for option in own}
        return dict.fromkeys((*PATH_KEYS, *LOSS_KEYS), "the surface has a setting of its own")


def _with_bits(source: ChannelSource, bits: int | None) -> ChannelSource:
    if bits is None:
        return source

    def rounded(channel: Channel) -> Channel:
        if not isinstance(original := original_of(channel), SurfaceChannel):
            raise ValueError(
                f"hardware.phase_bits cannot act on the given {name_of(channel)}. Give its "
                "control the bits, as in Phases(count, bits)"
            )
        return viewed_like(channel, with_arrays(original, phase_bits=bits))

    return Derived(source, rounded)


class _Drawn:
    def __init__(self, surface: Surface, scenario: Scenario) -> None:
        users, antennas, seed = scenario.users, scenario.array.antennas, scenario.seed
        self.changes = scenario.channel.changes
        self._surface, self._speed = surface, scenario.channel.speed_m
        self._link = complex_normal(random_stream(seed, "surface"), surface.elements, antennas)

        def drawn(rng: np.random.Generator, *axes: int) -> tuple[FloatArray, ComplexArray]:
            return rng.random((*axes, 3)), complex_normal(rng, *axes, sum(self._link.shape))

        draws, fading = drawn_by_user(seed, "channel", users, drawn)
        self._starts, self._headings = _LOW + draws[:, :2] * (_HIGH - _LOW), math.tau * draws[:, 2]
        # The far users are spread evenly, so that adding users leaves the others as they were.
        self._is_far = np.diff(np.floor(np.arange(users + 1) * surface.far_share + 1e-9)) > 0
        self._fading = GaussMarkov(fading, scenario.channel.correlation, seed)
        self._echoes = Echoes(scenario.channel.correlation, seed)

    def at_round(self, round_number: int) -> Channel:
        gains = self._sizes(round_number) * self._fading.at_round(round_number)
        return SurfaceChannel(gains, self._link, self._surface.phase_bits)

    def subcarriers(self, round_number: int, band: Band) -> list[Channel]:
        fading = self._echoes.across(self._fading.at_round(round_number), round_number, band)
        bits, band_gains = self._surface.phase_bits, self._sizes(round_number) * fading
        return [SurfaceChannel(gains, self._link, bits) for gains in band_gains]

    def _sizes(self, round_number: int) -> FloatArray:
        walked = self._speed * (round_number - 1)
        x, y = walked_in_box(self._starts, self._headings, walked, _LOW, _HIGH).T
        powers = self._surface.mean_powers(np.column_stack([x + _FAR * self._is_far, y, 0 * x]))
        return np.repeat(np.sqrt(powers).T, self._link.shape[::-1], axis=1)


def _check_size(size: Size, elements: int) -> None:
    users, _, antennas, subcarriers = size
    check_count("elements", elements, MAX_ELEMENTS)
    check_count("elements x (users + antennas)", elements * (users + antennas), MAX_TABLE_ENTRIES)
    check_band(subcarriers, users * (elements + antennas), "users x (elements + antennas)")


def _read(fields: Variables, name: str, request: Request) -> FileChannels:
    """Three matrices, or two if there is no direct link, under any names and either way round."""
    names = _matrix_names(fields, request)
    roles = dict([*_MATRICES.items()][-len(names) :])
    choice = only_choice(fields, names, request, roles, "users,elements,antennas")
    sizes = sizes_of(choice)
    size, elements = check_limits(sizes, request), count(sizes, "elements")
    _check_size(size, elements)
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
    named, found = [role for role in _MATRICES if role in fields], complex_arrays(fields)
    has_roles = "=" in (request.variable or "")
    if has_roles or request.variable is None:
        if named == [*_MATRICES] or (has_roles and named == [*_MATRICES][1:]):
            return named
        if len(found) == 3 or (len(found) == 2 and _has_no_direct_link(fields, found)):
            return named if len(named) == len(found) else found
    raise ValueError(
        f"a surface has three complex matrices: give {request.spelling.variable} as "
        f"{','.join(f'{role}=NAME' for role in _MATRICES)}, for the links from users to the "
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


def _fields(channel: SurfaceChannel) -> dict[str, Any]:
    fields = dict(zip(_MATRICES, (channel.direct, channel.to_surface, channel.link), strict=True))
    return fields | ({} if channel.phase_bits is None else {"phase_bits": channel.phase_bits})


def _figure(channel: SurfaceChannel, plan: ShownPlan) -> Figure:
    degrees = np.degrees(plan.controls["phases"]) % 360

    def draw(axes: Any) -> None:
        axes.plot(degrees, **plan.dots, clip_on=False, markersize=3)
        axes.set(
            xlabel="RIS element", ylabel="Phase (degrees)", ylim=(0, 360), yticks=range(0, 361, 90)
        )

    caption = f"The phase that {plan.method} first gave each element of the RIS."
    columns = {"element": range(len(degrees)), "phase_deg": degrees}
    return Figure("Phases of the RIS", caption, columns, draw, has_whole_x=True)


KIND = Kind(
    title="RIS",
    labels={"hardware.elements": "RIS elements $M$", "hardware.phase_bits": "Bits per phase"},
    channel=SurfaceChannel,
    controls=("phases",),
    limits={"elements": _check_size},
    figures={"phases": _figure},
    mark="surface_link",
    read=_read,
    write=_fields,
    amplitudes=tuple(_MATRICES),
    unnamed=_MATRICES,
)
