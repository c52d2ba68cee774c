"""A reflecting surface of M elements, each with a phase, between the users and the server."""

import math
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from channel_sim.arrays import ComplexArray, FloatArray
from channel_sim.channels import Channel, is_movable
from channel_sim.channels.derived import name_of, original_of, viewed_like
from channel_sim.controls.ranges import MAX_PHASE_BITS
from channel_sim.copies import with_arrays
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
from channel_sim.hardware.surface_matrices import (
    MATRICES,
    SurfaceChannel,
    check_elements,
    matrix_fields,
    read_matrices,
)
from channel_sim.hardware.surface_paths import (
    PATH_MARK,
    DrawnPaths,
    SurfacePathChannel,
    has_free_antennas,
    path_fields,
    read_path_fields,
)
from channel_sim.limits import (
    MAX_ELEMENTS,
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

__all__ = ["Surface", "SurfaceChannel", "SurfacePathChannel"]

# The setting of Liu, Yuan and Zhang (arXiv 2011.10282). Places are in metres.
_SERVER, _SURFACE = np.array([-50.0, 0, 10]), np.array([0.0, 0, 10])
_LOW, _HIGH = np.array([-20.0, -10]), np.array([0.0, 10])
_FAR = 120.0
_ANTENNA_GAIN, _EXPONENT, _ELEMENT_AREA = 10**0.5, 3.76, 0.01


@dataclass(frozen=True)
class Surface(Hardware):
    """The hardware `surface`, in the setting of Liu, Yuan and Zhang (arXiv 2011.10282).

    The server stands at (-50, 0, 10) m, the surface at (0, 0, 10), and the users on the ground in
    [-20, 0] x [-10, 10].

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
    model
        Under `rayleigh`, every entry of every link fades by itself. Under `paths`, the links that
        end at the server are made of the paths of `channel.model`, with the same mean powers.
    movable
        Whether plans also choose the antennas' positions, which needs the model `paths`.
    """

    elements: int = 40
    phase_bits: int | None = None
    far_share: float = 0.0
    carrier_ghz: float = 0.915
    element_gain_db: float = 20 * math.log10(40)
    model: Literal["rayleigh", "paths"] = "rayleigh"
    movable: bool = False  # type: ignore[misc]

    def __post_init__(self) -> None:
        if self.model not in ("rayleigh", "paths"):
            raise ValueError(f"model must be rayleigh or paths, not {self.model!r}")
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
        if not self.movable:
            scenario.refuse("the server's array is fixed", "array.max_travel")
        if scenario.gives("phases"):
            return self._given(scenario)
        if scenario.is_given:
            raise ValueError("the given channel lacks the links to and from a surface")
        if self.model == "paths":
            drawn = _Drawn(self, scenario)
            return DrawnPaths(drawn, drawn.direct_links, scenario, self._layout(scenario))
        if self.movable:
            raise ValueError(
                "hardware.movable needs links that depend on the antennas' positions: set "
                "hardware.model to paths"
            )
        scenario.refuse("its links have no directions", "channel.angle_error_deg")
        return _Drawn(self, scenario)

    def drawn_sizes(self, channel: ChannelSettings, array: ArraySettings) -> dict[str, int]:
        """The elements, and any paths."""
        paths = super().drawn_sizes(channel, array) if self.model == "paths" else {}
        return paths | {"elements": self.elements}

    def ignored(self, scenario: Scenario) -> dict[str, str]:
        """The keys of the path model, or those of the setting if the channel is given."""
        if scenario.is_given:
            own = ("elements", "far_share", "carrier_ghz", "element_gain_db", "model")
            found = {f"hardware.{option}": "the channel is given" for option in own}
            first = scenario.propagation.at_round(1)
            is_placed_here = is_movable(first) or self.movable
        else:
            is_placed_here = self.model == "paths"
            keys = LOSS_KEYS if is_placed_here else (*PATH_KEYS, *LOSS_KEYS)
            found = dict.fromkeys(keys, "the surface has a setting of its own")
        if not is_placed_here:
            found["array.region"] = "this channel does not depend on the antennas' positions"
        return found

    def _layout(self, scenario: Scenario) -> FloatArray | None:
        array = scenario.array
        return None if self.movable else array.layouts.fixed_layout(array.antennas)

    def _given(self, scenario: Scenario) -> ChannelSource:
        """A given channel with these bits. If it is made of paths, its antennas move or not."""
        first = scenario.propagation.at_round(1)
        original = original_of(first)
        changes: dict[str, Any] = {"phase_bits": self.phase_bits} if self.phase_bits else {}
        if changes and not isinstance(original, SurfaceChannel | SurfacePathChannel):
            raise ValueError(
                f"hardware.phase_bits cannot act on the given {name_of(first)}. Give its "
                "control the bits, as in Phases(count, bits)"
            )
        if not isinstance(original, SurfacePathChannel):
            scenario.refuse("its links have no directions", "channel.angle_error_deg")
            if self.movable and not is_movable(first):
                raise ValueError(
                    f"hardware.movable cannot act on the given {name_of(first)}, which does not "
                    "depend on the antennas' positions"
                )
        elif original.movable != self.movable:
            changes["layout"] = self._layout(scenario)

        def changed(channel: Channel) -> Channel:
            return viewed_like(channel, with_arrays(original_of(channel), **changes))

        source = scenario.propagation
        return Derived(source, changed, keeps_gains=True) if changes else source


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

    def direct_links(self, round_number: int) -> tuple[FloatArray, FloatArray]:
        """Each user's mean power on a direct entry, and its bearing as the server sees it."""
        places = self._places(round_number)
        along, across, _ = (places - _SERVER).T
        return self._surface.mean_powers(places)[0], np.arctan2(across, along)

    def _places(self, round_number: int) -> FloatArray:
        walked = self._speed * (round_number - 1)
        x, y = walked_in_box(self._starts, self._headings, walked, _LOW, _HIGH).T
        return np.column_stack([x + _FAR * self._is_far, y, 0 * x])

    def _sizes(self, round_number: int) -> FloatArray:
        powers = self._surface.mean_powers(self._places(round_number))
        return np.repeat(np.sqrt(powers).T, self._link.shape[::-1], axis=1)


def _figure(channel: Channel, plan: ShownPlan) -> Figure:
    degrees = np.degrees(plan.controls["phases"]) % 360

    def draw(axes: Any) -> None:
        axes.plot(degrees, **plan.dots, clip_on=False, markersize=3)
        axes.set(
            xlabel="RIS element", ylabel="Phase (degrees)", ylim=(0, 360), yticks=range(0, 361, 90)
        )

    caption = f"The phase that {plan.method} first gave each element of the RIS."
    columns = {"element": range(len(degrees)), "phase_deg": degrees}
    return Figure("Phases of the RIS", caption, columns, draw, has_whole_x=True)


_OF_MATRICES = Kind(
    title="RIS",
    labels={"hardware.elements": "RIS elements $M$", "hardware.phase_bits": "Bits per phase"},
    channel=SurfaceChannel,
    controls=("phases",),
    limits={"elements": check_elements},
    figures={"phases": _figure},
    mark="surface_link",
    read=read_matrices,
    write=matrix_fields,
    amplitudes=tuple(MATRICES),
    unnamed=MATRICES,
)
_OF_PATHS = replace(
    _OF_MATRICES,
    channel=SurfacePathChannel,
    mark=PATH_MARK,
    read=read_path_fields,
    write=path_fields,
    amplitudes=("direct_path_gains", "surface_channels", PATH_MARK),
    unnamed={},
    moves=has_free_antennas,
)
KIND = replace(_OF_MATRICES, variants=(_OF_PATHS,))
