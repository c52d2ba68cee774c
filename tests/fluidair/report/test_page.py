"""Which figures a report draws, and what it does not."""

import html
import re
from dataclasses import replace

import matplotlib
import pandas as pd
import pytest
from matplotlib.figure import Figure
from PIL import Image

import fluidair
from fluidair.report import Figures, write_report
from fluidair.report.chart import Chart
from fluidair.tables.loading import load_results
from ota_strategy.aggregation.columns import METRICS, Metric
from tests.support import run

NOISE = "channel.noise_dbm"


def shown(folder):
    return re.findall(r'href="figures/(.*)\.pdf"', (folder / "report.html").read_text())


@pytest.fixture
def computed(monkeypatch):
    """The titles of the charts whose data has been computed."""
    titles, make = set(), Chart.__init__

    def listing(chart, title, *arguments, **options):
        titles.add(title)
        make(chart, title, *arguments, **options)

    monkeypatch.setattr(Chart, "__init__", listing)
    return titles


@pytest.mark.slow
def test_a_runs_page_computes_six_figures_and_names_the_others(tmp_path, computed, blank_figures):
    figures = fluidair.load(run(tmp_path, {"rounds": 1, "planner.effort": 1}).path).figures
    assert len(list(figures)) > 20 and "beam_pattern" in figures and not computed
    page = write_report(tmp_path).read_text()
    assert len(computed) == len(shown(tmp_path)) == 6
    assert {path.stem for path in (tmp_path / "figures").iterdir()} == set(shown(tmp_path))
    assert all(name in page for name in figures) and "--figure NAME" in page
    assert figures["beam_pattern"] is figures["beam_pattern"]
    with pytest.raises(KeyError, match=r"no figure 'beam'.*beam_pattern"):
        figures["beam"]


@pytest.mark.slow
def test_a_comparison_leads_with_what_is_asked_for_or_with_its_question(
    study, tmp_path, blank_figures
):
    vary, asked = {NOISE: [-70, -60]}, [f"peak_power_by_{NOISE}", "selected"]
    found = study(vary=vary, report=True)
    assert shown(tmp_path)[0] == f"test_accuracy_by_{NOISE}"
    cells = re.findall(r"<t[dh][^>]*>([^<]*)</t[dh]>", found.report.read_text())
    assert [*map(html.unescape, cells)] == [*found.table, *found.table.to_numpy().ravel()]
    found = study({"compare.figures": [*asked, "nonsense"]}, vary=vary, report=True)
    assert shown(tmp_path)[:2] == asked
    assert "no figure 'nonsense'" in found.notes[0]
    many = list(found.figures)[:10]
    write_report(tmp_path, many)
    assert shown(tmp_path) == list(dict.fromkeys([*many, *asked]))
    with pytest.raises(ValueError, match="no figure 'nonsense'"):
        write_report(tmp_path, ["nonsense"])


@pytest.mark.slow
def test_every_figure_is_drawn_in_its_place_on_the_users_figure_after_the_files_are_gone(
    study, tmp_path
):
    figures = study(vary={NOISE: [-70, -60]}, planners=["pdd", "mrt", "ideal"]).figures
    figures.read_files()
    (tmp_path / "runs").rename(tmp_path / "gone")
    for name in figures:
        figure = Figure((9, 4))
        left, right = figure.subplots(1, 2)
        assert figures.plot(name, right) is right and right.has_data()
        assert not (left.has_data() or figure.legends)
        assert [*figure.get_size_inches()] == [9, 4]
        assert all(each.get_position().x0 > 0.5 for each in figure.axes if each is not left)


@pytest.mark.slow
def test_a_metrics_record_alone_says_how_it_is_drawn(study, tmp_path, monkeypatch, axes):
    own = {"evaluation.metrics": {"share": lambda outputs, targets: 0.25}}
    study(own, vary={NOISE: [-70, -60]})
    record = Metric("share", "share of outliers", "%", "As counted.", scale=100)
    monkeypatch.setitem(METRICS, "share", replace(record, over_rounds="last"))
    figures = Figures(load_results(tmp_path))
    figures.plot(f"share_by_{NOISE}", axes)
    assert axes.get_ylabel() == "Share of outliers (%)"
    assert [*axes.containers[0].lines[0].get_ydata()] == [25, 25]
    assert figures.chart("share").caption.startswith("As counted.")


@pytest.mark.slow
def test_figures_with_like_names_get_files_of_their_own(tmp_path, blank_figures):
    names = ["a/b", "a_b", "A_b", "a b"]
    own = {name: lambda outputs, targets, n=n: n for n, name in enumerate(names)}
    run(tmp_path, {"rounds": 1, "planner": "mrt", "evaluation.metrics": own})
    write_report(tmp_path, [f"metric_{name}" for name in names])
    tables = {p.name.lower(): pd.read_csv(p) for p in tmp_path.glob("figures/metric_*.csv")}
    assert sorted(table["mean"][0] for table in tables.values()) == [0, 1, 2, 3]


@pytest.mark.slow
def test_a_figure_has_the_size_of_a_column_whatever_the_program_has_set(tmp_path):
    figures = fluidair.load(run(tmp_path, {"rounds": 1, "planner": "mrt"}).path).figures
    with matplotlib.rc_context({"savefig.bbox": "tight", "figure.dpi": 77, "savefig.dpi": 50}):
        files = figures.files("test_loss")
    (tmp_path / "loss.png").write_bytes(files["png"])
    with Image.open(tmp_path / "loss.png") as image:
        assert image.size == (1050, 780)
        assert image.info["dpi"] == pytest.approx((300, 300), abs=0.1)
    assert b"/MediaBox [ 0 0 252 " in files["pdf"]


def test_a_long_curve_that_a_logarithmic_axis_cannot_show_is_named(study):
    changes = {"rounds": 12, "channel.correlation": 0.1}
    figure = study(changes, planners=["ideal", "mrt"], draws=1).figures["error_true"]
    figure.draw_without_rendering()
    assert [text.get_text() for text in figure.legends[0].texts] == ["Ideal (zero)", "MRT"]
