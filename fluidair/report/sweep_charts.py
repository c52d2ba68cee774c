"""Charts of a metric against swept keys: curves, families of curves and heat maps."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize

from fluidair.comparison.intervals import GEOMETRIC, interval
from fluidair.comparison.results import Results, Setting
from fluidair.comparison.table import Group, scheme_columns
from fluidair.report.axis_labels import in_words, label
from fluidair.report.chart import Chart
from fluidair.report.curves import by_planner
from fluidair.report.style import plain
from fluidair.report.training_charts import title_of

Keys = tuple[str, ...]

MOST_CURVES = 8
_MOST_NUMBERED_CELLS = 48
_AT_THE_END = ("test_accuracy", "test_loss", "train_loss")
_TOTALS = ("channel_uses", "energy", "air_seconds", "joules")
# A method with no radio has these at zero, or at everyone, which would only squeeze the others.
_OF_THE_AIR = ("error", "error_true", "gain_true", "objective", "selected")


def sweep_chart(results: Results, y: str, key: str, remark: str = "") -> Iterator[Chart]:
    """The chart of the metric `y` against a swept key, unless no method has any values.

    A second swept key gives a family of curves if they are few. Other keys keep their first value.
    """
    along = next(keys for keys in results.axes if key in keys)
    others = [keys for keys in long_axes(results) if keys != along]
    across = others[0] if others and has_room_for_family(results, others[0]) else ()
    held = _held(results, (*along, *across))
    x, family = _column(results, along, key), _column(results, across) if across else None
    data = _points(results, y, held, [x, family] if family else [x])
    if not len(data):
        return
    title = f"{title_of(y)} against {_lower(in_words(x))}"
    caption = [remark, _how_measured(results, y, data)]
    if family:
        title += f", by {_lower(in_words(family))}"
        caption += [f"The legend gives each line's {family}."]
    if along_with := [other for other in along if other not in x.split(", ")]:
        caption += [f"Swept together with {', '.join(along_with)}."]
    draw = by_planner(data, x, y, family)

    def draw_named(axes: Axes) -> None:
        draw(axes)
        _name_slice(axes, results, held, family if data["planner"].nunique() > 1 else None)

    caption.append(at(held))
    yield Chart(f"{y}_by_{key}", title, " ".join(filter(None, caption)), data, draw_named)


def heat_maps(results: Results, y: str) -> Iterator[Chart]:
    """For each method, a map of `y` over the first two swept keys. All have one colour scale."""
    if len(pair := long_axes(results)[:2]) < 2:
        return
    held, columns = _held(results, (*pair[0], *pair[1])), [_column(results, keys) for keys in pair]
    data = _points(results, y, held, columns)
    if not len(data) or not data["mean"].count():
        return
    shown = data["mean"].dropna() * (100 if y == "test_accuracy" else 1)
    limits = min(shown), max(shown)
    for method, cells in data.groupby("planner", sort=False):
        name = f"{y}_by_{pair[0][0]}_and_{pair[1][0]}_for_{method}"
        caption = f"{_how_measured(results, y, cells, with_bars=False)} {at(held)}".strip()

        def draw(axes: Axes, cells: pd.DataFrame = cells, method: object = method) -> None:
            _draw_map(axes, cells, columns, y, limits)
            _name_slice(axes, results, held, None, plain(str(method)))

        yield Chart(name, f"{title_of(y)} of {method}", caption, cells, draw)


def long_axes(results: Results) -> list[Keys]:
    """The dimensions of the sweep that have more than one value."""
    return [keys for keys in results.axes if _count(results, keys) > 1]


def has_room_for_family(results: Results, across: Keys) -> bool:
    """Whether one figure can hold a line for each method at each value of these keys."""
    return len(results.planners) * _count(results, across) <= MOST_CURVES


def at(setting: Setting) -> str:
    """A sentence that names these values of swept keys; empty if there are none."""
    values = ", ".join(f"{key} = {value}" for key, value in setting.items())
    return f"At {values}." if values else ""


def _count(results: Results, keys: Sequence[str]) -> int:
    return len({tuple(setting[key] for key in keys) for setting in results.settings})


def _held(results: Results, free: Keys) -> Setting:
    return {key: value for key, value in results.settings[0].items() if key not in free}


def _column(results: Results, keys: Keys, first: str | None = None) -> str:
    """What names the points of a dimension: one key if its values all differ, or else all."""
    key = first or keys[0]
    return key if _count(results, [key]) == _count(results, keys) else ", ".join(keys)


def _points(results: Results, y: str, held: Setting, columns: list[str]) -> pd.DataFrame:
    """A row for each method at each setting that agrees with `held`, if it has values of `y`."""
    groups = [group for group in results.groups if held.items() <= group.setting.items()]
    methods = {g.method for g in groups if y in g.draws and len(_usable(g, y))}
    if y in _OF_THE_AIR:
        methods &= {g.method for g in groups if not g.draws["objective"].eq(0).all()}
    if methods or y in _AT_THE_END[:1]:
        completing = {group.method for group in groups if "completed" in group.statuses}
        methods |= {g.method for g in groups if "diverged" in g.statuses} - completing
    rows = [
        {"planner": group.method}
        | {name: ", ".join(map(group.setting.__getitem__, name.split(", "))) for name in columns}
        | interval(_usable(group, y), y in GEOMETRIC)._asdict()
        | {"mean_kind": "geometric" if y in GEOMETRIC else "arithmetic"}
        | {"diverged": group.statuses.count("diverged")}
        for method in results.planners
        for group in groups
        if group.method == method and method in methods
    ]
    return pd.DataFrame(rows)


def _usable(group: Group, y: str) -> "pd.Series[float]":
    values = group.draws.reindex(columns=[y])[y]
    return values.where(np.isfinite(values) & ((values > 0) | (y not in GEOMETRIC))).dropna()


def _how_measured(results: Results, y: str, data: pd.DataFrame, with_bars: bool = True) -> str:
    is_own = any(y in scheme_columns(group.draws) for group in results.groups)
    if is_own or y in _AT_THE_END:
        sentences = ["In the last round."]
    else:
        sentences = [f"A draw's value is its {'sum' if y in _TOTALS else 'mean'} over the rounds."]
    if data["draws"].max() > 1:
        kind = "Geometric mean" if y in GEOMETRIC else "Mean"
        sentences.append(f"{kind} over the draws{', with its 95% interval' * with_bars}.")
    drawn = [g for g in results.groups if g.method in set(data["planner"]) and y in g.draws]
    if any(len(_usable(group, y)) < group.draws[y].count() for group in drawn):
        sentences.append(f"Values that are {'zero or ' * (y in GEOMETRIC)}infinite are left out.")
    if lost := int(data["diverged"].sum()):
        sentences.append(f"The means leave out {lost} run{'s' * (lost > 1)} that diverged.")
    return " ".join(sentences)


def _lower(words: str) -> str:
    return words[:1].lower() + words[1:]


def _name_slice(
    axes: Axes, results: Results, held: Setting, family: str | None, method: str = ""
) -> None:
    """Say in the figure itself which part of the sweep it shows."""
    changing = [key for keys in long_axes(results) for key in keys if key in held]
    parts = [method, family and f"Each method by {_lower(label(family))}"]
    parts += [f"{label(key)}: {plain(held[key])}" for key in changing]
    if any(parts):
        axes.set_title("; ".join(filter(None, parts)), fontsize="small")


def _draw_map(
    axes: Axes, cells: pd.DataFrame, columns: list[str], y: str, limits: tuple[float, float]
) -> None:
    across, up = (list(cells[name].unique()) for name in columns)
    grid = partial(cells.pivot, index=columns[1], columns=columns[0])
    means = grid(values="mean").loc[up, across].to_numpy() * (100 if y == "test_accuracy" else 1)
    diverged = grid(values="diverged").loc[up, across].to_numpy()
    scale = (LogNorm if y in GEOMETRIC else Normalize)(*limits)
    image = axes.imshow(means, "viridis", scale, aspect="auto", origin="lower")
    axes.figure.colorbar(image, ax=axes, label=label(y))
    for (row, column), mean in np.ndenumerate(means):
        write = partial(axes.text, column, row, ha="center", va="center", fontsize="x-small")
        if np.isnan(mean) and diverged[row, column] > 0:
            write("all\ndiverged" if len(across) <= 5 else "\u00d7")
        elif not np.isnan(mean) and means.size <= _MOST_NUMBERED_CELLS:
            text = f"{mean:.0f}" if 1e2 <= abs(mean) < 1e6 else f"{mean:.3g}"
            write(text, color="black" if scale(mean) > 0.6 else "white")
    axes.set_xticks(range(len(across)), map(plain, across))
    axes.set_yticks(range(len(up)), map(plain, up))
    axes.set(xlabel=label(columns[0]), ylabel=label(columns[1]))
    axes.grid(False)
