"""Figures that explain one plan."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import Rectangle

from channel_sim.arrays import FloatArray
from channel_sim.channels import peak_gains
from channel_sim.geometry import Region
from fluidair.report.chart import Chart, add_legend, decibels, make_square
from fluidair.report.convergence_chart import convergence_chart
from fluidair.report.style import look, plain
from ota_strategy.files.plan_file import load_plan
from ota_strategy.files.problem_file import holds_channel, load_problem
from ota_strategy.plan import Plan
from ota_strategy.problem import Problem
from server.storage.run_folder import RunFolder

_PATTERN_POINTS = 241
_PATTERN_FLOOR_DB = -15
_OF_A_BEAMFORMER = ("beam_pattern", "gains", "user_ports")


def plan_charts(run: RunFolder, planner: str) -> Iterator[Chart]:
    """The figures of the run's first plan."""
    first = min(run.plans.glob("round-*.json"), default=None)
    if first is None or planner == "ideal" or not run.problem.exists():
        return
    whole = load_plan(first)
    for chart in _charts(run, whole.at_carrier, planner):
        is_partial = len(whole.beamformers) > 1 and chart.name in _OF_A_BEAMFORMER
        yield replace(chart, caption=f"{chart.caption} At the carrier.") if is_partial else chart


def _charts(run: RunFolder, plan: Plan, planner: str) -> Iterator[Chart]:
    problem = load_problem(run.problem) if holds_channel(run.problem) else None
    if problem is not None and plan.positions is not None and problem.region is not None:
        yield _layout(plan.positions, problem.region, planner)
    # A stored plan counts all users, and a problem only those present in round 1.
    if problem is not None and problem.users != run.read_settings()["users"]:
        problem = None
    if plan.controls:
        from fluidair.report.hardware_charts import hardware_charts

        yield from hardware_charts(plan, problem, planner)
    if problem is not None:
        if plan.positions is not None:
            paths: Any = problem.channel
            strongest = paths.directions[
                np.arange(problem.users), np.abs(paths.gains).argmax(axis=1)
            ]
            yield _beam_pattern(plan, plan.positions, strongest, planner)
        yield _gains(plan, problem, planner)
    yield from convergence_chart(plan, planner)


def _layout(positions: FloatArray, region: Region, planner: str) -> Chart:
    data = pd.DataFrame(
        {"antenna": range(len(positions)), "x": positions[:, 0], "y": positions[:, 1]}
    )

    def draw(axes: Axes) -> None:
        make_square(axes)
        axes.add_patch(Rectangle((0, 0), *region.size, fill=False, edgecolor="0.5", linewidth=0.8))
        axes.plot(*region.fixed_layout(len(positions)).T, ".", color="0.6", label="fixed array")
        style = look(planner, linestyle="none", markersize=5)
        axes.plot(data["x"], data["y"], label=plain(planner), **style)
        axes.set(xlabel="$x$ (wavelengths)", ylabel="$y$ (wavelengths)", aspect="equal")
        if min(region.size) < 0.2 * max(region.size):
            # Otherwise the frame would be as thin as the region.
            axes.set_adjustable("datalim")
        add_legend(axes)

    caption = f"Where {planner} first placed the antennas in their region."
    return Chart("layout", "Antenna layout", caption, data, draw)


def _beam_pattern(plan: Plan, positions: FloatArray, strongest: FloatArray, planner: str) -> Chart:
    """The array's gain by direction, with the direction of each user's `strongest` path."""
    cosines = np.linspace(-1, 1, _PATTERN_POINTS)
    along_x, along_y = (np.exp(2j * np.pi * np.outer(cosines, axis)) for axis in positions.T)
    pattern = decibels(np.abs((along_y * plan.beamformer.conj()) @ along_x.T) ** 2)
    response = np.exp(2j * np.pi * strongest @ positions.T) @ plan.beamformer.conj()
    users = pd.DataFrame(
        {
            "point": np.where(_chosen(plan, len(strongest)), "selected", "left out"),
            "cos_theta": strongest[:, 0],
            "sin_phi": strongest[:, 1],
            "gain_db": decibels(np.abs(response) ** 2),
        }
    )
    x, y = np.meshgrid(cosines, cosines)
    grid = pd.DataFrame(
        {"point": "grid", "cos_theta": x.ravel(), "sin_phi": y.ravel(), "gain_db": pattern.ravel()}
    )

    def draw(axes: Axes) -> None:
        make_square(axes)
        peak = 10 * np.log10(len(positions))
        image = axes.imshow(pattern, origin="lower", extent=(-1, 1, -1, 1), cmap="Blues")
        # Smoothing the gains is quicker than smoothing their colours.
        image.set_interpolation_stage("data")
        image.set_clim(peak + _PATTERN_FLOOR_DB, peak)
        axes.figure.colorbar(image, ax=axes, label="Array gain (dB)", shrink=0.75)
        rest, chosen = (users[users["point"] == name] for name in ("left out", "selected"))
        axes.scatter(rest["cos_theta"], rest["sin_phi"], 9, "0.2", marker="x", label="left out")
        ring: dict[str, Any] = {"facecolor": "none", "edgecolor": "#D55E00", "clip_on": False}
        axes.scatter(chosen["cos_theta"], chosen["sin_phi"], 45, label="selected", **ring)
        axes.set(xlabel="Direction cosine along $x$", ylabel="Direction cosine along $y$")
        axes.grid(False)
        add_legend(axes)

    caption = f"The array's gain by direction under {planner}, and each user's strongest path."
    return Chart("beam_pattern", "Beam pattern", caption, pd.concat([users, grid]).round(4), draw)


def _gains(plan: Plan, problem: Problem, planner: str) -> Chart:
    channels = problem.channels_at(plan.positions, plan.controls)
    reached = np.abs(channels @ plan.beamformer.conj()) ** 2
    data = pd.DataFrame(
        {
            "user": range(problem.users),
            "selected": _chosen(plan, problem.users),
            "peak_gain_db": decibels(peak_gains(problem.channel, problem.antennas)),
            "gain_db": decibels(reached),
        }
    )

    def draw(axes: Axes) -> None:
        chosen, rest = data[data["selected"]], data[~data["selected"]]
        ends = [data["peak_gain_db"].min(), data["peak_gain_db"].max()]
        axes.plot(ends, ends, color="0.6", linewidth=0.7, label="limit")
        axes.plot(rest["peak_gain_db"], rest["gain_db"], "x", color="0.4", ms=3, label="left out")
        style = look(planner, linestyle="none")
        axes.plot(chosen["peak_gain_db"], chosen["gain_db"], label="selected", **style)
        axes.set(xlabel="Highest possible gain (dB)", ylabel="Gain under the plan (dB)")
        add_legend(axes)

    caption = f"What {planner} gives each user, against the most that any plan could give it."
    return Chart("gains", "Users' gains", caption, data, draw)


def _chosen(plan: Plan, users: int) -> "np.typing.NDArray[np.bool_]":
    return np.isin(np.arange(users), plan.selected)
