"""Figures of a plan, and of the users."""

import numpy as np
import pandas as pd
import pytest

import fluidair
from ota_strategy import load_problem
from tests.support import ROOT, run


@pytest.mark.parametrize("axis", [0, 1])
def test_a_line_array_gets_its_gain_against_the_angle(tmp_path, axes, axis):
    region = [6, 0] if axis == 0 else [0, 6]
    changes = {"array.region": region, "array.spacing_rule": "euclidean", "planner": "mrt"}
    result = fluidair.load(run(tmp_path, changes | {"rounds": 1}).path)
    (user,) = result.plans[1].selected
    cosine = load_problem(tmp_path / "problem.npz").channel.directions[user, 0, axis]
    angles, gains = result.plot("beam_pattern", axes).lines[0].get_data()
    # This is the array factor of four antennas half a wavelength apart, steered to the user.
    half = np.pi * (np.cos(np.radians(angles)) - cosine) / 2
    right = np.sin(4 * half) ** 2 / np.sin(half) ** 2 / 4
    np.testing.assert_allclose(10 ** (gains / 10), right, atol=1e-3)
    assert not axes.images and (angles.min(), angles.max()) == (0, 180)
    (point,) = axes.collections[0].get_offsets().tolist()
    assert point == pytest.approx([np.degrees(np.arccos(cosine)), 10 * np.log10(4)], abs=1e-3)


def test_users_are_ranked_by_their_channel(tmp_path):
    run(tmp_path, {"rounds": 1, "planner": "select_all", "planner.effort": 1})
    strengths = np.abs(load_problem(tmp_path / "problem.npz").channel.gains[:, 0])
    energies = pd.read_csv(tmp_path / "users.csv")["energy"][np.argsort(-strengths)]
    assert fluidair.load(tmp_path).figures.chart("energy").data["energy"].tolist() == [*energies]


@pytest.mark.slow
def test_a_method_on_the_users_hardware_is_in_the_figures(study, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "examples")
    methods = {"Mine": {"hardware.name": "my_hardware:Rotating"}, "Theirs": {}}
    found = study({"planner.name": "fpa"}, methods=methods, draws=1)
    chart = found.figures.chart("energy")
    for method in methods:
        energies = pd.read_csv(found.runs[method, 0].path / "users.csv")["energy"]
        drawn = chart.data.query("planner == @method")["energy"]
        assert drawn.tolist() == sorted(energies, reverse=True)
    assert "ranked by this value" in chart.caption
    for name in ("participation", "traces"):
        assert found.figures.chart(name).data["planner"].unique().tolist() == [*methods]
    assert "Mine" in found.figures.chart("control_1").caption
    assert "gains under Mine" in found.figures.footnotes[-1]


@pytest.mark.slow
def test_traces_are_laid_over_each_other_and_end_at_their_plans(study, axes):
    planners = ["pdd", "gibbs", "mrt", "ideal"]
    found = study({"users": 20, "rounds": 1}, planners=planners, plan_only=True)
    lines = found.plot("traces", axes).lines
    assert [line.get_label() for line in lines] == ["PDD", "Gibbs", "MRT"]
    plans = [found.plans[name, 0][1] for name in planners[:3]]
    assert [line.get_xydata()[-1].tolist() for line in lines] == [[1, p.objective] for p in plans]
    search = np.array(plans[0].search_trace)
    np.testing.assert_allclose(lines[0].get_xydata()[:-1], search / [search[-1, 0], 1])
    assert [*lines[1].get_ydata()[:-1]] == [*plans[1].objective_trace]
    assert "Gibbs 50 steps" in (caption := found.figures.chart("traces").caption)
    assert caption.endswith("Ideal.")


@pytest.mark.parametrize(
    ("name", "planner"),
    [
        ("pdd_trace", {"name": "pdd"}),
        ("pdd_trace", {"name": "pdd", "search": False}),
        ("trace", {"name": "ao", "starts": 1}),
    ],
)
def test_a_planners_trace_falls_to_its_plans_objective(study, name, planner):
    changes = {"users": 30, "rounds": 1, "channel.model": "multipath", "channel.noise_dbm": -20}
    found = study(changes, methods={"It": {"planner": planner}}, draws=1, plan_only=True)
    values = found.figures.chart(name).data["objective"].to_numpy()
    assert values[-1] == pytest.approx(found.plans["It", 0][1].objective, rel=0.01)
    assert values[-1] < 0.95 * values[0]
    assert found.figures[name].axes[0].has_data()
