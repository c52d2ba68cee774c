"""The report of a comparison."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import islice
from pathlib import Path

import pandas as pd

from fluidair.comparison.results import Results, Setting
from fluidair.comparison.summary import summary_table
from fluidair.comparison.table import for_a_paper, is_lossy, narrow_tables
from fluidair.report.axis_labels import label
from fluidair.report.bound import about_the_bound
from fluidair.report.chart import Chart
from fluidair.report.distribution_charts import error_distribution
from fluidair.report.figure import as_csv
from fluidair.report.latex import latex_table
from fluidair.report.page import Page
from fluidair.report.plan_charts import plan_charts
from fluidair.report.run_page import ERROR_CAPTION, TRUE_ERROR_CAPTION, describe
from fluidair.report.sweep_charts import at, has_room_for_family, heat_maps, long_axes, sweep_chart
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
_LEADING = 3
_OUTCOMES = ("test_accuracy", "test_loss")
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
    if not results.runs:
        raise ValueError(f"{results.path} is {results.shard}, which has no runs: merge the shards")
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
    subtitle = f"{describe(example.read_settings())}. {at(first)}" if example else ""
    if example and results.has_labels:
        subtitle += f" These settings, and the config below, are those of {reference}."
    others = f"{'Outage' if results.plan_only else 'Learning'} at the other settings"
    if len(results.settings) > _SETTINGS_DRAWN:
        others += f" (the first {_SETTINGS_DRAWN - 1} of {len(results.settings) - 1})"
    page = Page(
        title=f"fluidair comparison: {results.path.name}",
        subtitle=subtitle,
        notes=[left_out, *results.notes()] if len(unfinished) else results.notes(),
        tables={
            **dict(
                zip((_TABLE_HEADING, "The target"), narrow_tables(results.table()), strict=False)
            ),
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
        files=_files(results),
        further_chart=partial(_further_chart, results),
    )
    try:
        return page.led_by(results.figures or _lead(results, [c.name for c in page.charts]))
    except ValueError as error:
        return replace(page, notes=[f"compare.figures is not followed: {error}.", *page.notes])


def _rounds(results: Results, setting: Setting) -> dict[str, pd.DataFrame]:
    tables = {planner: results.rounds(planner, setting) for planner in results.planners}
    return {planner: table for planner, table in tables.items() if len(table)}


def _draws(results: Results, setting: Setting) -> dict[str, pd.DataFrame]:
    return {planner: results.outcomes(planner, setting) for planner in _rounds(results, setting)}


def _planners(results: Results, setting: Setting) -> Iterator[Chart]:
    rounds, note = _rounds(results, setting), at(setting)
    if results.plan_only:
        yield from error_distribution(rounds, note)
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
        suffix = "_".join(["_at", *(f"{k}_{v}" for k, v in setting.items())])
        yield from lines(rounds, "round", y, y + suffix, at(setting))
        if results.plan_only:
            yield from islice(error_distribution(rounds, at(setting), suffix), 1, None)


def _sweeps(results: Results) -> Iterator[Chart]:
    """Charts of the usual metrics against each dimension of the sweep."""
    tables = {str(place): group.draws for place, group in enumerate(results.groups)}
    remarks = {
        _headline(results): "",
        "error": "What each scheme expects for signals of unit power.",
        "error_true": TRUE_ERROR_CAPTION,
        **({"gain_true": _GAIN_CAPTION} if any(map(is_lossy, tables.values())) else {}),
        "objective": "Lower is better.",
        "selected": "",
        **dict.fromkeys(own_metrics(tables), ""),
    }
    for key, *_ in results.axes:
        for y in (name for name in remarks if name != key):
            yield from sweep_chart(results, y, key, remarks[y])
    yield from heat_maps(results, _headline(results))


def _headline(results: Results) -> str:
    """The metric that the study is about. Where every run diverged, it is the accuracy."""
    draws = pd.concat(group.draws for group in results.groups)
    names = ("error", "objective", "error_true") if results.plan_only else _OUTCOMES
    return next((name for name in names if draws[name].count()), names[0])


def _lead(results: Results, names: list[str]) -> list[str]:
    """The names of the few charts that a reader looks for first."""
    y, axes = _headline(results), long_axes(results)
    wanted = [f"{y}_by_{keys[0]}" for keys in axes] or [y]
    if len(axes) > 1 and not has_room_for_family(results, axes[1]):
        wanted = [name for name in names if name.startswith(f"{wanted[0]}_and_")]
    if results.plan_only:
        wanted = [*wanted[: len(axes)], "error_true_cdf", "outage", "selected"]
    elif not axes:
        uses = [mean for g in results.groups if (mean := g.draws["channel_uses"].mean()) > 0]
        differ = bool(uses) and max(uses) > 1.5 * min(uses)
        wanted += [f"{y}_by_channel_uses" if differ else "whole_error", "selected"]
    elif len(axes) == 1:
        wanted += [f"error_true_by_{axes[0][0]}", y]
    return [name for name in wanted if name in names][:_LEADING]


def _further_chart(results: Results, name: str) -> Chart | None:
    """The chart METRIC_by_KEY, for any metric and swept key."""
    keys = (key for key in results.settings[0] if name.endswith(f"_by_{key}"))
    charts = (c for key in keys for c in sweep_chart(results, name[: -len(f"_by_{key}")], key))
    return next(charts, None)


def _files(results: Results) -> dict[str, str]:
    table = for_a_paper(results.table(), results.plan_only)
    return {
        "summary.csv": as_csv(summary_table(results.groups)),
        "table.tex": latex_table(
            table, list(table).index("draws"), f"{_TABLE_HEADING}.".replace("±", "+-")
        ),
    }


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
    yield from who_takes_part(runs, f"Mean over the draws. {at(first)}")
