"""A comparison's closing table, as text. It has the measures that apply, and no others."""

from __future__ import annotations

from collections import Counter
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

if TYPE_CHECKING:
    from fluidair.comparison.results import Results, Setting


class _Measure(NamedTuple):
    heading: str
    column: str
    scale: float = 1
    form: str = ".4g"


_ACCURACY = _Measure("accuracy (%)", "test_accuracy", 100, ".1f")
_LOSS = _Measure("test loss", "test_loss")
_OBJECTIVE = _Measure("r", "objective")
_ERROR = _Measure("stated error", "error")


def half_interval(values: pd.Series[float]) -> float:
    """Half the width of the 95% Student-t interval of the mean; NaN for a single value."""
    if (count := values.count()) < 2:
        return np.nan
    # Late, because the report of a single run needs nothing else of SciPy.
    from scipy.special import stdtrit

    return float(stdtrit(count - 1, 0.975) * values.std() / count**0.5)


def closing_table(results: Results) -> pd.DataFrame:
    groups = [(method, setting) for setting in results.settings for method in results.planners]
    draws = pd.concat(results.per_draw(*group) for group in groups)
    if results.plan_only:
        measures = [m for m in (_OBJECTIVE, _ERROR) if draws[m.column].count()]
    else:
        is_regression = draws["test_loss"].count() > draws["test_accuracy"].count()
        measures = [_LOSS if is_regression else _ACCURACY]
    table = pd.DataFrame({**group[1], **_line(results, *group, measures)} for group in groups)
    extras = ["whole error", "r (geometric mean)"]
    return table.drop(columns=[column for column in extras if not table[column].any()])


def _line(
    results: Results, method: str, setting: Setting, measures: list[_Measure]
) -> dict[str, str]:
    draws, reference = (results.per_draw(name, setting) for name in (method, results.reference))
    statuses = Counter(run["status"] for run in results.runs_of(method, setting))
    counts = [str(statuses.pop("completed", 0)), *(f"{n} {s}" for s, n in statuses.items())]
    line = {"method" if results.has_labels else "planner": method, "draws": ", ".join(counts)}
    for heading, column, scale, form in measures:
        line[heading] = _interval(draws[column] * scale, form)
        differences = (draws[column] - reference[column]) * scale
        minus = f"{f'{heading} ' * (len(measures) > 1)}minus {results.reference}"
        line[minus] = "" if method == results.reference else _interval(differences, form, "+")
    return line | {
        "selected": _interval(draws["selected"], ".1f"),
        "whole error": _typical(draws["mse_total"], ".3g"),
        "r (geometric mean)": _typical(draws["objective"], ".4g"),
    }


def _interval(values: pd.Series[float], form: str, sign: str = "") -> str:
    if not values.count():
        return ""
    mean = f"{values.mean():{sign}{form}}"
    return f"{mean} ± {half_interval(values):{form}}" if values.count() > 1 else mean


def _typical(values: pd.Series[float], form: str) -> str:
    """The geometric mean, for what spreads over decades between draws."""
    if not values.count():
        return ""
    with np.errstate(divide="ignore"):
        return f"{np.exp(np.log(values.dropna().to_numpy()).mean()):{form}}"
