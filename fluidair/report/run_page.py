"""The report of one run."""

from typing import Any

import pandas as pd

from configs.keys import FlatSettings
from configs.python_objects import shown_name
from fluidair.comparison.results import applicable, read_metrics
from fluidair.comparison.table import scheme_columns
from fluidair.report.axis_labels import label
from fluidair.report.bound import about_the_bound
from fluidair.report.page import Page
from fluidair.report.plan_charts import plan_charts
from fluidair.report.training_charts import (
    cost_curves,
    learning_curves,
    lines,
    paired_by_round,
    scheme_curves,
    who_takes_part,
)
from server.storage.run_folder import RunFolder

ERROR_CAPTION = (
    "The prediction is of noise and distortion. The measurement also has the effect of wrong "
    "channel estimates, phases and timing. Both leave out the bias of the scheme's weights."
)
TRUE_ERROR_CAPTION = (
    "The whole error on the true channel, for independent signals of unit power, against the "
    "weighted mean of the users asked. Where noise rules, it hides a loss of the signal."
)
_DROPOUTS_SHOWN = 20
_RESULT = "Result: accuracy and loss at the end; users and errors as means over the rounds"


def run_page(run: RunFolder) -> Page:
    """The report's content for a run folder."""
    # The settings are read but not validated, so that a report runs none of the user's code.
    settings, summary, metrics = run.read_settings(), run.read_summary(), read_metrics(run)
    planner = shown_name(str(settings["planner.name"]))
    metrics, notes = applicable(metrics, summary), list(summary["notes"])
    gap, footnotes = about_the_bound({planner: [run]}, metrics["objective"], planner)
    if summary["status"] != "completed":
        notes.insert(0, f"Status: {summary['status']}. {summary['message'] or ''}")
    dropouts = pd.read_csv(run.dropouts) if run.dropouts.exists() else pd.DataFrame()
    error = paired_by_round(
        metrics,
        planner,
        {"mse_measured": "measured", "mse_predicted": "predicted"},
        "Mean squared error per entry",
        *("error", "Measured and predicted error", ERROR_CAPTION),
    )
    bound = paired_by_round(
        metrics,
        planner,
        {"objective": "plan", "lower_bound": "lower bound"},
        label("objective"),
        *("objective", "Objective and its bound", "No plan can go below the bound."),
    )
    selected = lines(
        {planner: metrics},
        "round",
        "selected",
        "selected",
        "The users that each round's plan asked to train.",
    )
    return Page(
        title=f"fluidair run: {run.path.name}",
        subtitle=describe(settings),
        notes=notes,
        tables={
            _RESULT: _result(summary, metrics),
            f"Dropouts ({len(dropouts)}; dropouts.csv has all)": dropouts.head(_DROPOUTS_SHOWN),
        },
        sections={
            "Training": [*gap, *learning_curves({planner: metrics}), *selected, *error, *bound],
            "The cost": list(cost_curves({planner: metrics})),
            "Further metrics": list(scheme_curves({planner: metrics})),
            "The first plan": list(plan_charts(run, planner)),
            "The users": list(who_takes_part({planner: [run]})),
        },
        config=run.config.read_text(encoding="utf-8"),
        footnotes=footnotes,
    )


def describe(settings: FlatSettings) -> str:
    """One line that names a run's model, data, users, antennas, channels and noise."""
    noise, hardware = settings["channel.noise_dbm"], settings["hardware.name"]
    channels = f"{settings['channel.file'] or settings['channel.model']} channels"
    if hardware != "movable":
        # Some hardware draws its own channels, whatever channel.model is.
        channels = f"hardware {hardware}" + f", {channels}" * bool(settings["channel.file"])
    if (subcarriers := settings["channel.subcarriers"]) != 1:
        channels += f" on {subcarriers} subcarriers"
    return shown_name(
        f"{settings['model.name']} on {settings['data.name']} ({settings['data.split']}), "
        f"{settings['users']} users, {settings['array.antennas']} antennas, "
        f"{channels}, "
        f"{'no noise' if noise is None else f'noise at {noise:g} dBm'}"
    )


def _result(summary: dict[str, Any], metrics: pd.DataFrame) -> pd.DataFrame:
    last, predicted = summary["last_round"], metrics["mse_predicted"].mean()
    own = [(name, metrics[name].dropna()) for name in scheme_columns(metrics)]
    has_rate = metrics["joules"].count() > 0
    cells = {
        "rounds": f"{last.get('round', 0):.0f} of {summary['rounds']}",
        "test accuracy": f"{last['test_accuracy']:.1%}" if "test_accuracy" in last else None,
        "test loss": f"{last['test_loss']:.4g}" if "test_loss" in last else None,
        "users selected": f"{metrics['selected'].mean():.1f}" if "selected" in last else None,
        "error, measured / predicted": (
            f"{metrics['mse_measured'].mean() / predicted:.3f}" if predicted > 0 else None
        ),
        "whole error": f"{metrics['mse_total'].mean():.3g}" if "mse_total" in last else None,
        "stated error": f"{metrics['error'].mean():.4g}" if "error" in last else None,
        "true error": f"{metrics['error_true'].mean():.4g}" if "error_true" in last else None,
        "channel uses": f"{metrics['channel_uses'].sum():,.0f}",
        "seconds on the air": f"{metrics['air_seconds'].sum():.4g}" if has_rate else None,
        "joules": f"{metrics['joules'].sum():.4g}" if has_rate else None,
        **{f"{name} (last round)": f"{values.iloc[-1]:.4g}" for name, values in own if len(values)},
        "seconds": f"{summary['timings']['total']:.1f}",
    }
    return pd.DataFrame([{name: text for name, text in cells.items() if text is not None}])
