"""Grids of ports, and Rayleigh fading that is correlated between them."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal, get_args

import numpy as np

from channel_sim.arrays import ComplexArray, FloatArray
from channel_sim.channels import Channel
from channel_sim.geometry.spacing import Lengths
from channel_sim.hardware.base import PATH_KEYS, Derived, Hardware, Scenario
from channel_sim.hardware.copulas import COPULAS, MAX_DEPENDENCE, CopulaChannels
from channel_sim.limits import MAX_ELEMENTS, MAX_TABLE_ENTRIES, Size, check_count, check_range
from channel_sim.propagation import ChannelSource, RandomChannels
from channel_sim.settings import ArraySettings, ChannelSettings
from channel_sim.trial_streams import TrialSeed, leading_axes

PortCount = int | tuple[int, int]
PortModel = Literal["jakes", "block", "paths", "gumbel", "clayton"]

# The correlation of any two ports is met to within this.
_TOLERANCE = 1e-9
# Drawing takes time in proportion to ports x this number squared.
MAX_INDEPENDENT_PORTS = 1_500


@dataclass(frozen=True, kw_only=True)
class FadingPorts(Hardware):
    """The options that the server's and the users' ports share. `Ports` describes them."""

    model: PortModel = "jakes"
    block_size: int = 4
    block_correlation: float = 0.95
    dependence: float = 2.0

    def __post_init__(self) -> None:
        if self.model not in get_args(PortModel):
            raise ValueError(f"model must be {', '.join(get_args(PortModel))}; not {self.model!r}")
        least = COPULAS[self.model][1] if self.model in COPULAS else 0
        check_range("dependence", self.dependence, least, MAX_DEPENDENCE)
        check_count("block_size", self.block_size, MAX_ELEMENTS)
        check_range("block_correlation", self.block_correlation, 0, 1)

    def drawn_sizes(self, channel: ChannelSettings, array: ArraySettings) -> dict[str, int]:
        """The paths, if the ports sample them."""
        return super().drawn_sizes(channel, array) if self.model == "paths" else {}

    def ignored(self, scenario: Scenario) -> dict[str, str]:
        """The keys of the models that are not in use."""
        blocks = ("hardware.block_size", "hardware.block_correlation")
        if scenario.is_given:
            own = ("hardware.model", "hardware.dependence", *blocks)
            return dict.fromkeys(own, "the channel is given")
        found = dict.fromkeys(
            blocks if self.model != "block" else (), "hardware.model is not block"
        )
        if self.model not in COPULAS:
            found["hardware.dependence"] = "hardware.model is not gumbel or clayton"
        if self.model == "paths":
            return found
        reason = f"the ports fade by the model {self.model}. For paths, set hardware.model to paths"
        keys = PATH_KEYS[1:] if scenario.channel.model == "rayleigh" else PATH_KEYS
        return found | dict.fromkeys(keys, reason)

    def fading(
        self,
        scenario: Scenario,
        places: FloatArray,
        copies: int,
        build: Callable[[ComplexArray], Channel],
    ) -> ChannelSource:
        """The channels that `build` makes of independent draws, shape (..., users, copies, ports).

        Path loss, walking and fading over the rounds are those of the model `rayleigh`.
        """
        scenario.refuse(f"the model {self.model} has no directions", "channel.angle_error_deg")
        users, ports = scenario.users, len(places)
        shape = (*leading_axes(scenario.seed), users, copies)
        rayleigh = replace(scenario.channel, model="rayleigh")
        if self.model in COPULAS:
            draws = RandomChannels(rayleigh, users, copies * (1 + ports), scenario.seed)
            joined = CopulaChannels(draws, ports, self.model, self.dependence)
            return Derived(
                joined, lambda each: build(each.at(None).reshape(*shape, ports)), keeps_gains=True
            )
        blocks = np.arange(ports) // self.block_size
        factor = None if self.model == "block" else jakes_factor(places)
        sources = ports + int(blocks[-1]) + 1 if factor is None else len(factor)

        def correlated(channel: Channel) -> Channel:
            draws = channel.at(None).reshape(*shape, sources)
            if factor is not None:
                # One product is far quicker, but its last digits depend on the threads of BLAS.
                # Only trials are sure to have one thread.
                rows = draws.reshape(-1, sources) if isinstance(scenario.seed, TrialSeed) else draws
                return build(
                    (rows.real @ factor + 1j * (rows.imag @ factor)).reshape(*shape, ports)
                )
            shared, own = math.sqrt(self.block_correlation), math.sqrt(1 - self.block_correlation)
            return build(own * draws[..., :ports] + shared * draws[..., ports + blocks])

        independent = RandomChannels(rayleigh, users, copies * sources, scenario.seed)
        return Derived(independent, correlated, keeps_gains=True)


def count_of(ports: PortCount) -> int:
    """The number of ports, which may be given along x and y."""
    return ports if isinstance(ports, int) else math.prod(ports)


def check_ports(size: Size, ports: int) -> None:
    """Raise ValueError if so many ports, or the paths that they sample, are past a limit."""
    check_count("ports", ports, MAX_ELEMENTS)
    name = "users x ports" + " x paths" * (size.paths > 1)
    check_count(name, size.users * ports * size.paths, MAX_TABLE_ENTRIES)


def port_grid(count: PortCount, size: Lengths) -> FloatArray:
    """The places (ports, 2) of an even grid over a rectangle, column after column.

    `count` gives the ports along x and y. One number is split so that the pitches are most alike.
    """
    for each in np.atleast_1d(count):
        check_count("ports", int(each), MAX_ELEMENTS)
    counts = _most_even(count, size) if isinstance(count, int) else count
    check_count("ports", math.prod(counts), MAX_ELEMENTS)
    if any(side == 0 and ports > 1 for side, ports in zip(size, counts, strict=True)):
        raise ValueError(
            f"{counts[0]} x {counts[1]} ports do not fit on {size[0]:g} x {size[1]:g} wavelengths"
        )
    axes = (np.linspace(0, side, ports) for side, ports in zip(size, counts, strict=True))
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 2)


def _most_even(count: int, size: Lengths) -> tuple[int, int]:
    splits = [(across, count // across) for across in range(count, 0, -1) if count % across == 0]
    # The widest gap between neighbours is least where the two pitches are alike.
    return min(splits, key=lambda split: max(size[0] / split[0], size[1] / split[1]))


def jakes_factor(places: FloatArray) -> FloatArray:
    """A matrix F, shape (sources, ports), for which F^T F is the ports' correlation.

    Ports d wavelengths apart are correlated by J_0(2 pi d) if all lie on a line along an axis, and
    by sin(2 pi d) / (2 pi d) otherwise.
    """
    width, height = np.ptp(places, axis=0)
    independent = min(len(places), math.ceil(2 * width + 1) * math.ceil(2 * height + 1))
    if independent > MAX_INDEPENDENT_PORTS:
        raise ValueError(
            f"the model jakes takes at most {MAX_INDEPENDENT_PORTS:,} ports, or a region of so "
            f"many half-wavelength cells, not {independent:,}. Set hardware.model to paths or block"
        )
    return _pivoted_cholesky(places.tobytes())


@functools.lru_cache(maxsize=2)
def _pivoted_cholesky(places_as_bytes: bytes) -> FloatArray:
    """Its rank depends on the region alone, so time and memory grow linearly with the ports."""
    from scipy.special import j0

    places = np.frombuffer(places_as_bytes).reshape(-1, 2)
    is_line = not np.ptp(places, axis=0).all()
    rows, left = np.empty((64, len(places))), np.ones(len(places))
    rank = 0
    while left.max() > _TOLERANCE:
        # A grid has exact ties. Taking the first near-tie keeps rounding from changing the draw.
        pivot = np.argmax(left > 0.9 * left.max())
        distances = np.hypot(*(places - places[pivot]).T)
        correlations = j0(2 * np.pi * distances) if is_line else np.sinc(2 * distances)
        if rank == len(rows):
            rows = np.concatenate([rows, np.empty_like(rows)])
        rows[rank] = (correlations - rows[:rank, pivot] @ rows[:rank]) / math.sqrt(left[pivot])
        left -= rows[rank] ** 2
        rank += 1
    return rows[:rank].copy()
