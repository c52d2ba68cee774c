"""Figures of how a plan sets the hardware: its ports, pinches, phases and users' antennas."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import Rectangle

from channel_sim.arrays import FloatArray
from fluidair.report.chart import Chart, Charts, decibels, whole_ticks
from fluidair.report.stored import FirstPlan
from fluidair.report.style import plain

_RING: dict[str, Any] = {"facecolor": "none", "edgecolor": "#D55E00", "clip_on": False, "zorder": 3}
_CROSS: dict[str, Any] = {"color": "0.2", "marker": "x", "clip_on": False, "zorder": 3}


def hardware_charts(first: FirstPlan) -> Charts:
    """A figure for each of the plan's controls. Without its problem, only the values are drawn."""
    charts = Charts()
    for number, (name, value) in enumerate(first.plan.controls.items(), start=1):
        if first.problem is not None and value.size:
            figure, make = _BY_CONTROL[name]
            charts[figure] = partial(make, first, first.problem.channel)
        elif value.size:
            charts[f"control_{number}"] = partial(_values, first, name)
    return charts


def _ports(first: FirstPlan, channel: Any) -> Chart:
    places, ports = channel.choice.places, first.plan.controls["ports"]
    # The mean is taken in dB, so that the strongest user does not hide the others.
    gains = np.nanmean(decibels(np.abs(channel.table[first.plan.selected]) ** 2), axis=0)
    data = pd.DataFrame({"port": range(len(places)), "x": places[:, 0], "y": places[:, 1]})
    data = data.assign(mean_gain_db=gains, chosen=data["port"].isin(ports))
    gain_label, (xs, ys) = "Selected users' mean gain (dB)", map(np.unique, places.T)

    def draw_line(axes: Axes, data: pd.DataFrame) -> None:
        # Ports that keep no spacing may come from a file that gives them no places.
        along = ("x" if len(ys) == 1 else "y") if any(channel.choice.spacing) else "port"
        line, chosen = data.sort_values(along), data[data["chosen"]]
        axes.plot(line[along], line["mean_gain_db"], ".-", color="0.5", ms=2, label="ports")
        axes.scatter(chosen[along], chosen["mean_gain_db"], 45, label="chosen", **_RING)
        place = "Port" if along == "port" else f"${along}$ (wavelengths)"
        axes.set(xlabel=place, ylabel=gain_label)

    def draw_plane(axes: Axes, data: pd.DataFrame) -> None:
        if len(xs) * len(ys) == len(places) and not data.duplicated(["x", "y"]).any():
            grid = data.pivot(index="y", columns="x", values="mean_gain_db")
            image: Any = axes.pcolormesh(xs, ys, grid, cmap="Blues", rasterized=True)
        else:
            image = axes.scatter(data["x"], data["y"], 14, gains, cmap="Blues")
        axes.figure.colorbar(image, ax=axes, label=gain_label, shrink=0.75)
        axes.scatter(
            places[ports, 0], places[ports, 1], 45, label="chosen ports", linewidth=1.3, **_RING
        )
        axes.set(xlabel="$x$ (wavelengths)", ylabel="$y$ (wavelengths)", aspect="equal")
        axes.grid(False)

    caption = (
        f"The ports that {first.name} first chose, over the selected users' gain at every port."
    )
    return Chart("Ports", caption, data, draw_line if 1 in (len(xs), len(ys)) else draw_plane)


def _user_ports(first: FirstPlan, channel: Any) -> Chart:
    ports, is_selected = first.plan.controls["user_ports"], first.is_selected
    gains = decibels(np.abs(channel.gains @ first.plan.beamformer.conj()) ** 2)
    users, options = np.meshgrid(*map(range, gains.shape), indexing="ij")
    data = pd.DataFrame({"user": users.ravel(), "port": options.ravel(), "gain_db": gains.ravel()})
    data = data.assign(
        chosen=(options == ports[:, None]).ravel(), selected=is_selected[data["user"]]
    )

    def draw(axes: Axes, data: pd.DataFrame) -> None:
        image = axes.imshow(
            gains.T, origin="lower", aspect="auto", cmap="Blues", interpolation="none"
        )
        axes.figure.colorbar(image, ax=axes, label="Gain under the beamformer (dB)")
        draw_users(axes, np.column_stack([users[:, 0], ports]), is_selected)
        axes.set(xlabel="User", ylabel="Port")
        whole_ticks(axes)
        axes.yaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
        axes.grid(False)

    caption = (
        f"The port that {first.name} first gave each user, over the gain at each of its ports."
    )
    return Chart("Users' ports", caption + first.at_carrier, data, draw)


def _user_positions(first: FirstPlan, channel: Any) -> Chart:
    places, is_selected = first.plan.controls["user_positions"], first.is_selected
    data = pd.DataFrame({"user": range(len(places)), "x": places[:, 0], "y": places[:, 1]})

    def draw(axes: Axes, data: pd.DataFrame) -> None:
        axes.add_patch(Rectangle((0, 0), *channel.user_region, fill=False, edgecolor="0.5", lw=0.8))
        draw_users(axes, places, is_selected)
        axes.set(xlabel="$x$ (wavelengths)", ylabel="$y$ (wavelengths)")
        axes.set_aspect("equal", adjustable="datalim")

    caption = f"Where {first.name} first placed each user's antenna, in that user's own region."
    return Chart("Users' antennas", caption, data.assign(selected=is_selected), draw)


def _phases(first: FirstPlan, channel: Any) -> Chart:
    degrees = np.degrees(first.plan.controls["phases"]) % 360
    data = pd.DataFrame({"element": range(len(degrees)), "phase_deg": degrees})

    def draw(axes: Axes, data: pd.DataFrame) -> None:
        style = first.dots(clip_on=False, markersize=3)
        axes.plot(data["element"], degrees, **style)
        axes.set(
            xlabel="RIS element", ylabel="Phase (degrees)", ylim=(0, 360), yticks=range(0, 361, 90)
        )
        whole_ticks(axes)

    caption = f"The phase that {first.name} first gave each element of the RIS."
    return Chart("Phases of the RIS", caption, data, draw)


def _pinches(first: FirstPlan, channel: Any) -> Chart:
    along, guides = first.plan.controls["pinch_positions"], channel.guides
    pinches = np.column_stack([along.ravel(), np.repeat(guides.offsets, guides.pinches)])
    floor, is_selected = channel.places[:, :2], first.is_selected
    points = [*["pinch"] * len(pinches), *np.where(is_selected, "selected", "left out")]
    x, y = np.vstack([pinches, floor]).T

    def draw(axes: Axes, data: pd.DataFrame) -> None:
        axes.hlines(guides.offsets, 0, guides.length, "0.6", linewidth=1.5, label="waveguide")
        style = first.dots(marker="D", markerfacecolor=None, zorder=4, label="pinch")
        axes.plot(*pinches.T, **style)
        draw_users(axes, floor, is_selected)
        axes.set(xlabel="$x$, from the feeds (m)", ylabel="$y$ (m)")
        axes.set_aspect("equal", adjustable="datalim")
        axes.grid(False)

    caption = (
        f"The room from above: its users, and where {first.name} first pinched the waveguides."
    )
    data = pd.DataFrame({"point": points, "x": x, "y": y})
    return Chart("Pinches and users", caption, data, draw)


def _values(first: FirstPlan, name: str) -> Chart:
    value = first.plan.controls[name]
    data = pd.DataFrame({"entry": range(value.size), "value": value.ravel()})

    def draw(axes: Axes, data: pd.DataFrame) -> None:
        axes.plot(data["entry"], data["value"], **first.dots())
        axes.set(xlabel="Entry", ylabel=plain(name))
        whole_ticks(axes)

    return Chart(f"The control {name}", f"How {first.name} first set {name}.", data, draw)


def draw_users(axes: Axes, points: FloatArray, is_selected: Any) -> None:
    """Mark the users at these points, as selected or left out."""
    x, y = points.T
    axes.scatter(x[is_selected], y[is_selected], 18, label="selected", **_RING)
    if not is_selected.all():
        axes.scatter(x[~is_selected], y[~is_selected], 9, label="left out", **_CROSS)


# Each built-in control's figure, and the function that makes its chart.
_BY_CONTROL: dict[str, tuple[str, Callable[[FirstPlan, Any], Chart]]] = {
    "ports": ("ports", _ports),
    "user_ports": ("user_ports", _user_ports),
    "user_positions": ("user_positions", _user_positions),
    "phases": ("phases", _phases),
    "pinch_positions": ("pinches", _pinches),
}
