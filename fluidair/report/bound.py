"""The convergence bound in a report: a chart if the loss's constants are known, or a footnote."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from client.settings import SIZED_SPLITS, DataSettings
from configs.keys import FlatSettings, nested
from fluidair.report.chart import Chart, Charts, whole_ticks
from fluidair.report.curves import lines_of
from fluidair.tables.folder import COUNTED, Entry
from fluidair.tables.results import Results
from fluidair.tables.words import method_names
from ota_strategy.files.plan_file import load_plan
from ota_strategy.objective.convergence import (
    LARGEST_CONTRACTING_OBJECTIVE,
    LeastSquares,
    convergence_bound,
    least_squares_constants,
)
from server.storage.run_folder import RunFolder

# The settings for which the bound is proved, and the one data set whose constants are known.
_ASSUMED: dict[str, tuple[object, ...]] = {
    "data.name": ("least_squares",),
    "model.name": ("linear", "softmax"),
    "transmission.name": ("inversion",),
    "training.loss": (None, "mse"),
    "training.optimizer": ("sgd",),
    "training.momentum": (0,),
    "training.batch_size": (None,),
    "training.local_steps": (1,),
    "training.local_epochs": (None, 1),
    "training.weight_decay": (0,),
    "training.schedule": (None,),
    "data.split": SIZED_SPLITS,
    "channel.gain_error": (0,),
    "channel.angle_error_deg": (0,),
    "channel.phase_error_deg": (0,),
    "channel.distortion": (0,),
    "channel.downlink_snr_db": (None,),
    "attack.name": (None,),
    "interference.name": (None, "jammer"),
}
# Losses come from single-precision outputs, so a gap below this share of the least loss is noise.
_RESOLUTION = 1e-7


class _NotCoveredError(ValueError):
    """The run breaks an assumption of the bound."""


def about_the_bound(results: Results) -> tuple[Charts, list[str]]:
    """The chart `gap`, for runs on `least_squares`, and footnotes on the methods that it lacks.

    For any other runs there is one footnote, on the reference's values of r.
    """
    names, setting, tables, reasons = method_names(results), results.settings[0], [], []
    for method, name in names.items():
        line, folders = results.line_of(method, setting), results.folders(method, setting)
        if not folders or folders[0].read_settings()["data.name"] != "least_squares":
            continue
        runs = [run for run in results.lines[line].runs if run.status in COUNTED]
        try:
            draws = pd.concat(_gaps(results, line, run) for run in runs)
        except _NotCoveredError as reason:
            reasons.append(f"The convergence bound is not drawn for {name}: {reason}.")
            continue
        tables.append(draws.groupby("round", as_index=False).mean().assign(planner=method))
    if tables:
        return {"gap": partial(_chart, results, pd.concat(tables, ignore_index=True))}, reasons
    rounds = results.rounds[results.rounds["line"] == results.line_of(results.reference, setting)]
    return {}, reasons or _footnote(rounds["objective"], names[results.reference])


def _footnote(objectives: "pd.Series[float]", planner: str) -> list[str]:
    """A footnote that says whether the convergence bound contracts for these values of r."""
    largest, limit = objectives.max(), LARGEST_CONTRACTING_OBJECTIVE
    if not largest > 0:
        return []
    if largest >= limit:
        return [
            f"The convergence bound is vacuous here, so it is not plotted: it contracts only where "
            f"r < 1/(2α₂) ≤ {limit}, and under {planner} r reaches {largest:.4g}. "  # noqa: RUF001
            "The preset convex shows it where it holds."
        ]
    return [
        f"Under {planner} r stays at or below {largest:.3g}, so the convergence bound contracts "
        f"for a strongly convex loss with α₂ < {1 / (2 * largest):.3g}, and is vacuous for any "
        "other. This loss's constants are unknown, so it is not plotted."
    ]


def _gaps(results: Results, line: int, entry: Entry) -> pd.DataFrame:
    run, rounds = RunFolder(results.path / entry.path), results.rounds
    settings = run.read_settings()
    metrics = rounds[(rounds["line"] == line) & (rounds["seed"] == entry.seed)]
    for key, allowed in _ASSUMED.items():
        if settings.get(key, allowed[0]) not in allowed:
            raise _NotCoveredError(
                f"it needs {key}: {'null' if allowed[0] is None else allowed[0]}"
            )
    if any(len(load_plan(file).beamformers) > 1 for file in run.plans.glob("round-0001.json")):
        raise _NotCoveredError("it needs a channel of one subcarrier")
    if entry.summary.get("lost_users"):
        raise _NotCoveredError("it needs every user in every round")
    if len(metrics) < 2 or metrics["train_loss"].isna().iloc[0]:
        raise _NotCoveredError("it needs the training loss from round 0 on")
    loss, smoothness = _constants(settings), 1 / settings["training.learning_rate"]
    if smoothness < loss.smoothness:
        raise _NotCoveredError(
            f"it needs a learning rate of at most 1/L = {1 / loss.smoothness:.3g}"
        )
    gaps, objectives = metrics["train_loss"] - loss.least_loss, metrics["objective"].iloc[1:]
    # A loss that is L-smooth is so for any larger L too.
    bound = convergence_bound(
        objectives,
        initial_gap=gaps.iloc[0],
        strong_convexity=loss.strong_convexity,
        smoothness=smoothness,
        alpha1=loss.alpha1,
        alpha2=loss.alpha2,
    )
    if bound.vacuous:
        raise _NotCoveredError(
            f"it contracts only where r < {1 / (2 * loss.alpha2):.3g}, "
            f"and r reaches {objectives.max():.3g}"
        )
    if entry.status == "diverged":
        raise _NotCoveredError("a run diverged")
    resolution = _RESOLUTION * loss.least_loss
    return metrics[["round"]].assign(gap=gaps, bound=bound.gaps, resolution=resolution)


def _constants(settings: FlatSettings) -> LeastSquares:
    """The constants of the loss on the very samples that the users train on."""
    # These are imported here because no other report needs the data.
    from client.datasets import least_squares
    from client.partitions import partition
    from client.partitions.validation import held_back

    data, everything = DataSettings(**nested(settings)["data"]), least_squares.read(True, None)
    parts = partition(everything, data, settings["users"], settings["seed"])
    holdings = held_back(parts, settings["evaluation.validation"], settings["seed"]).users
    inputs = (everything.inputs.astype(float) - data.mean) / data.std
    inputs = np.column_stack([inputs, np.ones(len(inputs))])
    try:
        return least_squares_constants(
            [(inputs[rows], everything.labels[rows]) for rows in holdings]
        )
    except ValueError as error:
        raise _NotCoveredError(str(error)) from error


def _chart(results: Results, means: pd.DataFrame) -> Chart:
    def draw(axes: Axes, data: pd.DataFrame) -> None:
        for rounds, look in lines_of(results, data):
            measured = rounds[rounds["gap"] > means["resolution"][rounds.index]]
            look["linestyle"], name = "-", look.pop("label")
            axes.plot(measured["round"], measured["gap"], label=f"{name}, measured", **look)
            axes.plot(
                rounds["round"], rounds["bound"], "--", c=look["color"], label=f"{name}, bound"
            )
        axes.set(yscale="log", xlabel="Round", ylabel=r"Optimality gap $F(w) - F^*$")
        whole_ticks(axes)

    caption = (
        "The training loss above its least value, and the bound on its expectation. The loss's "
        "constants are worked out from the samples that the users train on. A gap too small for "
        "single precision is not drawn."
    ) + " Means over the draws." * (results.rounds["seed"].nunique() > 1)
    data, absent = means[["planner", "round", "gap", "bound"]], "since the bound does not apply"
    return Chart("Convergence and its bound", caption, data, draw, results.settings[0], absent)
