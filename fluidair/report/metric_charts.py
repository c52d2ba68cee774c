"""Charts of the metrics by round."""

from functools import partial

import pandas as pd
from matplotlib.axes import Axes

from fluidair.report.chart import Chart, Charts, add_legend
from fluidair.report.style import look, plain
from fluidair.tables.results import Results


def metric_charts(results: Results) -> Charts:
    """A chart of each metric by round."""
    return {name: partial(_by_round, results, name) for name in results.metrics}


def _by_round(results: Results, name: str) -> Chart:
    metric, data = results.metrics[name], results.by_round(name)
    for key, value in results.settings[0].items():
        data = data[data[key] == value]

    def draw(axes: Axes, data: pd.DataFrame) -> None:
        for method, line in data.groupby("method", sort=False):
            style = look(str(method), label=plain(str(method)))
            axes.plot(line["round"], line["mean"] * metric.scale, **style)
        axes.set(xlabel="Round", ylabel=plain(metric.label))
        add_legend(axes)

    return Chart(metric.label, metric.meaning, data, draw)
