"""Each kind of hardware in whole runs, in a Flower app, and in the report."""

import numpy as np
import pytest

import fluidair
from channel_sim import ArraySettings, ChannelSettings
from channel_sim.hardware.user_ports import UserPorts
from channel_sim.schemes import BUILT_IN as SCHEMES
from ota_strategy import OtaStrategy, Radio, load_plan, load_problem, make_planner, solve
from server.notes.of_settings import setting_notes
from server.parts import Parts
from tests.hardware_kinds import KINDS, objective_by_formula, radio_for, settings_for
from tests.ota_strategy.federations import client, result
from tests.support import ROOT, SMALL, metrics, run, small

CHANGING = {"channel.correlation": 0.9, "channel.speed_m": 0.2, "channel.gain_error": 0.05}
FIGURES = {
    "ports": "ports",
    "user_ports": "user_ports",
    "both_ends": "user_positions",
    "surface": "phases",
    "pinching": "pinches",
}


def quick(kind, changes=None):
    return settings_for(kind, {"planner.effort": 1} | (changes or {}))


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_the_measured_noise_is_the_predicted_and_the_report_draws_the_plan(kind, tmp_path):
    folder = run(tmp_path, quick(kind))
    table = metrics(folder)[1:]
    np.testing.assert_allclose(table["mse_measured"], table["mse_predicted"], rtol=0.08)
    problem, plan = load_problem(folder.problem), load_plan(folder.plan(1))
    assert table["objective"][1] == pytest.approx(objective_by_formula(problem, plan))
    figures = fluidair.load(tmp_path).figures
    assert "gains" in figures and FIGURES[kind] in figures.shown()
    assert figures[FIGURES[kind]].axes[0].has_data()


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.slow
def test_a_resumed_run_with_fading_and_wrong_estimates_is_the_uninterrupted_one(kind, tmp_path):
    changes = quick(kind, CHANGING | {"replan_every": 2})
    whole = run(tmp_path / "whole", changes)
    run(tmp_path / "parts", changes | {"rounds": 1})
    resumed = run(tmp_path / "parts", changes, resume=True)
    assert resumed.metrics.read_bytes() == whole.metrics.read_bytes()
    assert metrics(whole)[1:]["objective"].nunique() == 4


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.slow
def test_without_noise_the_only_error_is_that_of_wrong_estimates(kind, tmp_path):
    def error(gain_error):
        changes = {"rounds": 1, "channel.noise_dbm": None, "channel.gain_error": gain_error}
        return metrics(run(tmp_path / str(gain_error), quick(kind, changes)))["mse_measured"][1]

    assert error(0.05) > 1e-9 > 1e-15 > error(0)


@pytest.mark.slow
@pytest.mark.parametrize(("scheme", "kind"), list(zip(SCHEMES, [*KINDS] * 3, strict=False)))
def test_every_scheme_runs_on_other_hardware(scheme, kind, tmp_path):
    joint = {"planner": "joint", "planner.starts": 1, "planner.sweeps": 1, "transmission": scheme}
    folder = run(tmp_path, settings_for(kind, joint | {"rounds": 1}))
    assert folder.read_summary()["status"] == "completed"
    assert load_plan(folder.plan(1)).controls


def test_each_user_keeps_its_own_port_when_others_drop_out():
    channel = ChannelSettings(noise_dbm=None, distance_m=(50, 50))
    radio = Radio(channel, ArraySettings(1), hardware=UserPorts(ports=6), users=4)
    seen = []

    class Recorded(SCHEMES["inversion"]):
        def transmit(self, signals, uplink, rng):
            seen.append(np.abs(uplink.true))
            return super().transmit(signals, uplink, rng)

        def true_error(self, uplink):
            return 0.0

    def step(arrays, user, config):
        if user == 1 and config["server-round"] == 2:
            raise RuntimeError("gone")
        return {name: array + 1 for name, array in arrays.items()}

    strategy = OtaStrategy(planner="strongest_port", transmission=Recorded(), radio=radio)
    result(strategy, client(step), rounds=2)
    best = np.abs(radio.true_channel(1).gains[..., 0]).max(axis=1)
    np.testing.assert_allclose(seen[0], best)
    np.testing.assert_allclose(seen[1], best[[0, 2, 3]])


def test_a_stored_plan_has_a_port_for_each_user_of_the_federation():
    scheduler = small(quick("user_ports")).scheduler()
    schedule = scheduler.schedule(1, np.array([1, 4]), np.ones(2), None)
    stored = scheduler.with_rows_for_all(schedule).plan.controls["user_ports"]
    assert stored[[1, 4]].tolist() == schedule.plan.controls["user_ports"].tolist()
    assert len(stored) == 6


@pytest.mark.parametrize("kind", KINDS)
def test_wrong_estimates_reach_the_planner_and_not_the_air(kind):
    exact, wrong = radio_for(kind), radio_for(kind, {"channel.gain_error": 0.3})
    users = np.arange(6)
    plan = solve(wrong.problem(1, users, np.ones(6), None), make_planner("rfa", effort=1))
    right, links = (radio.uplink(1, users, np.ones(6), plan) for radio in (exact, wrong))
    np.testing.assert_allclose(links.true, right.true)
    assert not np.isclose(links.estimated, right.true, atol=0).any()


@pytest.mark.parametrize(
    ("kind", "changes", "message"),
    [
        ("ports", {"array.max_travel": 1}, "hardware ports: array.max_travel has no meaning"),
        ("ports", {"channel.angle_error_deg": 1}, "angle_error_deg has no meaning"),
        ("ports", {"array.antennas": 17}, "only 16 of the 16 ports"),
        ("ports", {"hardware.model": "paths", "channel.model": "rayleigh"}, "rayleigh has none"),
        ("ports", {"hardware.ports": 10**6}, "ports must be from 1 to 20,000"),
        ("ports", {"hardware.ports": 4000, "array.region": 100}, "jakes takes at most 1,500"),
        ("ports", {"hardware.ports": [2, 2], "array.region": [3, 0]}, "2 x 2 ports do not fit"),
        ("ports", {"planner": "aps"}, "planner aps"),
        ("ports", {"planner": "strongest_port"}, "planner strongest_port needs"),
        ("ports", {"planner.search": False}, "planner.search = false"),
        ("user_ports", {"planner": "no_surface"}, "planner no_surface needs"),
        ("user_ports", {"hardware.ports": 20_000, "users": 600}, "users x ports x antennas"),
        ("both_ends", {"channel.model": "rayleigh"}, "both_ends: it needs a channel .* of paths"),
        ("both_ends", {"channel.file": ROOT / "examples/paths.csv"}, "lacks `departures`"),
        ("both_ends", {"array.antennas": 99}, "too small for 99 antennas"),
        ("surface", {"hardware.phase_bits": 0}, "phase_bits must be from 1 to 8"),
        ("surface", {"hardware.pinches": 2}, "hardware surface has no option 'pinches'"),
        ("pinching", {"hardware.pinches": 1000}, "1000 pinches .* do not fit on 4 m"),
        ("pinching", {"channel.angle_error_deg": 1}, "angle_error_deg has no meaning"),
        ("pinching", {"hardware.name": "pinch"}, "did you mean pinching"),
    ],
)
def test_what_has_no_meaning_is_refused_by_name_before_any_work(kind, changes, message, tmp_path):
    with pytest.raises(fluidair.BadInput, match=message):
        fluidair.run("quickstart", SMALL | settings_for(kind, changes), tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_comparison_is_refused_if_one_of_its_planners_has_no_meaning(tmp_path):
    settings = SMALL | settings_for("ports")
    with pytest.raises(fluidair.BadInput, match="planner no_surface needs"):
        fluidair.compare("quickstart", settings, ["pdd", "no_surface"], out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("kind", "changes", "ignored"),
    [
        ("ports", {"planner": "fpa"}, []),
        ("ports", {"channel.model": "multipath"}, ["channel.model"]),
        ("ports", {"channel.model": "rayleigh", "hardware.block_size": 2}, ["hardware.block_size"]),
        ("both_ends", {}, []),
        ("surface", {"channel.distance_m": [1, 2]}, ["channel.distance_m", "array.region"]),
    ],
)
def test_settings_that_the_hardware_ignores_get_a_note(kind, changes, ignored):
    experiment = small(settings_for(kind, changes))
    notes = setting_notes(Parts.build(experiment).scheduler, experiment)
    assert [note.text.split()[0] for note in notes] == ignored


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({}, "los"),
        ({"hardware": "pinching"}, "that of the hardware"),
        ({"source": Radio().scenario.propagation}, "RandomChannels"),
    ],
)
def test_the_strategys_summary_names_the_channel_in_use(options, named, caplog):
    with caplog.at_level("INFO", "flwr"):
        OtaStrategy(radio=Radio(**options)).summary()
    assert f"Channel: {named}, " in caplog.text
