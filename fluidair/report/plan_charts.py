"""Figures of where a plan puts the antennas and the beam, and of how the users fare."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import Rectangle

from channel_sim.arrays import FloatArray
from channel_sim.channels import peak_gains
from channel_sim.figures import decibels, draw_users
from channel_sim.geometry import Region
from fluidair.report.chart import Chart, Charts, label_of, whole_ticks
from fluidair.report.curves import plot_lines
from fluidair.report.stored import FirstPlan, first_runs, has_users, users_of
from fluidair.tables.results import Results
from ota_strategy.aggregation.columns import METRICS
from ota_strategy.problem import Problem

_PATTERN_POINTS, _ANGLE_POINTS = 241, 1801
_PATTERN_RANGE_DB, _ANGLE_RANGE_DB = 15, 35
_OF_USERS = {
    "participation": (
        "Who is left out",
        "Rounds aggregated (%)",
        "The share of the rounds in which each user's update was aggregated.",
    ),
    "energy": ("Transmit energy", label_of(METRICS["energy"]), "Each user's total over the run."),
}


def plan_charts(first: FirstPlan) -> Charts:
    """The figures of a plan's layout, beam and gains. The last two need its problem."""
    positions, problem, charts = first.plan.positions, first.problem, Charts()
    if positions is not None and first.region is not None:
        charts["layout"] = partial(_layout, first, positions, first.region)
    if positions is not None and problem is not None:
        make = _by_angle if np.ptp(positions, axis=0).min() < 1e-9 else _pattern
        charts["beam_pattern"] = partial(make, first, positions, problem)
    if problem is not None:
        charts["gains"] = partial(_gains, first, problem)
    return charts


def user_charts(results: Results) -> Charts:
    """The charts of each user's participation and energy, over the runs at the first setting."""
    runs = [run for run in first_runs(results) if has_users(results, run)]
    names = [*_OF_USERS] if results.rounds["energy"].any() else ["participation"]
    read = cache(lambda: pd.concat([users_of(results, run) for run in runs], ignore_index=True))
    return {name: partial(_by_user, results, read, name) for name in names if runs}


def _by_user(results: Results, read: Callable[[], pd.DataFrame], column: str) -> Chart:
    users, (title, y_label, caption) = read(), _OF_USERS[column]
    if np.isfinite(users["gain"]).all():
        by, x_label = "gain", "Users, ranked by channel strength (1: strongest)"
        caption += " Users are ranked by their channel at the start."
    else:
        by, x_label = column, f"Users, ranked by their {column} (1: most)"
        caption += " Users are ranked by this value, since some channels are not in problem.npz."
    ranks = users.groupby(["planner", "seed"])[by].rank(method="first", ascending=False)
    means = users.assign(rank=ranks.astype(int)).groupby(["planner", "rank"])[column].mean()
    data = means.loc[users["planner"].unique()].reset_index()

    def draw(axes: Axes, data: pd.DataFrame) -> None:
        plot_lines(axes, results, data, "rank", column)
        axes.set(xlabel=x_label, ylabel=y_label)
        whole_ticks(axes)

    caption += " Mean over the draws." * (users["seed"].nunique() > 1)
    return Chart(title, caption, data, draw, results.settings[0], "for want of a finished round")


def _layout(first: FirstPlan, positions: FloatArray, region: Region) -> Chart:
    x, y = positions.T

    def draw(axes: Axes, data: pd.DataFrame) -> None:
        axes.add_patch(Rectangle((0, 0), *region.size, fill=False, edgecolor="0.5", linewidth=0.8))
        axes.plot(data["x"], data["y"], **first.dots(markersize=5))
        axes.plot(*region.fixed_layout(len(data)).T, ".", color="0.5", ms=3, label="fixed array")
        axes.set(xlabel="$x$ (wavelengths)", ylabel="$y$ (wavelengths)")
        # A frame as thin as a line array's region would leave no room for the labels.
        axes.set_aspect("equal" if min(region.size) >= 0.2 * max(region.size) else "auto")
        if not region.size[1]:
            axes.set_yticks([0])

    caption = f"Where {first.name} first placed the antennas in their region."
    data = pd.DataFrame({"antenna": range(len(positions)), "x": x, "y": y})
    return Chart("Antenna layout", caption, data, draw)


def _pattern(first: FirstPlan, positions: FloatArray, problem: Problem) -> Chart:
    """The array's gain over both direction cosines."""
    cosines = np.linspace(-1, 1, _PATTERN_POINTS)
    along_x, along_y = (np.exp(2j * np.pi * np.outer(cosines, axis)) for axis in positions.T)
    pattern = decibels(np.abs((along_y * first.plan.beamformer.conj()) @ along_x.T) ** 2)
    x, y = np.meshgrid(cosines, cosines)
    grid = pd.DataFrame({"point": "grid", "cos_theta": x.ravel(), "sin_phi": y.ravel()})
    users = _strongest_paths(first, positions, problem)

    def draw(axes: Axes, data: pd.DataFrame) -> None:
        peak = 10 * np.log10(len(positions))
        image = axes.imshow(pattern, origin="lower", extent=(-1, 1, -1, 1), cmap="Blues")
        # Smoothing the gains is quicker than smoothing their colours.
        image.set_interpolation_stage("data")
        image.set_clim(peak - _PATTERN_RANGE_DB, peak)
        axes.figure.colorbar(image, ax=axes, label="Array gain (dB)", shrink=0.75)
        draw_users(axes, users[["cos_theta", "sin_phi"]].to_numpy(), first.is_selected)
        axes.set(xlabel="Direction cosine along $x$", ylabel="Direction cosine along $y$")
        axes.grid(False)

    caption = f"The array's gain by direction under {first.name}, and each user's strongest path."
    data = pd.concat([users, grid.assign(gain_db=pattern.ravel())]).round(4)
    return Chart("Beam pattern", caption + first.at_carrier, data, draw)


def _by_angle(first: FirstPlan, positions: FloatArray, problem: Problem) -> Chart:
    """A line array's gain against the angle from its axis."""
    axis, peak = int(np.ptp(positions, axis=0).argmax()), 10 * np.log10(len(positions))
    cosine, other = ("sin_phi", "cos_theta") if axis else ("cos_theta", "sin_phi")
    cosines = np.cos(np.linspace(0, np.pi, _ANGLE_POINTS))
    gains = _gains_towards(first, positions[:, [axis]], cosines[:, None])
    users = _strongest_paths(first, positions, problem).drop(columns=other)
    data = pd.concat([users, pd.DataFrame({"point": "grid", cosine: cosines, "gain_db": gains})])
    data["angle_deg"] = np.degrees(np.arccos(data[cosine].clip(-1, 1)))

    def draw(axes: Axes, data: pd.DataFrame) -> None:
        points = data[["angle_deg", "gain_db"]].to_numpy()
        axes.plot(*points[len(users) :].T, color=first.look["color"], label=first.look["label"])
        draw_users(axes, points[: len(users)], first.is_selected)
        axes.set(xlabel="Angle from the array's axis (degrees)", xlim=(0, 180))
        axes.set(xticks=range(0, 181, 30), ylabel="Array gain (dB)")
        axes.set_ylim(min(peak - _ANGLE_RANGE_DB, users["gain_db"].min() - 1), peak + 1)

    caption = f"The line array's gain under {first.name}, and each user's strongest path."
    return Chart("Beam pattern", caption + first.at_carrier, data.round(4), draw)


def _strongest_paths(first: FirstPlan, positions: FloatArray, problem: Problem) -> pd.DataFrame:
    """The direction of each user's strongest path, and the array's gain in it."""
    paths: Any = problem.channel
    strongest = paths.directions[np.arange(problem.users), np.abs(paths.gains).argmax(axis=1)]
    users = pd.DataFrame(strongest, columns=["cos_theta", "sin_phi"])
    users.insert(0, "point", np.where(first.is_selected, "selected", "left out"))
    return users.assign(gain_db=_gains_towards(first, positions, strongest))


def _gains_towards(first: FirstPlan, positions: FloatArray, directions: FloatArray) -> FloatArray:
    response = np.exp(2j * np.pi * directions @ positions.T) @ first.plan.beamformer.conj()
    return decibels(np.abs(response) ** 2)


def _gains(first: FirstPlan, problem: Problem) -> Chart:
    plan = first.plan
    precoded = problem.precoded(plan.beamformers, plan.positions)
    channels = precoded.channels_at(plan.positions, plan.controls)
    data = pd.DataFrame(
        {
            "user": range(problem.users),
            "selected": first.is_selected,
            "peak_gain_db": decibels(peak_gains(problem.channel, problem.antennas)),
            "gain_db": decibels(np.abs(channels @ plan.beamformer.conj()) ** 2),
        }
    )

    def draw(axes: Axes, data: pd.DataFrame) -> None:
        ends = [data["peak_gain_db"].min(), data["peak_gain_db"].max()]
        axes.plot(ends, ends, color="0.6", linewidth=0.7, label="limit")
        draw_users(axes, data[["peak_gain_db", "gain_db"]].to_numpy(), first.is_selected)
        axes.set(xlabel="Highest possible gain (dB)", ylabel="Gain under the plan (dB)")

    caption = f"What {first.name} gives each user, against the most that any plan could give it."
    return Chart("Users' gains", caption + first.at_carrier, data, draw)
