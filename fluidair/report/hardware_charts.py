"""Figures of how a plan sets the hardware: its ports, pinches, phases and users' antennas."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import Rectangle

from channel_sim.arrays import FloatArray
from fluidair.report.chart import Chart, add_legend, decibels, make_square, whole_ticks
from fluidair.report.style import look, plain
from ota_strategy.plan import Plan
from ota_strategy.problem import Problem

_RING: dict[str, Any] = {"facecolor": "none", "edgecolor": "#D55E00", "clip_on": False, "zorder": 3}
_CROSS: dict[str, Any] = {"color": "0.2", "marker": "x", "clip_on": False, "zorder": 3}


def hardware_charts(plan: Plan, problem: Problem | None, planner: str) -> Iterator[Chart]:
    """A figure for each of the plan's controls. Without its problem, only the values are drawn."""
    for number, (name, value) in enumerate(plan.controls.items(), start=1):
        if problem is not None and value.size:
            yield _BY_CONTROL[name](plan, problem.channel, planner)
        elif value.size:
            yield _values(f"control_{number}", name, value, planner)


def _ports(plan: Plan, channel: Any, planner: str) -> Chart:
    places, ports = channel.choice.places, plan.controls["ports"]
    # The mean is taken in dB, so that the strongest user does not hide the others.
    gains = np.nanmean(decibels(np.abs(channel.table[plan.selected]) ** 2), axis=0)
    data = pd.DataFrame({"port": range(len(places)), "x": places[:, 0], "y": places[:, 1]})
    data = data.assign(mean_gain_db=gains, chosen=data["port"].isin(ports))
    gain_label, (xs, ys) = "Selected users' mean gain (dB)", map(np.unique, places.T)

    def draw_line(axes: Axes) -> None:
        # Ports that keep no spacing may come from a file that gives them no places.
        along = ("x" if len(ys) == 1 else "y") if any(channel.choice.spacing) else "port"
        line, chosen = data.sort_values(along), data[data["chosen"]]
        axes.plot(line[along], line["mean_gain_db"], ".-", color="0.5", ms=2, label="ports")
        axes.scatter(chosen[along], chosen["mean_gain_db"], 45, label="chosen", **_RING)
        place = "Port" if along == "port" else f"${along}$ (wavelengths)"
        axes.set(xlabel=place, ylabel=gain_label)
        add_legend(axes)

    def draw_plane(axes: Axes) -> None:
        make_square(axes)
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
        add_legend(axes)

    caption = f"The ports that {planner} first chose, over the selected users' gain at every port."
    return Chart(
        "ports", "Ports", caption, data, draw_line if 1 in (len(xs), len(ys)) else draw_plane
    )


def _user_ports(plan: Plan, channel: Any, planner: str) -> Chart:
    ports, is_selected = plan.controls["user_ports"], _selected(plan, channel)
    gains = decibels(np.abs(channel.gains @ plan.beamformer.conj()) ** 2)
    users, options = np.meshgrid(*map(range, gains.shape), indexing="ij")
    data = pd.DataFrame({"user": users.ravel(), "port": options.ravel(), "gain_db": gains.ravel()})
    data = data.assign(
        chosen=(options == ports[:, None]).ravel(), selected=is_selected[data["user"]]
    )

    def draw(axes: Axes) -> None:
        image = axes.imshow(
            gains.T, origin="lower", aspect="auto", cmap="Blues", interpolation="none"
        )
        axes.figure.colorbar(image, ax=axes, label="Gain under the beamformer (dB)")
        _draw_users(axes, np.column_stack([users[:, 0], ports]), is_selected)
        axes.set(xlabel="User", ylabel="Port")
        whole_ticks(axes)
        axes.yaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
        axes.grid(False)
        add_legend(axes)

    caption = f"The port that {planner} first gave each user, over the gain at each of its ports."
    return Chart("user_ports", "Users' ports", caption, data, draw)


def _user_positions(plan: Plan, channel: Any, planner: str) -> Chart:
    places, is_selected = plan.controls["user_positions"], _selected(plan, channel)
    data = pd.DataFrame({"user": range(len(places)), "x": places[:, 0], "y": places[:, 1]})

    def draw(axes: Axes) -> None:
        make_square(axes)
        axes.add_patch(Rectangle((0, 0), *channel.user_region, fill=False, edgecolor="0.5", lw=0.8))
        _draw_users(axes, places, is_selected)
        axes.set(xlabel="$x$ (wavelengths)", ylabel="$y$ (wavelengths)")
        axes.set_aspect("equal", adjustable="datalim")
        add_legend(axes)

    caption = f"Where {planner} first placed each user's antenna, in that user's own region."
    return Chart(
        "user_positions", "Users' antennas", caption, data.assign(selected=is_selected), draw
    )


def _phases(plan: Plan, channel: Any, planner: str) -> Chart:
    degrees = np.degrees(plan.controls["phases"]) % 360
    data = pd.DataFrame({"element": range(len(degrees)), "phase_deg": degrees})

    def draw(axes: Axes) -> None:
        style = look(planner, linestyle="none", clip_on=False, markersize=3)
        axes.plot(data["element"], degrees, **style)
        axes.set(
            xlabel="Element", ylabel="Phase (degrees)", ylim=(0, 360), yticks=range(0, 361, 90)
        )
        whole_ticks(axes)

    caption = f"The phase that {planner} first gave each element of the surface."
    return Chart("phases", "The surface's phases", caption, data, draw)


def _pinches(plan: Plan, channel: Any, planner: str) -> Chart:
    along, guides = plan.controls["pinch_positions"], channel.guides
    pinches = np.column_stack([along.ravel(), np.repeat(guides.offsets, guides.pinches)])
    floor, is_selected = channel.places[:, :2], _selected(plan, channel)
    points = [*["pinch"] * len(pinches), *np.where(is_selected, "selected", "left out")]
    x, y = np.vstack([pinches, floor]).T

    def draw(axes: Axes) -> None:
        axes.hlines(guides.offsets, 0, guides.length, "0.6", linewidth=1.5, label="guide")
        style = look(planner, linestyle="none", marker="D", markersize=4, zorder=4)
        axes.plot(*pinches.T, label="pinch", **style | {"markerfacecolor": style["color"]})
        _draw_users(axes, floor, is_selected)
        axes.set(xlabel="$x$, from the feeds (m)", ylabel="$y$ (m)")
        axes.set_aspect("equal", adjustable="datalim")
        axes.grid(False)
        add_legend(axes)

    caption = f"The room from above: its users, and where {planner} first pinched the guides."
    data = pd.DataFrame({"point": points, "x": x, "y": y})
    return Chart("pinches", "Pinches and users", caption, data, draw)


def _values(stem: str, name: str, value: FloatArray, planner: str) -> Chart:
    data = pd.DataFrame({"entry": range(value.size), "value": value.ravel()})

    def draw(axes: Axes) -> None:
        axes.plot(data["entry"], data["value"], **look(planner, linestyle="none"))
        axes.set(xlabel="Entry", ylabel=plain(name))
        whole_ticks(axes)

    return Chart(stem, f"The control {name}", f"How {planner} first set {name}.", data, draw)


def _selected(plan: Plan, channel: Any) -> Any:
    return np.isin(np.arange(channel.users), plan.selected)


def _draw_users(axes: Axes, points: FloatArray, is_selected: Any) -> None:
    x, y = points.T
    axes.scatter(x[is_selected], y[is_selected], 18, label="selected", **_RING)
    if not is_selected.all():
        axes.scatter(x[~is_selected], y[~is_selected], 9, label="left out", **_CROSS)


_BY_CONTROL: dict[str, Callable[[Plan, Any, str], Chart]] = {
    "ports": _ports,
    "user_ports": _user_ports,
    "user_positions": _user_positions,
    "phases": _phases,
    "pinch_positions": _pinches,
}
