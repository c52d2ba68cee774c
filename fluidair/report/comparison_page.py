"""The report of a comparison."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import pandas as pd

from configs.yaml_reader import read_settings
from fluidair.comparison.results import Results, Setting
from fluidair.comparison.table import is_lossy
from fluidair.report.bound import about_the_bound
from fluidair.report.chart import Chart, label
from fluidair.report.page import Page
from fluidair.report.plan_charts import plan_charts
from fluidair.report.run_page import ERROR_CAPTION, TRUE_ERROR_CAPTION, describe
from fluidair.report.training_charts import (
    cost_curves,
    learning_curves,
    lines,
    outcome,
    own_metrics,
    paired_by_draw,
    scheme_curves,
    selected_bars,
    who_takes_part,
)

_SETTINGS_DRAWN = 8
_UNFINISHED_SHOWN = 50
_PER_RUN = "A draw's value is its mean over the rounds."
_GAIN_CAPTION = "The factor with which what the users' updates have in common really arrives."
_TABLE_HEADING = (
    "Mean ± 95% interval over the completed draws, unless a column says otherwise; "
    "differences are paired by draw"
)


def comparison_page(path: Path) -> Page:
    """The report's content for a comparison folder."""
    return page_of_results(Results.load(path))


def page_of_results(results: Results) -> Page:
    """The report's content for a comparison that is already loaded."""
    first, reference = results.settings[0], results.reference
    example = next(iter(results.folders(reference, first).values()), None)
    unfinished = pd.DataFrame(
        {"run": run["path"], "status": run["status"], "why": run["message"] or ""}
        for run in results.runs
        if run["status"] != "completed"
    )
    runs = {p: [*results.folders(p, first).values()] for p in results.planners}
    gap, footnotes = about_the_bound(runs, results.rounds(reference, first)["objective"], reference)
    left_out = "Means and figures leave out the runs listed as not completed."
    subtitle = f"{describe(read_settings(example.config))}. {_at(first)}" if example else ""
    if example and results.has_labels:
        subtitle += f" These settings, and the config below, are those of {reference}."
    others = "Learning at the other settings"
    if len(results.settings) > _SETTINGS_DRAWN:
        others += f" (the first {_SETTINGS_DRAWN - 1} of {len(results.settings) - 1})"
    return Page(
        title=f"fluidair comparison: {results.path.name}",
        subtitle=subtitle,
        notes=[left_out, *results.notes()] if len(unfinished) else results.notes(),
        tables={
            _TABLE_HEADING: results.table(),
            f"Not completed ({len(unfinished)})": unfinished.head(_UNFINISHED_SHOWN),
        },
        sections={
            "Sweeps": list(_sweeps(results)),
            "Methods": [*gap, *_planners(results, first)],
            others: list(_other_settings(results)),
            "Error, bound and users": list(_explanations(results, first)),
            "The first plan of the first draw": list(plan_charts(example, reference))
            if example
            else [],
        },
        config=example.config.read_text(encoding="utf-8") if example else "",
        footnotes=footnotes,
        methods=results.planners,
    )


def _at(setting: Setting) -> str:
    values = ", ".join(f"{key} = {value}" for key, value in setting.items())
    return f"At {values}." if values else ""


def _rounds(results: Results, setting: Setting) -> dict[str, pd.DataFrame]:
    tables = {planner: results.rounds(planner, setting) for planner in results.planners}
    return {planner: table for planner, table in tables.items() if len(table)}


def _draws(results: Results, setting: Setting) -> dict[str, pd.DataFrame]:
    return {planner: results.per_draw(planner, setting) for planner in _rounds(results, setting)}


def _planners(results: Results, setting: Setting) -> Iterator[Chart]:
    rounds, note = _rounds(results, setting), _at(setting)
    yield from learning_curves(rounds, note)
    yield from cost_curves(rounds, note)
    yield from scheme_curves(rounds, note)
    caption = f"Noise and bias, against the exact weighted mean of the users who replied. {note}"
    yield from lines(rounds, "round", "mse_total", "whole_error", caption)
    if rounds:
        yield from selected_bars(_draws(results, setting), note)
    if {"pdd", "mrt"} < rounds.keys():
        pair = {planner: rounds[planner] for planner in ("pdd", "mrt")}
        for chart in lines(pair, "round", "test_accuracy", "pdd_against_mrt", note):
            yield replace(chart, title="pdd against mrt")


def _other_settings(results: Results) -> Iterator[Chart]:
    for setting in results.settings[1:_SETTINGS_DRAWN]:
        rounds = _rounds(results, setting)
        y = outcome(rounds)
        name = "_".join([f"{y}_at", *(f"{k}_{v}" for k, v in setting.items())])
        yield from lines(rounds, "round", y, name, _at(setting))


def _sweeps(results: Results) -> Iterator[Chart]:
    """Charts with each varied key on the x axis, and the other keys at their first value."""
    first = results.settings[0]
    for key in first:
        others = {name: value for name, value in first.items() if name != key}
        along = [setting for setting in results.settings if others.items() <= setting.items()]
        tables = {
            planner: pd.concat(results.per_draw(planner, s).assign(**{key: s[key]}) for s in along)
            for planner in results.planners
        }
        on_air = {name: t for name, t in tables.items() if not t["objective"].eq(0).all()}
        shrunk = on_air if any(map(is_lossy, on_air.values())) else {}
        for column, shown, caption in (
            (outcome(tables), tables, "In the last round."),
            ("error", on_air, f"What each scheme expects for signals of unit power. {_PER_RUN}"),
            ("error_true", on_air, f"{TRUE_ERROR_CAPTION} {_PER_RUN}"),
            ("gain_true", shrunk, f"{_GAIN_CAPTION} {_PER_RUN}"),
            ("objective", on_air, f"Lower is better. {_PER_RUN}"),
            ("selected", on_air, _PER_RUN),
            *((name, tables, "In the last round.") for name in own_metrics(tables) if name != key),
        ):
            yield from lines(shown, key, column, f"{column}_by_{key}", f"{caption} {_at(others)}")


def _explanations(results: Results, first: Setting) -> Iterator[Chart]:
    everywhere: dict[str, list[pd.DataFrame]] = {}
    for setting in results.settings:
        for planner, table in _draws(results, setting).items():
            everywhere.setdefault(planner, []).append(table)
    if not (draws := {planner: pd.concat(tables) for planner, tables in everywhere.items()}):
        return
    points = "A point is one run's mean over its rounds, at any of the settings."
    yield from paired_by_draw(
        draws,
        {"mse_predicted": "Predicted error per entry", "mse_measured": "Measured error per entry"},
        *("error", "Measured and predicted error", f"{ERROR_CAPTION} {points}"),
    )
    yield from paired_by_draw(
        draws,
        {"lower_bound": "Lower bound on $r$", "objective": label("objective")},
        *("objective", "Objective and its bound", f"{points} None can be below the line."),
    )
    runs = {planner: list(results.folders(planner, first).values()) for planner in draws}
    yield from who_takes_part(runs, f"Mean over the draws. {_at(first)}")
