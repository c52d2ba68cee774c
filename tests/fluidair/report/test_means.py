"""Figures of means, by round and against swept keys, and of distributions."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats

import fluidair
from fluidair.report import Figures
from fluidair.tables.loading import load_results

NOISE, POWER, RATE = "channel.noise_dbm", "channel.power_dbm", "training.learning_rate"
LINE = {"rounds": 1, "array.antennas": 2, "array.spacing_rule": "euclidean"}


def new_axes():
    return Figure().add_subplot()


def legend_of(axes):
    return [text.get_text() for text in axes.get_legend().get_texts()]


def ticks_of(axes):
    return [tick.get_text().replace("\n", " ") for tick in axes.get_xticklabels()]


def points_of(axes):
    """Where each curve's points are seen, in the units of the axes."""
    lines = [bars.lines[0] for bars in axes.containers]
    seen = (line.get_transform() - axes.transData for line in lines)
    return [to.transform(line.get_xydata()) for to, line in zip(seen, lines, strict=True)]


@pytest.mark.slow
def test_points_are_the_means_at_their_true_x(study, axes):
    found = study(vary={POWER: [10, 0]}, planners=["select_all", "fpa"])
    found.plot(f"energy_by_{POWER}", axes)
    assert (legend_of(axes), axes.get_xlabel()) == (["Select all", "FPA"], "Power limit (dBm)")
    totals = found.results.groupby(["method", POWER])["energy"].sum() / 2
    for method, points in zip(["select_all", "fpa"], points_of(axes), strict=True):
        np.testing.assert_allclose(points, totals[method].reset_index(), atol=1e-9)
    with pytest.raises(fluidair.BadInput, match=f"no figure 'speed_by_{POWER}'.*test_accuracy"):
        found.plot(f"speed_by_{POWER}")


@pytest.mark.slow
def test_a_label_of_the_users_stays_and_a_colour_goes_with_its_method(study, tmp_path):
    methods = {"fpa": {"planner": "mrt"}, "my $way": {"planner": "mrt"}, "mrt": {"planner": "mrt"}}
    mine = study({"rounds": 1}, methods=methods).plot("test_loss", new_axes())
    assert legend_of(mine) == ["fpa", r"my \$way", "MRT"]
    alone = study({"rounds": 1}, planners=["mrt"], out=tmp_path / "b").plot("test_loss")
    colours = [line.get_color() for line in mine.lines]
    assert len(set(colours)) == 3 and colours[2] == alone.lines[0].get_color()


@pytest.mark.slow
def test_the_csv_holds_the_whole_interval_and_only_the_drawing_is_clipped(study, axes):
    found = study({NOISE: -55}, planners=["mrt"])
    last = found.results.query("round == 2")["test_accuracy"]
    row = found.figures.chart("test_accuracy").data.iloc[-1]
    right = stats.ttest_1samp(last, 0).confidence_interval()
    assert (row["mean"], row["low"], row["high"]) == pytest.approx((last.mean(), *right))
    assert row["low"] < 0 and found.plot("test_accuracy", axes).dataLim.y0 == 0


@pytest.mark.slow
def test_intervals_are_switched_off_by_the_config_or_the_call(study):
    def has_intervals(found, **options):
        names = ["test_accuracy", f"test_accuracy_by_{POWER}", "selected"]
        (answer,) = {bool(found.plot(name, new_axes(), **options).collections) for name in names}
        return answer

    usual = study({"users": 12}, vary={POWER: [0, 10]}, draws=3)
    assert has_intervals(usual) and not has_intervals(usual, intervals=False)
    assert "95%" in usual.figures.chart("test_accuracy").caption
    bare = study({"users": 12, "compare.intervals": False}, vary={POWER: [0, 10]}, draws=3)
    assert has_intervals(bare, intervals=True) and not has_intervals(bare)
    assert "95%" not in bare.figures.chart("test_accuracy").caption


@pytest.mark.parametrize(
    ("key", "values", "places", "label"),
    [
        ("array.region", [2, 4, 12], [2, 4, 12], "Region size (wavelengths)"),
        ("array.region", [[2, 0], [4, 0], [12, 0]], [2, 4, 12], "Region size along $x$ (wave"),
        ("array.region", [[2, 1], 2, [2, 5]], [1, 2, 5], "Region size along $y$ (wave"),
        ("channel.distance_m", [[5, 20], [5, 30]], [20, 30], "Distance of the furthest users (m)"),
        ("channel.distance_m", [[5, 5], [9, 9]], [5, 9], "Distance (m)"),
        ("array.region", [[2, 1], [4, 3]], [0, 1], "Region size (wavelengths)"),
    ],
)
def test_a_list_stands_at_the_entry_that_changes(study, axes, key, values, places, label):
    found = study(LINE, vary={key: values}, planners=["mrt"], draws=1, plan_only=True)
    (points,) = points_of(found.plot(f"objective_by_{key}", axes))
    assert points[:, 0] == pytest.approx(places)
    assert axes.get_xlabel().startswith(label)


@pytest.mark.parametrize(
    ("key", "values", "ticks"),
    [
        ("hardware.name", ["movable", "surface"], ["Movable antennas", "RIS"]),
        ("transmission.name", ["mmse", "digital"], ["MMSE", "Digital"]),
        (POWER, [0.1, 0.10000001], ["0.1", "0.10000001"]),
        (NOISE, [-50, None], ["\u221250", "off"]),
    ],
)
def test_other_values_have_ticks_of_their_own_in_words(study, axes, key, values, ticks):
    found = study(LINE, vary={key: values}, planners=["mrt"], draws=1, plan_only=True)
    assert ticks_of(found.plot(f"error_true_by_{key}", axes)) == ticks


@pytest.mark.slow
def test_two_keys_give_a_family_or_else_a_named_slice_and_heat_maps(study):
    found = study(LINE, vary={NOISE: [-50, -40, -30, -20, -10], POWER: [0, 10]}, plan_only=True)
    family = found.plot(f"objective_by_{NOISE}", new_axes())
    assert legend_of(family) == ["MRT, 0", "MRT, 10", "FPA, 0", "FPA, 10"]
    assert "geometric mean" in family.get_ylabel()
    one_slice = found.plot(f"objective_by_{POWER}", new_axes())
    assert one_slice.get_title() == "Noise power (dBm): \u221250"
    (image,) = found.plot(f"objective_by_{NOISE}_and_{POWER}_for_fpa", new_axes()).images
    cells = found.summary.query("method == 'fpa'")
    right = cells.pivot(index=POWER, columns=NOISE, values="objective")
    np.testing.assert_allclose(image.get_array(), right)


@pytest.mark.slow
def test_keys_are_swept_together(study, tmp_path, axes):
    points = [[2, 2], [3, 2], [3, 4]]
    found = study(vary={("users", "array.antennas"): points}, planners=["mrt"], plan_only=True)
    used = [[run.settings["users"], run.settings["array.antennas"]] for run in found.runs.values()]
    assert used == points * 2
    assert ticks_of(found.plot("objective_by_users", axes)) == ["2, 2", "3, 2", "3, 4"]
    assert axes.get_xlabel() == "Users $U$, Antennas $N$"
    for vary, words in [
        ({"users,rounds": [2, 3]}, "2 items"),
        ({"users,rounds": [[2, 3]], "users": [1]}, "twice"),
    ]:
        with pytest.raises(fluidair.BadInput, match=words):
            study(vary=vary, out=tmp_path / "bad")


@pytest.mark.slow
def test_a_diverged_run_is_marked_and_counts_with_its_accuracy_but_not_its_loss(study):
    found = study(vary={RATE: [0.1, 1e12]}, planners=["mrt"])
    for name, has_mean in (("test_accuracy", True), ("test_loss", False)):
        axes, chart = new_axes(), found.figures.chart(f"{name}_by_{RATE}")
        found.plot(f"{name}_by_{RATE}", axes)
        (mark,) = (
            each for each in axes.lines if each.get_marker() == "X" and each.get_xydata().size
        )
        assert [*mark.get_xdata()] == [1e12] and axes.get_xlim()[1] > 1e12
        assert legend_of(axes) == ["MRT", "a run diverged"]
        assert chart.data["mean"].notna().tolist() == [True, has_mean]
    assert "No mean, since a run diverged: MRT at 1e+12." in chart.caption


@pytest.mark.slow
def test_a_method_that_cannot_be_drawn_is_named(study, axes):
    methods = {"mrt": {"planner": "mrt"}, "ideal": {"planner": "ideal"}}
    methods |= {"Other": {"planner": "mrt", "transmission": "mmse"}}
    figures = study(methods=methods, vary={NOISE: [-70, -40]}).figures
    figures.plot(f"objective_by_{NOISE}", axes)
    assert legend_of(axes) == ["MRT", "Ideal (zero)", "Other (no value)"]
    for name, words in [
        (
            f"objective_by_{NOISE}",
            "No value: Other. Zero, which a logarithmic axis cannot show: Id",
        ),
        ("objective_by_round", "Not drawn, for want of any value: Other."),
        ("test_accuracy_by_energy", "Not drawn, for want of any energy: Ideal."),
        ("outage", "never positive and finite: Ideal."),
    ]:
        assert words in figures.chart(name).caption


def rewritten(folder, column, values_by_seed):
    """The figures of a comparison of mrt alone, with other values in its runs' metrics.csv."""
    for seed, values in enumerate(values_by_seed):
        table = folder / f"runs/mrt/seed-{seed}/metrics.csv"
        pd.read_csv(table).assign(**{column: values}).to_csv(table, index=False)
    return Figures(load_results(folder))


@pytest.mark.slow
def test_a_negative_loss_is_not_clipped(study, tmp_path, axes):
    study(planners=["mrt"])
    rewritten(tmp_path, "test_loss", [-3, -2]).plot("test_loss", axes)
    right = stats.ttest_1samp([-3, -2], 0).confidence_interval()
    assert axes.dataLim.intervaly == pytest.approx(right)


def test_the_cdf_weights_draws_equally_and_an_infinite_error_is_an_outage(study, tmp_path):
    study({"channel.correlation": 0.9}, planners=["mrt"], draws=4, plan_only=True)
    figures = rewritten(tmp_path, "error_true", [[1, 3], [2, np.nan], np.inf, 2])
    cdf, outage = (figures.chart(name).data for name in ("error_true_cdf", "outage"))
    assert cdf[["error_true", "cdf"]].to_numpy().tolist() == [[1, 0.125], [2, 0.625], [3, 0.75]]
    assert outage["outage"].tolist() == [0.875, 0.375, 0.25]


@pytest.mark.slow
def test_the_outage_of_one_rayleigh_user_is_the_closed_form(study, tmp_path, blank_figures):
    changes = {"users": 1, "array.antennas": 2, "channel.model": "rayleigh", NOISE: -30}
    changes |= {"channel.distance_m": [1, 1], "channel.path_loss_db": 30, "rounds": 1}
    found = study(changes, planners=["mrt"], plan_only=True, draws=1500, report=True)
    data = pd.read_csv(tmp_path / "figures" / "outage.csv")
    # The error is noise / (2 P |h|^2), and that gain over its mean has a gamma distribution.
    right = stats.gamma(2).cdf(0.5 / data["error_true"])
    assert np.abs(data["outage"] - right).max() < 0.04
    exact = [(found.results["error_true"] > x * (1 + 1e-12)).mean() for x in data["error_true"]]
    np.testing.assert_allclose(data["outage"], exact, atol=1e-9)
