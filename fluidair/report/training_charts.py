"""Charts of training. Most take a table per planner, with the rounds of one or more draws."""

from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from channel_sim.channels import peak_gains
from fluidair.comparison.intervals import GEOMETRIC, half_interval, interval
from fluidair.comparison.table import scheme_columns
from fluidair.report.axis_labels import in_words, label
from fluidair.report.chart import Chart, add_legend, use_log_if_wide, whole_ticks
from fluidair.report.curves import by_planner
from fluidair.report.style import look, plain
from ota_strategy.files.problem_file import holds_channel, load_problem
from server.storage.run_folder import RunFolder

Rounds = Mapping[str, pd.DataFrame]

_TITLES = {
    "test_accuracy": "Test accuracy",
    "train_loss": "Training loss",
    "test_loss": "Test loss",
    "selected": "Users selected",
    "objective": "Objective",
    "error": "Stated error",
    "mse_total": "Whole error",
    "error_true": "True error",
    "gain_true": "True gain",
}
_COSTS = {
    "channel_uses": "The symbols sent",
    "air_seconds": "The time on the air",
    "energy": "All users' energy",
    "joules": "All users' energy",
}


def title_of(metric: str) -> str:
    """What a figure's title calls the metric."""
    return _TITLES.get(metric, in_words(metric))


def mean_and_interval(table: pd.DataFrame, x: str, y: str) -> pd.DataFrame:
    """For each `x`, the mean of `y` over the draws, and the ends of its 95% Student-t interval.

    The column `mean_kind` says whether the mean is arithmetic or geometric. `draws` counts the
    values in it: those that are finite and, for a geometric mean, positive.
    """
    geometric = y in GEOMETRIC
    known = table[np.isfinite(table[y]) & ((table[y] > 0) | (not geometric))]
    values = known[y].apply(np.log) if geometric else known[y]
    groups = values.groupby(known[x].to_numpy(), sort=False)
    mean, half = groups.mean(), groups.agg(half_interval)
    band = pd.DataFrame({"mean": mean, "low": mean - half, "high": mean + half})
    band = band.apply(np.exp) if geometric else band
    kind = "geometric" if geometric else "arithmetic"
    return band.assign(draws=groups.count(), mean_kind=kind).rename_axis(x).reset_index()


def lines(tables: Rounds, x: str, y: str, name: str, caption: str) -> Iterator[Chart]:
    """A chart of `y` against `x` with a line per planner, unless no planner has any values."""
    means = {name: mean_and_interval(table, x, y) for name, table in tables.items() if y in table}
    if not (means := {planner: part for planner, part in means.items() if len(part)}):
        return
    data = pd.concat(means, names=["planner"]).reset_index("planner").reset_index(drop=True)
    if data["draws"].max() > 1:
        kind = "Geometric mean" if y in GEOMETRIC else "Mean"
        caption += f" {kind} over the draws, with its 95% interval."
    if data["draws"].sum() < sum(tables[planner][y].count() for planner in means):
        caption += f" Values that are {'zero or ' * (y in GEOMETRIC)}infinite are left out."
    title = title_of(y) if x == "round" else f"{title_of(y)} against {x}"
    yield Chart(name, title, caption.strip(), data, by_planner(data, x, y))


def scheme_curves(rounds: Rounds, note: str = "") -> Iterator[Chart]:
    """A chart of each of the schemes' own metrics by round."""
    for name in own_metrics(rounds):
        yield from lines(
            rounds,
            "round",
            name,
            f"metric_{name}",
            f"As the scheme or your function reports it. {note}",
        )


def own_metrics(tables: Rounds) -> list[str]:
    """The names of the metrics that the schemes of these tables report."""
    return list(dict.fromkeys(name for table in tables.values() for name in scheme_columns(table)))


def outcome(tables: Rounds) -> str:
    """The column that measures the result: the test accuracy, or the test loss for regression."""
    has_accuracy = any(table["test_accuracy"].count() for table in tables.values())
    return "test_accuracy" if has_accuracy else "test_loss"


def learning_curves(rounds: Rounds, note: str = "") -> Iterator[Chart]:
    """Charts of the accuracy and the losses by round. `note` ends each caption."""
    for y in ("test_accuracy", "train_loss", "test_loss"):
        where = "the data of the users who answered" if y == "train_loss" else "the test set"
        yield from lines(rounds, "round", y, y, f"On {where}. {note}")


def cost_curves(rounds: Rounds, note: str = "") -> Iterator[Chart]:
    """Charts of the result against channel uses and energy. A method with no radio has no line."""
    y = outcome(rounds)
    has_draws = any("seed" in table and table["seed"].nunique() > 1 for table in rounds.values())
    means = " Each point is a round's mean cost and mean result over the draws." * has_draws
    for cost, spent in _COSTS.items():
        parts = [_spending(table, cost, y).assign(planner=name) for name, table in rounds.items()]
        if parts := [part for part in parts if len(part)]:
            data = pd.concat(parts, ignore_index=True)[["planner", "round", cost, "mean"]]
            title = f"{_TITLES[y]} against {cost.replace('_', ' ')}"
            caption = f"{spent}, summed over the rounds so far.{means} {note}"
            yield Chart(f"{y}_by_{cost}", title, caption.strip(), data, _by_cost(data, cost, y))


def _spending(table: pd.DataFrame, cost: str, y: str) -> pd.DataFrame:
    spent = table[cost].fillna(0).groupby(table.get("seed", lambda _: 0))
    means = table[["round"]].assign(**{cost: spent.cumsum()}, mean=table[y]).groupby("round").mean()
    return means[(means[cost] > 0) & means["mean"].notna()].reset_index()


def _by_cost(data: pd.DataFrame, cost: str, y: str) -> Callable[[Axes], None]:
    def draw(axes: Axes) -> None:
        scale = 100 if y == "test_accuracy" else 1
        for planner, line in data.groupby("planner", sort=False):
            style = look(str(planner), label=plain(str(planner)), markevery=[-1])
            axes.plot(line[cost], line["mean"] * scale, **style)
        axes.set(xscale="log", xlabel=label(cost), ylabel=label(y))
        if y == "test_loss":
            use_log_if_wide(axes, data["mean"])
        add_legend(axes)

    return draw


def selected_bars(draws: Rounds, note: str) -> Iterator[Chart]:
    """A bar chart of how many users each planner selects. `draws` have a row per run."""
    data = pd.DataFrame(
        {
            "planner": name,
            **interval(table["selected"])._asdict(),
            "deviation": table["selected"].std(),
        }
        for name, table in draws.items()
    )

    def draw(axes: Axes) -> None:
        for place, (planner, mean, _, high, *_) in enumerate(data.itertuples(index=False)):
            style, spread = look(planner, linestyle="none"), np.nan_to_num(high - mean)
            axes.barh(place, mean, color=style["color"], alpha=0.35)
            axes.errorbar(mean, place, xerr=[[min(spread, mean)], [spread]], capsize=2, **style)
            axes.text(mean + spread, place, f"  {mean:.1f}", va="center", fontsize=8)
        axes.set_yticks(range(len(data)), [plain(name) for name in data["planner"]])
        axes.invert_yaxis()
        axes.margins(x=0.15)
        axes.set_xlabel(label("selected"))

    caption = f"Each run's mean per round. Mean over the draws, with its 95% interval. {note}"
    yield Chart("selected", "Users selected", caption, data, draw)


def paired_by_round(
    table: pd.DataFrame, planner: str, columns: Mapping[str, str], y_label: str, *texts: str
) -> Iterator[Chart]:
    """A chart of two columns of one run by round: a quantity, and then its reference.

    `columns` gives their names in the legend. `texts` are the chart's name, title and caption.
    """
    (value, value_name), (reference, reference_name) = columns.items()
    data = table[["round", value, reference]].dropna()

    def draw(axes: Axes) -> None:
        style = look(planner, markevery=max(len(data) // 8, 1))
        axes.plot(data["round"], data[value], label=value_name, **style)
        axes.plot(data["round"], data[reference], "--", color="black", label=reference_name)
        axes.set_ylim(bottom=0, top=1.1 * data[[value, reference]].to_numpy().max())
        use_log_if_wide(axes, pd.concat([data[value], data[reference]]))
        axes.set(xlabel=label("round"), ylabel=y_label)
        whole_ticks(axes)
        add_legend(axes)

    if (data[reference] > 0).any() and np.isfinite(data.to_numpy()).all():
        yield Chart(texts[0], texts[1], texts[2], data, draw)


def paired_by_draw(draws: Rounds, columns: Mapping[str, str], *texts: str) -> Iterator[Chart]:
    """A scatter plot with a point per run, and the line on which x equals y.

    `columns` gives the axis labels of x and y. `texts` are the chart's name, title and caption.
    """
    (x, x_label), (y, y_label) = columns.items()
    parts = [table[[x, y]].reset_index().assign(planner=name) for name, table in draws.items()]
    data = pd.concat(parts, ignore_index=True)[["planner", "seed", x, y]]
    data = data[(data[x] > 0) & (data[y] > 0) & np.isfinite(data[y])]

    def draw(axes: Axes) -> None:
        ends = [data[x].min() / 1.2, data[x].max() * 1.2]
        axes.plot(ends, ends, color="0.5", linewidth=0.7)
        for planner, points in data.groupby("planner", sort=False):
            style = look(str(planner), linestyle="none", markerfacecolor="none")
            axes.plot(points[x], points[y], label=plain(str(planner)), **style)
        axes.set(xscale="log", yscale="log", xlabel=x_label, ylabel=y_label)
        add_legend(axes)

    if len(data):
        yield Chart(texts[0], texts[1], texts[2], data, draw)


def who_takes_part(runs: Mapping[str, Sequence[RunFolder]], note: str = "") -> Iterator[Chart]:
    """Charts of each user's participation and energy, from the strongest channel to the weakest."""
    ranked = ((p, _ranked_users(run)) for p, folders in runs.items() for run in folders)
    if not (parts := [users.assign(planner=p) for p, users in ranked if users is not None]):
        return
    means = pd.concat(parts).groupby(["planner", "rank"], sort=False).mean().reset_index()
    ranking = "Users are ranked by their channel at the start."
    for column, y_label, title, caption in (
        (
            "participation",
            "Rounds heard (%)",
            "Who is left out",
            "The share of rounds in which the server heard each user.",
        ),
        (
            "energy",
            r"Energy (W $\times$ channel uses)",
            "Transmit energy",
            "Each user's total over the run.",
        ),
    ):
        data = means[["planner", "rank", column]]

        def draw(axes: Axes, data: pd.DataFrame = data, y_label: str = y_label) -> None:
            for order, (planner, users) in enumerate(data.groupby("planner", sort=False)):
                step = max(len(users) // 8, 1)
                style = look(str(planner), markevery=(order % step, step))
                axes.plot(users["rank"], users.iloc[:, 2], label=plain(str(planner)), **style)
            axes.set(xlabel="Users, ranked by channel strength (1: strongest)", ylabel=y_label)
            whole_ticks(axes)
            add_legend(axes)

        if data[column].any():
            yield Chart(column, title, f"{caption} {ranking} {note}", data, draw)


def _ranked_users(run: RunFolder) -> pd.DataFrame | None:
    rounds = run.users.exists() and run.read_summary()["last_round"].get("round")
    if not (rounds and run.problem.exists() and holds_channel(run.problem)):
        return None
    users, problem = pd.read_csv(run.users), load_problem(run.problem)
    if len(users) != problem.users:
        return None
    users = users.iloc[np.argsort(-peak_gains(problem.channel, problem.antennas), kind="stable")]
    return users.assign(
        rank=range(1, len(users) + 1), participation=100 * users["rounds_heard"] / rounds
    )
