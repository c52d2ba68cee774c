"""What a report's figures, captions and CSV files say."""

import matplotlib
import numpy as np
import pandas as pd
import pytest
from PIL import Image
from scipy import stats

from fluidair.report.figure import drawn
from fluidair.report.page import Page, write_page
from fluidair.report.training_charts import lines


def chart_of(y, values, x="round", at=1, name="chart"):
    (chart,) = lines({"pdd": pd.DataFrame({x: at, y: values})}, x, y, name, "")
    return chart


def write(folder, *charts):
    return write_page(Page("", "", [], {}, {"Charts": list(charts)}, ""), folder).parent / "figures"


def interval(values):
    return stats.t.interval(0.95, len(values) - 1, np.mean(values), stats.sem(values))


def test_the_csv_holds_the_whole_interval_and_only_the_drawing_is_clipped(tmp_path):
    chart = chart_of("test_accuracy", [0.2, 0.9])
    (row,) = pd.read_csv(write(tmp_path, chart) / "chart.csv").itertuples()
    assert (row.low, row.high) == pytest.approx(interval([0.2, 0.9]))
    assert row.low < 0 and row.high > 1
    assert list(drawn(chart).axes[0].dataLim.intervaly) == [0, 100]


def test_a_geometric_mean_is_called_so_and_says_what_it_leaves_out():
    chart = chart_of("mse_total", [1e-4, 1.0, 0.0])
    (row,) = chart.data.itertuples()
    assert (row.mean, row.draws, row.mean_kind) == (pytest.approx(0.01), 2, "geometric")
    assert (row.low, row.high) == pytest.approx(np.exp(interval(np.log([1e-4, 1.0]))))
    assert "Geometric mean" in chart.caption and "zero or infinite" in chart.caption
    assert "geometric mean" in drawn(chart).axes[0].get_ylabel()


def test_a_negative_loss_is_not_clipped():
    chart = chart_of("test_loss", [-3.0, -2.0])
    assert chart.data["mean"].item() == -2.5
    assert drawn(chart).axes[0].dataLim.intervaly == pytest.approx(interval([-3, -2]))


@pytest.mark.parametrize(
    "values", [["1", "01"], ["0.1", "0.10000001"], ["1", "inf"], [c + "x" * 20 for c in "ab"]]
)
def test_two_swept_values_never_share_a_tick(values):
    axes = drawn(chart_of("test_loss", [1.0, 2.0], "key", values)).axes[0]
    assert [tick.get_text().replace("\n", "") for tick in axes.get_xticklabels()] == values


def test_charts_with_like_names_get_files_of_their_own(tmp_path, blank_figures):
    names = ["a/b", "a_b", "A_b", "a_b.2"]
    figures = write(tmp_path, *(chart_of("test_loss", [n], name=t) for n, t in enumerate(names)))
    means = {path.name.lower(): pd.read_csv(path)["mean"].item() for path in figures.glob("*.csv")}
    assert sorted(means.values()) == [0, 1, 2, 3]


def test_a_figure_has_the_size_of_a_column_whatever_the_program_has_set(tmp_path):
    with matplotlib.rc_context({"savefig.bbox": "tight", "figure.dpi": 77, "savefig.dpi": 50}):
        figures = write(tmp_path, chart_of("test_loss", [1.0]))
    with Image.open(figures / "chart.png") as image:
        assert image.size == (1050, 780)
        assert image.info["dpi"] == pytest.approx((300, 300), abs=0.1)
