"""A study's numbers, its LaTeX table and its figures."""

import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from fluidair.comparison.design import parse_vary
from fluidair.report.axis_labels import label
from fluidair.report.latex import latex_table
from matplotlib.figure import Figure
from scipy import stats

import fluidair
from fluidair.report import page_of
from fluidair.report.distribution_charts import error_distribution
from server.storage.run_folder import METRICS_COLUMNS
from tests.fluidair.study.test_tuning import RATE, study

pytestmark = [pytest.mark.usefixtures("in_this_process"), pytest.mark.slow]
NOISE, POWER = "channel.noise_dbm", "channel.power_dbm"
NEEDS_LATEX = pytest.mark.skipif(not shutil.which("pdflatex"), reason="there is no pdflatex")


def new_axes():
    return Figure().add_subplot()


def legend_of(axes):
    return [text.get_text() for text in axes.get_legend().get_texts()]


def test_the_summary_has_scipys_intervals(tmp_path):
    found = study(tmp_path, planners=["mrt", "ideal"], draws=3, vary={NOISE: [-70, -60]})
    assert found.summary.drop(columns="method").dtypes.map(lambda kind: kind.kind in "if").all()
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "summary.csv"), found.summary)
    rows = found.results[found.results[NOISE] == -60].groupby(["method", "seed"])
    last, summary = rows["test_loss"].last(), found.summary.set_index([NOISE, "method"]).loc[-60]
    for method, name, values, back in [
        ("mrt", "test_loss", last["mrt"], np.array),
        ("ideal", "test_loss_difference", last["ideal"] - last["mrt"], np.array),
        ("mrt", "energy", rows["energy"].sum()["mrt"], np.array),
        ("mrt", "objective", np.log(rows["objective"].mean()["mrt"]), np.exp),
    ]:
        right = back([values.mean(), *stats.ttest_1samp(values, 0).confidence_interval()])
        ours = summary.loc[method, [name, f"{name}_low", f"{name}_high"]]
        np.testing.assert_allclose(ours.astype(float), right)


def compiled(folder):
    document = r"\documentclass{article}\usepackage{booktabs}"
    document += r"\begin{document}\tiny\input{table}\end{document}"
    (folder / "paper.tex").write_text(document)
    command = ["pdflatex", "-halt-on-error", "-no-shell-escape", "paper.tex"]
    done = subprocess.run(command, cwd=folder, capture_output=True, stdin=subprocess.DEVNULL)
    assert done.returncode == 0, done.stdout.decode(errors="replace")
    assert b"Missing character" not in (folder / "paper.log").read_bytes()


@NEEDS_LATEX
def test_a_studys_table_compiles_whatever_its_labels(tmp_path):
    labels = ["[1] 50% & $x_1^2$", r"*\input{nowhere} #~", "λ/2 ≤ ε, Müller's 中"]
    methods = {name: {"planner.name": "mrt"} for name in labels}
    study(tmp_path, planners=None, methods=methods, vary={NOISE: [-70, None]}, target=0.9)
    compiled(tmp_path)
    assert r"{[}1] 50\% \& \$x\_1\textasciicircum{}2\$" in (tmp_path / "table.tex").read_text()


@NEEDS_LATEX
def test_every_sign_compiles(tmp_path):
    codes = [*range(0x500), *range(0x1E00, 0x2300), 0x4E2D, 0x1F600]
    lines = ["".join(map(chr, part)) for part in np.array_split(codes, 130)] + [*"[*\\%"]
    table = pd.DataFrame({"[a]\\": lines, "b": "-1.0 ± 2"})
    (tmp_path / "table.tex").write_text(latex_table(table, 1, "signs"), "utf-8")
    compiled(tmp_path)


def test_the_cdf_weights_draws_equally_and_an_infinite_error_is_an_outage():
    rounds = pd.DataFrame({"seed": [0, 0, 1, 2, 3], "error_true": [1, 3, 2, np.inf, 2]})
    cdf, outage = (chart.data for chart in error_distribution({"a": rounds}, ""))
    assert cdf[["error_true", "cdf"]].to_numpy().tolist() == [[1, 0.125], [2, 0.625], [3, 0.75]]
    assert outage["outage"].tolist() == [0.875, 0.375, 0.25]


def test_the_outage_of_one_rayleigh_user_is_the_closed_form(tmp_path):
    changes = {"users": 1, "array.antennas": 2, "channel.model": "rayleigh", NOISE: -30}
    changes |= {"channel.distance_m": [1, 1], "channel.path_loss_db": 30}
    found = study(tmp_path, changes, plan_only=True, draws=1500)
    data = pd.read_csv(tmp_path / "figures" / "outage.csv")
    # The error is noise / (2 P |h|^2), and that gain over its mean has a gamma distribution.
    right = stats.gamma(2).cdf(0.5 / data["error_true"])
    assert np.abs(data["outage"] - right).max() < 0.04
    exact = [(found.results["error_true"] > x * (1 + 1e-12)).mean() for x in data["error_true"]]
    np.testing.assert_allclose(data["outage"], exact, atol=1e-9)
    assert [chart.name for chart in page_of(tmp_path).lead][:2] == ["error_true_cdf", "outage"]


def test_any_metric_is_drawn_against_a_key_onto_the_users_axes(tmp_path):
    found = study(tmp_path, planners=["mrt", "fpa"], vary={POWER: [0, 10]})
    figure = Figure((9, 4))
    left, right = figure.subplots(1, 2)
    assert found.plot(f"energy_by_{POWER}", right) is right
    assert not (left.has_data() or figure.legends)
    assert (legend_of(right), right.get_xlabel()) == (["mrt", "fpa"], "Power limit (dBm)")
    first, second = (bars.lines[0] for bars in right.containers)
    assert [*first.get_xdata()] == [0, 10]
    np.testing.assert_allclose(
        [*first.get_ydata()], found.summary.query("method == 'mrt'")["energy"]
    )
    places = [line.get_transform().transform([0, 1])[0] for line in (first, second)]
    assert places[1] - places[0] >= 2 * figure.dpi / 72
    for name in [chart.name for chart in page_of(tmp_path).charts]:
        assert found.plot(name, figure.add_subplot()).has_data()
    assert [*figure.get_size_inches()] == [9, 4]
    with pytest.raises(fluidair.BadInput, match=f"no figure 'speed_by_{POWER}'.*test_accuracy"):
        found.plot(f"speed_by_{POWER}")


def test_two_keys_give_a_family_or_else_a_named_slice_and_heat_maps(tmp_path):
    vary = {NOISE: [-50, -40, -30, -20, -10], POWER: [0, 10]}
    found = study(tmp_path, planners=["mrt", "fpa"], vary=vary, plan_only=True)
    family = found.plot(f"objective_by_{NOISE}", new_axes())
    assert legend_of(family) == ["mrt, 0", "mrt, 10", "fpa, 0", "fpa, 10"]
    assert found.plot(f"objective_by_{POWER}", new_axes()).get_title() == "Noise power (dBm): -50"
    (image,) = found.plot(f"objective_by_{NOISE}_and_{POWER}_for_fpa", new_axes()).images
    right = found.summary.query("method == 'fpa'").pivot(
        index=POWER, columns=NOISE, values="objective"
    )
    np.testing.assert_allclose(image.get_array(), right)


def test_keys_are_swept_together(tmp_path):
    points = [[2, 2], [3, 2], [3, 4]]
    assert parse_vary(["users,array.antennas=[2,2],[3,2],[3,4]"]) == {
        "users,array.antennas": points
    }
    found = study(tmp_path, vary={("users", "array.antennas"): points}, plan_only=True)
    used = [[run.settings["users"], run.settings["array.antennas"]] for run in found.runs.values()]
    assert used == points * 2
    axes = found.plot("objective_by_users", new_axes())
    assert [tick.get_text() for tick in axes.get_xticklabels()] == ["2, 2", "3, 2", "3, 4"]
    assert axes.get_xlabel() == "Users $U$, Antennas $N$"
    for vary, words in [
        ({"users,rounds": [2, 3]}, "2 items"),
        ({"users,rounds": [[2, 3]], "users": [1]}, "twice"),
    ]:
        with pytest.raises(fluidair.BadInput, match=words):
            study(tmp_path / "bad", vary=vary)


def test_a_value_at_which_every_run_diverged_is_marked(tmp_path):
    found = study(tmp_path, vary={RATE: [0.1, 1, 1e12]})
    axes = found.plot(f"test_accuracy_by_{RATE}", new_axes())
    (mark,) = (line for line in axes.lines if line.get_marker() == "X" and len(line.get_xdata()))
    assert [*mark.get_xdata()] == [1e12]
    assert axes.get_xlim()[1] > 1e12
    assert "all diverged" in legend_of(axes)
    assert found.summary["diverged"].tolist() == [0, 0, 2]


def test_the_report_leads_with_the_question_or_with_what_the_config_names(tmp_path):
    def lead(figures):
        study(tmp_path, {"compare.figures": figures}, vary={NOISE: [-70, -60]})
        return [chart.name for chart in page_of(tmp_path).lead]

    assert lead([])[0] == f"test_accuracy_by_{NOISE}"
    assert lead([f"peak_power_by_{NOISE}", "selected"]) == [f"peak_power_by_{NOISE}", "selected"]
    page = (tmp_path / "report.html").read_text()
    assert page.index("peak_power_by") < page.index("<table>")
    assert page.count('selected.pdf"') == 1
    lead(["nonsense"])
    assert "no figure 'nonsense'" in page_of(tmp_path).notes[0]


def test_axes_use_words():
    assert not [name for name in METRICS_COLUMNS if label(name) == name]
    keys = "channel.path_loss_db", RATE, "planner.effort", "model.name"
    assert [*map(label, keys)] == ["Path loss (dB)", "Learning rate", "Planner effort", "Model"]
