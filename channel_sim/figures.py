"""How a kind of hardware draws a plan. It is handed Matplotlib's axes, and imports none of it."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from channel_sim.arrays import ComplexArray, FloatArray
from channel_sim.channels import Controls

RING: dict[str, Any] = {"facecolor": "none", "edgecolor": "#D55E00", "clip_on": False, "zorder": 3}
_CROSS: dict[str, Any] = {"color": "0.2", "marker": "x", "clip_on": False, "zorder": 3}


class ShownPlan(NamedTuple):
    """A plan with the beamformer at the carrier, and the name and marker style of its method."""

    controls: Controls
    beamformer: ComplexArray
    is_selected: NDArray[np.bool_]
    method: str
    dots: dict[str, Any]


class Figure(NamedTuple):
    """A figure that is not drawn yet.

    Attributes
    ----------
    columns, draw
        The table of its CSV file, and the function that draws on the axes.
    has_whole_x
        Whether the x axis counts something, so that its ticks are whole numbers.
    shows_beamformer
        Whether it depends on the beamformer, so that on a wide band it is that at the carrier.
    """

    title: str
    caption: str
    columns: Mapping[str, Any]
    draw: Callable[[Any], None]
    has_whole_x: bool = False
    shows_beamformer: bool = False


def decibels(power: FloatArray) -> FloatArray:
    """Power gains in dB. A gain of zero becomes NaN, which is not drawn."""
    return np.asarray(10 * np.log10(np.where(power > 0, power, np.nan)))


def draw_users(axes: Any, points: FloatArray, is_selected: NDArray[np.bool_]) -> None:
    """Mark the users at these points, as selected or left out."""
    x, y = points.T
    axes.scatter(x[is_selected], y[is_selected], 18, label="selected", **RING)
    if not is_selected.all():
        axes.scatter(x[~is_selected], y[~is_selected], 9, label="left out", **_CROSS)
