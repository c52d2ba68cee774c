"""A whole kind of hardware in one file: behind a lens, each receiver chain takes one beam."""

from dataclasses import dataclass

import numpy as np

from channel_sim.controls import Choices
from channel_sim.fields.request import FileChannels
from channel_sim.fields.tables import read_table
from channel_sim.figures import Figure
from channel_sim.hardware.base import Hardware, Kind
from channel_sim.limits import check_count

_AXES = ("users", "beams", "antennas")


@dataclass(frozen=True, eq=False)
class LensChannel:
    """The channel h_u[i] = gains[u, beams_i, i]."""

    gains: np.ndarray
    movable = False

    @property
    def users(self):
        return len(self.gains)

    @property
    def controls(self):
        _, beams, antennas = self.gains.shape
        return {"beams": Choices(np.zeros(antennas), beams)}

    def at(self, positions, beams):
        return self.gains[:, beams, np.arange(len(beams))]


@dataclass(frozen=True)
class Lens(Hardware):
    beams: int = 3

    def source(self, scenario):
        if scenario.gives("beams"):
            return scenario.propagation
        layout = scenario.array.layouts.fixed_layout(scenario.array.antennas)
        aims = np.linspace(-1, 1, self.beams)

        def focused(paths):
            pattern = paths.gains[..., None] * np.exp(-((paths.directions[..., :1] - aims) ** 2))
            steering = np.exp(2j * np.pi * paths.directions @ layout.T)
            return LensChannel(pattern.transpose(0, 2, 1) @ steering)

        return scenario.from_paths(focused)

    def drawn_sizes(self, channel, array):
        return super().drawn_sizes(channel, array) | {"beams": self.beams}


def _check_size(size, beams):
    check_count("beams x antennas", beams * size.antennas, 100)


def _read(fields, name, request):
    gains, notes = read_table(fields, name, request, "beam_channels", _AXES, _check_size)
    return FileChannels.by_subcarrier(gains, notes=notes, build=lambda g, _: LensChannel(g))


def _figure(channel, plan):
    beams = plan.controls["beams"]
    caption = f"The beams that {plan.method} chose."
    return Figure("Beams", caption, {"beam": beams}, lambda axes: axes.plot(beams, **plan.dots))


KIND = Kind(
    title="Lens array",
    labels={"hardware.beams": "Beams $B$"},
    channel=LensChannel,
    controls=("beams",),
    indices=("beams",),
    limits={"beams": _check_size},
    figures={"beams": _figure},
    mark="beam_channels",
    read=_read,
    write=lambda channel: {"beam_channels": channel.gains},
    amplitudes=("beam_channels",),
    unnamed={"beam_channels": _AXES},
)
