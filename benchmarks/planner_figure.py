"""The figure of the planners' quality against their time."""

from collections.abc import Sequence
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fluidair.report.style import RC, looks_of
from fluidair.tables.words import PLANNERS

# They do not choose users by r, and would squeeze the rest together.
_LEFT_OUT = ("dc", "select_all")
_EFFORTS = "PDD, effort 1 to 5"
# Labels stand above their points, but for these.
_OFFSETS = {_EFFORTS: (0, -11), "PDD alone": (0, -11), "FPA": (11, -3)}
_PANELS = {False: "Fixed array", True: "Movable antennas"}


def save_figure(rows: Sequence[tuple[str, str, bool, float, float]], path: Path) -> None:
    """Each row is a solve: planner, family, whether antennas move, r over the best, seconds."""
    solves = pd.DataFrame(rows, columns=["planner", "family", "movable", "ratio", "seconds"])
    solves.to_csv(path.with_suffix(".csv"), index=False)
    logs = np.log(solves.set_index(["movable", "planner"])[["ratio", "seconds"]])
    means = np.exp(logs.groupby(["movable", "planner"]).mean()).reset_index()
    panels = means[~means["planner"].isin(_LEFT_OUT)].groupby("movable")
    with matplotlib.rc_context(RC):
        figure = Figure(figsize=(3.55 * len(panels), 2.9), layout="constrained")
        for axes, (movable, points) in zip(
            figure.subplots(1, len(panels), squeeze=False)[0], panels, strict=True
        ):
            _draw(axes, points)
            axes.set_title(_PANELS[bool(movable)], fontsize=9)
        figure.savefig(path)


def _draw(axes: Axes, points: pd.DataFrame) -> None:
    efforts = points["planner"].str.fullmatch(r"pdd@\d")
    names = {name: PLANNERS.get(name, name) for name in points["planner"].str.partition("@")[0]}
    line, looks = points[efforts], looks_of({"pdd": "PDD"} | names)
    axes.plot(line["seconds"], line["ratio"], **looks["pdd"])
    labels = [(_EFFORTS, *line.iloc[len(line) // 2][["ratio", "seconds"]])] if len(line) else []
    for planner, ratio, seconds in points[~efforts][["planner", "ratio", "seconds"]].to_numpy():
        name, _, variant = planner.partition("@")
        axes.plot(seconds, ratio, **looks[name] | {"linestyle": "none", "markerfacecolor": None})
        labels.append((f"{names[name]} {variant}".strip(), ratio, seconds))
    for text, ratio, seconds in labels:
        offset = _OFFSETS.get(text, (0, 5))
        axes.annotate(
            text, (seconds, ratio), offset, textcoords="offset points", ha="center", size=8
        )
    axes.set(xscale="log", yscale="log", xlabel="Processor time (s)", ylabel="$r$ over the best")
    axes.margins(0.14)
    ticks = [tick for tick in (1, 1.2, 1.5, 2, 3, 4, 6) if tick < axes.get_ylim()[1]]
    axes.set_yticks(ticks, [f"{tick:g}" for tick in ticks])
    axes.tick_params(axis="y", which="minor", left=False, labelleft=False)
