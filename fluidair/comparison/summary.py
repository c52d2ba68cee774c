"""A comparison's results as numbers, with a row for each method at each setting."""

from typing import Any

import pandas as pd

from fluidair.comparison.intervals import GEOMETRIC, interval
from fluidair.comparison.table import Group

_COMPARED = ("test_accuracy", "test_loss", "objective", "error")


def summary_table(groups: list[Group]) -> pd.DataFrame:
    """The counts of each group's runs, and each metric's mean and interval over its draws."""
    draws = pd.concat(group.draws for group in groups)
    metrics = [name for name in draws.columns.drop("round") if draws[name].count()]
    return _with_numbers(pd.DataFrame(_row(group, metrics) for group in groups), groups)


def tuned_table(groups: list[Group]) -> pd.DataFrame:
    """The value that each tuned method chose for each key, and whether one is at a grid's edge."""
    rows = [
        _names(group) | {"at_edge": any(each["at_edge"] for each in group.tuned.values())}
        for group in groups
        if group.tuned
    ]
    table = pd.DataFrame(rows, columns=None if rows else ["method", "at_edge"])
    return _with_numbers(table[[*table.columns.drop("at_edge"), "at_edge"]], groups)


def as_numbers(labels: "pd.Series[Any]") -> "pd.Series[Any]":
    """A varied key's labels as numbers, if all of them are numbers and stay distinct."""
    numbers = pd.to_numeric(labels, errors="coerce")
    if numbers.isna().any():
        return labels
    # to_numeric does not read the last digits of a float exactly.
    exact = labels.map(float) if numbers.dtype.kind == "f" else numbers
    return exact if exact.nunique() == labels.nunique() else labels


def _with_numbers(table: pd.DataFrame, groups: list[Group]) -> pd.DataFrame:
    return table.assign(
        **{key: as_numbers(table[key]) for key in groups[0].setting if key in table}
    )


def _names(group: Group) -> dict[str, Any]:
    chosen = {key: each["value"] for key, each in group.tuned.items()}
    return {"method": group.method, **group.setting, **chosen}


def _row(group: Group, metrics: list[str]) -> dict[str, Any]:
    completed, diverged = map(group.statuses.count, ("completed", "diverged"))
    row = _names(group) | {"draws": completed, "diverged": diverged}
    row["incomplete"] = len(group.statuses) - completed - diverged
    draws, reference = (each.reindex(columns=metrics) for each in (group.draws, group.reference))
    values = {name: draws[name] for name in metrics}
    values |= {f"{n}_difference": draws[n] - reference[n] for n in _COMPARED if n in metrics}
    for name, series in values.items():
        mean, low, high, _ = interval(series, name in GEOMETRIC)
        row |= {name: mean, f"{name}_low": low, f"{name}_high": high}
    if group.reach:
        row["reached"] = group.reach.reached
        row |= {f"{cost}_to_target": value for cost, value in group.reach.medians.items()}
    return row
