"""Interference, users without CSI, MSE limits and more hardware, in whole runs and a Flower app."""

from dataclasses import replace

import numpy as np
import pytest

import fluidair
from channel_sim import ArraySettings, ChannelSettings
from channel_sim.interference import Interference
from ota_strategy import OtaStrategy, Radio, load_plan, load_problem, solve
from ota_strategy.trials import run_trials
from server.notes.of_settings import setting_notes
from tests.hardware_kinds import MOVABLE_SURFACE, objective_by_formula, radio_for, settings_for
from tests.ota_strategy.federations import client, final
from tests.support import ROOT, SMALL, metrics, run, small

CHANGING = {"channel.correlation": 0.9, "channel.speed_m": 0.2, "channel.gain_error": 0.05}
BLIND = {"transmission": "blind", "planner": "eigen"}
SURFACE = settings_for("surface", MOVABLE_SURFACE)
COPULA = settings_for("user_ports", {"hardware.model": "clayton"})
NOMA = {"interference": "data_users", "interference.power_dbm": 80, "interference.min_rate": 0.1}
LIMITED = {"planner": "least_power", "planner.effort": 1}


@pytest.mark.parametrize(
    "settings",
    [
        BLIND | {"channel.subcarriers": 2, "channel.delay_spread_ns": 50},
        COPULA | {"transmission": "fsk", "planner": "eigen", "channel.energy_budget": 0.5},
        SURFACE | {"planner.effort": 1, "planner.robust": False, "array.max_travel": 0.1},
        NOMA | LIMITED | {"interference.residual": 0.01, "array.max_travel": 0.1},
        {"hardware": "user_arrays", "interference": "jammer", "interference.distance_m": [20, 30]}
        | {"planner": "most_users", "planner.positions": "random", "replan_every": 0},
    ],
)
@pytest.mark.slow
def test_a_resumed_run_is_the_uninterrupted_one(settings, tmp_path):
    settings = settings | CHANGING | {"rounds": 2}
    whole = run(tmp_path / "whole", settings)
    run(tmp_path / "parts", settings | {"rounds": 1})
    resumed = run(tmp_path / "parts", settings, resume=True)
    assert resumed.metrics.read_bytes() == whole.metrics.read_bytes()
    assert metrics(whole)[1:]["error_true"].nunique() == 2
    assert metrics(whole)["travel"].max() <= 0.1 + 1e-9


@pytest.mark.slow
def test_a_run_stores_and_draws_both_positions_and_phases(tmp_path):
    folder = run(tmp_path, SURFACE | {"planner.effort": 1, "rounds": 1})
    row = metrics(folder).iloc[1]
    assert row["mse_measured"] == pytest.approx(row["mse_predicted"], rel=0.08)
    problem, plan = load_problem(folder.problem), load_plan(folder.plan(1))
    assert row["objective"] == pytest.approx(objective_by_formula(problem, plan))
    assert {"phases", "layout"} <= set(fluidair.load(tmp_path).figures.shown())


@pytest.mark.slow
def test_trials_of_blind_have_the_mse_of_the_closed_form():
    settings = BLIND | {"channel.model": "rayleigh", "channel.distance_m": [1, 1], "users": 4}
    settings |= {"channel.path_loss_db": 0, "channel.noise_dbm": 3, "array.antennas": 8}
    found = run_trials(small(settings).scheduler(), range(600), np.ones(4))
    # The variance (sum g^2 + sigma^2) / (2 N U) + mean(g)^2 / (2 N), for independent unit signals.
    assert found["error_true"].mean() == pytest.approx((4 + 10**0.3) / 64 + 1 / 64, rel=0.06)
    assert found["gain_true"].mean() == pytest.approx(1, abs=0.04)


def test_a_flower_app_gets_nearly_the_mean_from_many_antennas():
    channel = ChannelSettings(model="rayleigh", noise_dbm=None, shadowing_db=8)
    strategy = OtaStrategy(
        planner="eigen", transmission="blind", radio=Radio(channel, ArraySettings(256))
    )
    app = client(lambda arrays, user, config: {"w": arrays["w"] + user})
    mean = np.average(range(4), weights=range(10, 14))
    assert 1e-6 < abs(final(strategy, app, rounds=1)["w"][0] / mean - 1) < 0.15


@pytest.mark.parametrize(
    ("kind", "model"),
    [("ports", "jakes"), ("ports", "paths"), ("user_ports", "block"), ("user_ports", "paths")],
)
def test_the_mean_gains_are_the_mean_powers_of_the_hardwares_channel(kind, model):
    settings = {"users": 2000, "hardware.model": model, "channel.shadowing_db": 6}
    radio = radio_for(kind, settings | {"channel.speed_m": 9, "array.antennas": 1})
    powers = np.abs(radio.true_channel(3).at(None)[:, 0]) ** 2
    assert (powers / radio.mean_gains(3, np.arange(2000))).mean() == pytest.approx(1, abs=0.08)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (settings_for("surface", BLIND), "not defined for the hardware surface"),
        (
            settings_for("pinching", {"transmission": "fsk"}),
            "not defined for the hardware pinching",
        ),
        (BLIND | {"channel.file": ROOT / "examples/paths.csv"}, "mean path gain"),
        ({"transmission": "private", "transmission.inner": "fsk"}, "must be a power control"),
        (SURFACE | {"hardware.model": "rayleigh"}, "hardware.movable needs"),
        (SURFACE | {"channel.model": "rayleigh"}, "channel.model rayleigh has none"),
        (SURFACE | {"hardware.movable": False, "array.max_travel": 1}, "max_travel has no meaning"),
        (NOMA | BLIND, "data_users needs a scheme with a power control"),
        (NOMA | {"interference.residual": 2}, "residual must be from 0 to 1"),
        (
            settings_for("pinching", NOMA | {"interference.distance_m": 5}),
            "interference.distance_m",
        ),
        ({"interference.count": 2}, "set interference.name too"),
        (LIMITED | {"planner.mse_limit": 0}, "mse_limit"),
        (LIMITED | {"channel.noise_dbm": None}, "least_power needs noise"),
        (BLIND | {"hardware": "user_arrays"}, "not defined for the hardware user_arrays"),
        (SURFACE | {"planner": "aps"}, "planner aps"),
        (COPULA | {"hardware.dependence": 0}, "dependence must be from 0.001"),
        (COPULA | {"channel.angle_error_deg": 1}, "angle_error_deg has no meaning"),
    ],
)
def test_what_has_no_meaning_is_refused_by_name_before_any_work(settings, message, tmp_path):
    with pytest.raises(fluidair.BadInput, match=message):
        fluidair.run("quickstart", SMALL | settings, tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("settings", "ignored"),
    [
        (SURFACE | {"channel.distance_m": [1, 2], "channel.paths": 3}, ["channel.distance_m"]),
        (SURFACE | {"hardware.movable": False}, ["array.spacing_rule"]),
        (
            COPULA | {"hardware.dependence": 3, "hardware.user_length": 1, "array.region": 12},
            ["hardware.user_length"],
        ),
        (settings_for("ports", {"hardware.dependence": 3}), ["hardware.dependence"]),
    ],
)
def test_settings_with_no_effect_get_a_note(settings, ignored):
    experiment = small(settings)
    assert [n.text.split()[0] for n in setting_notes(experiment.scheduler(), experiment)] == ignored


@pytest.mark.parametrize(("planner", "is_noted"), [("pdd", True), ("eigen", False)])
def test_a_search_for_a_beamformer_that_is_not_used_gets_a_note(planner, is_noted):
    experiment = small({"planner": planner, "transmission": "sparse", "transmission.inner": "fsk"})
    notes = setting_notes(experiment.scheduler(), experiment)
    assert any("does not use the plan's beamformer" in note.text for note in notes) == is_noted


class Counting:
    """`mrt`, with metrics of its own. One has a name that a study's summary uses."""

    def plan(self, problem, rng, previous):
        plan = solve(problem, "mrt")
        return replace(plan, metrics={"left_out": problem.users - len(plan.selected), "draws": 7})


@pytest.mark.slow
@pytest.mark.parametrize("mode", [{"draws": 2}, {"draws": 2, "plan_only": True}, {"trials": 3}])
def test_metrics_of_planners_and_the_data_rate_reach_the_summary(mode, tmp_path):
    methods = {"own": {"planner": Counting}, "limited": LIMITED | {"planner.mse_limit": 1e-9}}
    settings = SMALL | NOMA | {"rounds": 1, "compare.methods": methods}
    study = fluidair.compare("quickstart", settings, out=tmp_path, jobs=1, report=False, **mode)
    own, limited = (study.summary.set_index("method").loc[name] for name in methods)
    assert own["left_out"] == pytest.approx(SMALL["users"] - own["selected"])
    assert own["own_draws"] == 7
    assert min(own["data_rate"], limited["data_rate"]) >= NOMA["interference.min_rate"]
    assert limited["limit_met"] == 0 and 1e-3 < limited["total_power"] < 1e-3 * SMALL["users"]
    assert any("cannot meet planner.mse_limit" in note for note in study.notes)


def test_a_plan_that_is_kept_on_a_new_channel_has_no_metrics_of_its_planner(tmp_path):
    folder = run(tmp_path, CHANGING | {"planner": Counting, "replan_every": 2, "rounds": 3})
    assert metrics(folder)["draws"].notna().tolist() == [False, True, False, True]


def test_a_flower_app_has_the_error_that_the_jammers_cause():
    radio = Radio(array=ArraySettings(2), interference=Interference(count=4, power_dbm=40), users=4)
    app, errors = client(lambda arrays, user, config: {"w": arrays["w"] + 1}), []
    for each in (radio, Radio(array=ArraySettings(2))):
        strategy = OtaStrategy(planner="select_all", radio=each, warn_above_db=None)
        errors.append(np.var(final(strategy, app, {"w": np.zeros(20_000)}, rounds=1)["w"]))
        assert errors[-1] == pytest.approx(strategy.state.schedule.plan.objective / 2, rel=0.05)
    assert errors[0] > 2 * errors[1]
