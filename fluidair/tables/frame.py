"""Reads run folders into one long table, with a row for each round of each run."""

import csv
import re
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from fluidair.tables.folder import COUNTED, Entry
from ota_strategy.aggregation.columns import COLUMNS, METRICS
from server.storage.files import FolderError, csv_cell
from server.storage.run_folder import RunFolder

_TIMINGS = [name for name, metric in METRICS.items() if metric.is_timing]
# A study's tables have these columns, and those that add a suffix to the name of a metric.
_TAKEN = ("draws", "diverged", "incomplete", "reached", "tuned", "at_edge", "line", *_TIMINGS)
_SUFFIXES = re.compile(r"(_low|_high|_median|_difference|_ratio|_to_target)+$")


def read_metrics(run: RunFolder) -> pd.DataFrame:
    """A run's metrics.csv as a table of numbers, with NaN in its empty cells.

    Where several draws share the folder, it has their `seed` too.
    """
    rows = list(_rows(run.metrics))
    table = pd.DataFrame(rows, columns=[*COLUMNS, *run.scheme_columns()], dtype=float)
    table = table.astype({"round": int})
    return table.assign(seed=[row["seed"] for row in rows]) if rows and "seed" in rows[0] else table


def read_frame(folder: Path, runs: Sequence[Entry]) -> pd.DataFrame:
    """The table of results.csv for these runs. Its index is the place of a row's run in `runs`."""
    rows: list[dict[str, Any]] = []
    timings: list[dict[str, Any]] = []
    places: list[int] = []
    own: dict[str, None] = {}
    for place, entry in enumerate(runs):
        run, seed = RunFolder(folder / entry.path), {"seed": entry.seed}
        found = [seed | row for row in _rows(run.metrics)]
        if not found and entry.summary.get("status") in COUNTED:
            raise FolderError(f"{run.metrics} is missing or empty, although its run has ended")
        timed = {(row.get("seed", entry.seed), row["round"]): row for row in _rows(run.timings)}
        timings += [timed.get((row["seed"], row["round"]), {}) for row in found]
        rows += found
        places += [place] * len(found)
        own |= dict.fromkeys(run.scheme_columns())
    metrics = pd.DataFrame(rows, places, [*COLUMNS, *own], float).rename(columns=_free_names(own))
    metrics[_TIMINGS] = pd.DataFrame(timings, places, _TIMINGS, float)
    seeds = pd.Series([row["seed"] for row in rows], places, "int64")

    def column(values: list[str]) -> list[str]:
        return [values[place] for place in places]

    keys = runs[0].varied if runs else ()
    return pd.DataFrame(
        {"planner": column([run.planner for run in runs]), "seed": seeds.to_numpy()}
        | {key: column([run.varied[key] for run in runs]) for key in keys}
        | {name: values.to_numpy() for name, values in _filled(metrics, seeds).items()}
        | {"status": column([run.status for run in runs])}
        | {"method": column([run.method for run in runs])},
        index=pd.Index(places, dtype=int),
    ).astype({"round": int})


def column_of(metric: str, others: Collection[str]) -> str:
    """The column of a user's metric. It gains `own_` if one of a study's tables has its name."""
    name = metric
    while (
        name in _TAKEN
        or (name != metric and name in others)
        or (_SUFFIXES.search(name) and _SUFFIXES.sub("", name) in {"rounds", *METRICS, *others})
    ):
        name = f"own_{name}"
    return name


def with_numbers(table: pd.DataFrame, keys: Collection[str]) -> pd.DataFrame:
    """The table, with a varied key's labels as numbers if all are numbers and stay distinct."""
    return table.assign(**{key: _as_numbers(table[key]) for key in keys if key in table})


def as_csv(table: pd.DataFrame) -> str:
    """The table as CSV, with no text that a spreadsheet would run as a formula."""
    texts = table.select_dtypes(exclude=["number", "bool"])
    safe = table.assign(**{str(name): texts[name].map(csv_cell) for name in texts})
    return safe.to_csv(index=False, header=list(map(csv_cell, table)), lineterminator="\n")


def _rows(table: Path) -> Iterator[dict[str, Any]]:
    """The rows of a table of numbers, without their empty cells. A missing table has none."""
    if not table.exists():
        return
    try:
        with table.open(newline="", encoding="utf-8-sig") as file:
            for row in csv.DictReader(file):
                if not row.get("round"):
                    raise ValueError("a row has no round")
                # A seed may have more digits than a float.
                yield {k: int(v) if k == "seed" else float(v) for k, v in row.items() if k and v}
    except (OSError, ValueError, csv.Error) as error:
        raise FolderError(f"cannot read {table}: {error}") from error


def _free_names(own: Collection[str]) -> dict[str, str]:
    return {name: column_of(name, own) for name in own}


def _filled(metrics: pd.DataFrame, seeds: "pd.Series[int]") -> pd.DataFrame:
    """The metrics, with what each counts as in a round of training in which nobody was heard."""
    is_unheard = metrics["energy"].isna() | (metrics["transmitters"] == 0)
    if not (is_empty := metrics["dropouts"].notna() & is_unheard).any():
        return metrics
    runs, filled = metrics.groupby([metrics.index, seeds.to_numpy()]), metrics.copy()
    for name in metrics.columns.intersection(list(METRICS)):
        # A run that never has a metric, such as joules without a symbol rate, does not get it here.
        is_due = is_empty & metrics[name].isna() & (runs[name].transform("count") > 0)
        if rule := METRICS[name].if_empty:
            filled[name] = metrics[name].mask(is_due, 0 if rule == "zero" else runs[name].ffill())
    return filled


def _as_numbers(labels: "pd.Series[Any]") -> "pd.Series[Any]":
    numbers = pd.to_numeric(labels, errors="coerce")
    if numbers.isna().any():
        return labels
    # to_numeric does not read the last digits of a float exactly.
    exact = labels.map(float) if numbers.dtype.kind == "f" else numbers
    return exact if exact.nunique() == labels.nunique() else labels
