"""A comparison's closing table, as text. It has the measures that apply, and no others."""

from __future__ import annotations

from collections import Counter
from typing import NamedTuple

import numpy as np
import pandas as pd

from server.storage.run_folder import METRICS_COLUMNS


class Group(NamedTuple):
    """The runs behind one line of the table: one method at one setting.

    Attributes
    ----------
    statuses
        The status of each of its runs.
    draws, reference
        The measures of its completed runs by seed, and those of the reference method.
    """

    method: str
    setting: dict[str, str]
    statuses: list[str]
    draws: pd.DataFrame
    reference: pd.DataFrame


class _Measure(NamedTuple):
    heading: str
    column: str
    scale: float = 1
    form: str = ".4g"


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


def half_interval(values: pd.Series[float]) -> float:
    """Half the width of the 95% Student-t interval of the mean; NaN for a single value."""
    if (count := values.count()) < 2:
        return np.nan
    # Late, because the report of a single run needs nothing else of SciPy.
    from scipy.special import stdtrit

    return float(stdtrit(count - 1, 0.975) * values.std() / count**0.5)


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
    table = pd.DataFrame(
        {**group.setting, heading: group.method, **_cells(group, reference, measures)}
        | {
            m.heading: _interval(group.draws[m.column], m.form)
            for m in others
            if m.column in group.draws
        }
        for group in groups
    ).fillna("")
    return table.drop(columns=[m.heading for m in _GEOMETRIC if not table[m.heading].any()])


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
