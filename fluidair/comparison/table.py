"""A comparison's closing table, as text. It has the measures that apply, and no others."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fluidair.comparison.intervals import half_interval
from fluidair.comparison.target import Reach
from server.storage.run_folder import METRICS_COLUMNS


class Group(NamedTuple):
    """The runs behind one line of the table: one method at one setting.

    Attributes
    ----------
    statuses
        The status of each of its runs.
    draws, reference
        The measures of its completed runs by seed, and those of the reference method.
    tuned
        For each tuned key, what `Job.tuned` has.
    reach
        How the runs fared against the target accuracy, if there is one.
    """

    method: str
    setting: dict[str, str]
    statuses: list[str]
    draws: pd.DataFrame
    reference: pd.DataFrame
    tuned: Mapping[str, Mapping[str, Any]] = {}
    reach: Reach | None = None


class _Measure(NamedTuple):
    heading: str
    column: str
    scale: float = 1
    form: str = ".4g"


# The heading of the first of the columns about the target.
REACHED = "reach the target"
_TO_TARGET = " to it (median)"
_ACCURACY = _Measure("accuracy (%)", "test_accuracy", 100, ".1f")
_LOSS = _Measure("test loss", "test_loss")
_OBJECTIVE = _Measure("r", "objective")
_ERROR = _Measure("stated error", "error")
_GEOMETRIC = (
    _Measure("whole error (geometric mean)", "mse_total", form=".3g"),
    _Measure("true error (geometric mean)", "error_true", form=".3g"),
    _Measure("r (geometric mean)", "objective"),
)


_GAIN = _Measure("true gain", "gain_true", form=".2f")
_COSTS = (
    _Measure("channel uses", "channel_uses"),
    _Measure("seconds on the air", "air_seconds"),
    _Measure("joules", "joules"),
)


def is_lossy(draws: pd.DataFrame) -> bool:
    """Whether in some run the users' weights together miss 1 by enough to be worth showing."""
    return bool(((draws["gain_true"] - 1).abs() > 0.01).any())


def scheme_columns(table: pd.DataFrame) -> list[str]:
    """The columns of a table of metrics that hold a scheme's own."""
    return [name for name in table.columns if name not in (*METRICS_COLUMNS, "seed")]


def closing_table(
    groups: list[Group], heading: str, reference: str, plan_only: bool
) -> pd.DataFrame:
    """A line for each group, with its method under `heading`, compared with `reference`."""
    draws = pd.concat(group.draws for group in groups)
    if plan_only:
        measures = [m for m in (_OBJECTIVE, _ERROR) if draws[m.column].count()]
    else:
        # Methods or swept values may mix classification with regression.
        lacks_accuracy = draws["test_loss"].count() > draws["test_accuracy"].count()
        measures = [_LOSS if lacks_accuracy else _ACCURACY]
    others = [_Measure(f"{name} (last round)", name) for name in scheme_columns(draws)]
    others += [_GAIN] if is_lossy(draws) else ()
    others += _COSTS if draws["joules"].count() else ()
    tuned = list(dict.fromkeys(key for group in groups for key in group.tuned))
    table = pd.DataFrame(
        {**group.setting, heading: group.method}
        | {key: group.tuned[key]["label"] if key in group.tuned else "" for key in tuned}
        | _cells(group, reference, measures)
        | {
            m.heading: _interval(group.draws[m.column], m.form)
            for m in others
            if m.column in group.draws
        }
        | _target_cells(group.reach)
        for group in groups
    ).fillna("")
    return table.drop(columns=[m.heading for m in _GEOMETRIC if not table[m.heading].any()])


def narrow_tables(table: pd.DataFrame) -> list[pd.DataFrame]:
    """The closing table, with what it says about the target as a second one."""
    if REACHED not in (columns := list(table.columns)):
        return [table]
    names, others = columns[: columns.index("draws")], columns[columns.index(REACHED) :]
    target = [REACHED, *(name for name in others if name.endswith(_TO_TARGET))]
    return [table.drop(columns=target), table[[*names, *target]]]


def for_a_paper(table: pd.DataFrame, plan_only: bool) -> pd.DataFrame:
    """The closing table without the errors, unless those are all that it has."""
    return table.drop(columns=[m.heading for m in _GEOMETRIC if not plan_only], errors="ignore")


def _cells(group: Group, reference: str, measures: list[_Measure]) -> dict[str, str]:
    draws, statuses = group.draws, Counter(group.statuses)
    counts = [str(statuses.pop("completed", 0)), *(f"{n} {s}" for s, n in statuses.items())]
    cells = {"draws": ", ".join(counts)}
    for heading, column, scale, form in measures:
        cells[heading] = _interval(draws[column] * scale, form)
        differences = (draws[column] - group.reference[column]) * scale
        minus = f"{heading} minus {reference}" if len(measures) > 1 else f"minus {reference}"
        cells[minus] = "" if group.method == reference else _interval(differences, form, "+")
    cells["selected"] = _interval(draws["selected"], ".1f")
    return cells | {m.heading: _geometric_mean(draws[m.column], m.form) for m in _GEOMETRIC}


def _target_cells(reach: Reach | None) -> dict[str, str]:
    if reach is None:
        return {}
    return {REACHED: f"{reach.reached} of {reach.runs}"} | {
        f"{cost.replace('_', ' ')}{_TO_TARGET}": f"{value:.4g}" if value < np.inf else "never"
        for cost, value in reach.medians.items()
    }


def _interval(values: pd.Series[float], form: str, sign: str = "") -> str:
    if not values.count():
        return ""
    mean = f"{values.mean():{sign}{form}}"
    has_spread = values.count() > 1 and np.isfinite(values.dropna()).all()
    return f"{mean} ± {half_interval(values):{form}}" if has_spread else mean


def _geometric_mean(values: pd.Series[float], form: str) -> str:
    """The geometric mean as text. It suits measures that spread over decades between draws."""
    if not values.count():
        return ""
    with np.errstate(divide="ignore"):
        return f"{np.exp(np.log(values.dropna().to_numpy()).mean()):{form}}"
