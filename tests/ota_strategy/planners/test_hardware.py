"""The planners on each kind of hardware, against brute force and the formulas."""

import itertools
import subprocess
import sys
from dataclasses import dataclass, replace

import numpy as np
import pytest

from channel_sim import ArraySettings, ChannelSettings
from channel_sim.controls import Choices, Numbers
from channel_sim.hardware import Hardware
from configs.loader import load_experiment
from ota_strategy import InfeasiblePlanError, Radio, make_planner, make_scheme, solve
from ota_strategy.objective.selection import best_selection
from ota_strategy.planners.pdd import SearchOptions
from tests.hardware_kinds import KINDS, by_formula, objective_by_formula, problem_for
from tests.support import ROOT

QUICK = {
    "pdd": {"effort": 1},
    "select_all": {"effort": 1},
    "fpa": {"effort": 1},
    "rfa": {"effort": 1},
    "ao": {"effort": 1, "starts": 2},
    "pso": {"effort": 1, "particles": 6, "steps": 6},
    "gibbs": {"effort": 1, "steps": 3},
    "joint": {"starts": 2, "sweeps": 1},
    "mrt": {},
}
ONE_ANTENNA = {"array.antennas": 1, "users": 4}


def quick(problem, name="pdd", **arguments):
    return solve(problem, make_planner(name, **QUICK[name]), **arguments)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.slow
def test_every_planner_states_its_true_r_and_searching_pays(kind):
    problem = problem_for(kind)
    plans = {name: quick(problem, name) for name in QUICK}
    # The quick swarm is so small that it often ends no better than the plain setting.
    plans["pso"] = solve(problem, make_planner("pso", effort=1, particles=15, steps=15))
    for name, plan in plans.items():
        assert plan.objective == pytest.approx(objective_by_formula(problem, plan), rel=1e-7), name
        assert 0 < problem.lower_bound <= plan.objective * (1 + 1e-9), name
        assert plans["pdd"].objective <= 1.1 * plan.objective, name
    plain = min(plans["fpa"].objective, plans["rfa"].objective)
    assert max(plans[name].objective for name in ("pdd", "ao", "pso")) < plain
    assert len(plans["select_all"].selected) == 6
    for name, control in problem.controls.items():
        np.testing.assert_array_equal(plans["fpa"].controls[name], control.plain)


def lowest_r(problem, settings):
    """For one antenna, the beamformer does not matter and selection is exact."""
    gains = (np.abs(by_formula(problem, None, s)[:, 0] * problem.scales) ** 2 for s in settings)
    return min(best_selection(each, problem.shares).objective for each in gains)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow
def test_pdd_finds_what_brute_force_finds(seed):
    one = ONE_ANTENNA | {"seed": seed}
    problem = problem_for("user_ports", one)
    every = [{"user_ports": ports} for ports in itertools.product(range(4), repeat=4)]
    assert quick(problem).objective == pytest.approx(lowest_r(problem, every))

    problem = problem_for("surface", one | {"hardware.phase_bits": 1})
    every = [{"phases": phases} for phases in itertools.product((0, np.pi), repeat=8)]
    assert solve(problem).objective == pytest.approx(lowest_r(problem, every))

    problem = problem_for("pinching", one | {"hardware.pinches": 1})
    every = [{"pinch_positions": np.array([[x]])} for x in np.linspace(0, 4, 200)]
    assert quick(problem).objective <= 1.01 * lowest_r(problem, every)

    problem = problem_for("ports", {"seed": seed, "hardware.ports": 6, "array.spacing": 1.5})
    pairs = map(np.array, itertools.combinations(range(6), 2))
    allowed = [pair for pair in pairs if problem.controls["ports"].violation(pair) is None]
    best = min(quick(problem.held_at(None, {"ports": pair})).objective for pair in allowed)
    assert quick(problem).objective == pytest.approx(best, rel=1e-3)

    # With the server's one antenna held, each user's best place is its own affair.
    problem = problem_for("both_ends", one | {"array.region": [2, 0], "hardware.user_width": 0})
    line = np.column_stack([np.linspace(0, 2, 41), np.zeros(41)])
    tried = [
        [by_formula(problem, [p], {"user_positions": np.tile(t, (4, 1))})[:, 0] for t in line]
        for p in line
    ]
    gains = np.abs(tried * problem.scales).max(axis=1) ** 2
    best = min(best_selection(each, problem.shares).objective for each in gains)
    assert solve(problem).objective == pytest.approx(best, rel=0.02)


def test_one_user_gets_the_closed_form():
    problem = problem_for("surface", {"users": 1, "array.antennas": 1})
    channel = problem.channel
    size = np.abs(channel.direct).sum() + np.abs(channel.to_surface[0] * channel.link[:, 0]).sum()
    right = problem.noise_power / problem.max_power / size**2
    assert quick(problem).objective == pytest.approx(right, rel=1e-3)
    assert problem.lower_bound == pytest.approx(right)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("scheme", ["mmse", "coherent"])
@pytest.mark.slow
def test_a_schemes_error_falls_below_that_of_held_controls(kind, scheme):
    problem = replace(problem_for(kind), scheme=make_scheme(scheme))
    held = [solve(problem, make_planner("joint", positions=p)).error for p in ("fixed", "random")]
    assert max(quick(problem, name).error for name in ("joint", "ao", "pso")) < min(held)


@pytest.mark.parametrize("kind", KINDS)
def test_a_warm_start_is_never_worse_and_a_random_setting_is_kept(kind):
    first, later = (problem_for(kind, {"channel.correlation": 0.95}, n) for n in (1, 2))
    for name in ("pdd", "ao", "pso"):
        previous = quick(first, name)
        warm = quick(later, name, previous=previous, round_number=2)
        assert warm.objective <= later.verified(previous).objective * (1 + 1e-9)
    drawn = quick(first, "rfa")
    kept = quick(later, "rfa", previous=drawn, round_number=2)
    np.testing.assert_equal(dict(kept.controls), dict(drawn.controls))
    fewer = problem_for(kind, {"users": 4})
    for name in ("pdd", "rfa"):
        plan = quick(fewer, name, previous=drawn)
        assert plan.objective == pytest.approx(objective_by_formula(fewer, plan))


@pytest.mark.parametrize("kind", KINDS)
def test_a_seed_gives_one_plan_and_without_noise_everyone_is_heard(kind):
    first, again = (quick(problem_for(kind), seed=5) for _ in range(2))
    assert first.objective == again.objective
    for name in ("pdd", "ao", "pso", "gibbs"):
        assert quick(problem_for(kind, {"channel.noise_dbm": None}), name).objective < 1e-20


@pytest.mark.parametrize("kind", ["ports", "user_ports", "both_ends", "surface"])
def test_a_user_with_no_channel_is_left_out(kind):
    problem = problem_for(kind)
    problem.channel.gains[2] = 0
    for name in ("pdd", "select_all", "joint", "ao", "pso", "gibbs"):
        plan = quick(problem, name)
        assert 2 not in plan.selected
        assert plan.objective == pytest.approx(objective_by_formula(problem, plan))


@pytest.mark.parametrize("limit", [0, 0.1])
def test_both_ends_keep_the_travel_limit(limit):
    problem = problem_for("both_ends")
    anchor = np.array([[0.3, 0.3], [1.5, 1.0]])
    problem = replace(problem, region=problem.region.around(anchor, limit))
    for name in ("pdd", "joint", "ao", "pso"):
        plan = quick(problem, name)
        assert np.linalg.norm(plan.positions - anchor, axis=1).max() <= limit + 1e-9
        assert plan.controls["user_positions"].any()


def test_the_fields_own_baselines():
    problem = problem_for("user_ports")
    strongest = np.linalg.norm(problem.channel.gains, axis=2).argmax(axis=1)
    assert solve(problem, "strongest_port").controls["user_ports"].tolist() == strongest.tolist()

    problem = problem_for("surface")
    bare = solve(problem, "no_surface")
    assert bare.objective == pytest.approx(objective_by_formula(problem, bare))
    assert bare.controls["phases"].size == 0
    assert quick(problem, "gibbs").objective < 0.7 * quick(problem, "fpa").objective


@pytest.mark.parametrize(
    ("kind", "controls", "reason"),
    [
        ("ports", {"ports": [3, 3]}, "antennas 0 and 1 share a port"),
        ("ports", {"ports": [0, 16]}, "antenna 1 takes none of the 16 ports"),
        ("ports", {"ports": [-1, 5]}, "antenna 0 takes none"),
        ("ports", {"ports": [0, 1]}, "closer than euclidean spacing"),
        ("ports", {"ports": [0.5, 9]}, "whole numbers"),
        ("user_ports", {"user_ports": [0, 0, 4, 0, 0, 0]}, r"entry \[2\] is 4, outside 0 to 3"),
        ("user_ports", {"user_ports": [0, 0]}, r"shape \(2,\), not \(6,\)"),
        ("both_ends", {"user_positions": np.full((6, 2), 2.1)}, "outside 0 to 2"),
        ("surface", {"phases": np.ones(8)}, "phase 0 is no multiple of 2 pi / 4"),
        ("surface", {"phases": np.zeros(7)}, "shape"),
        ("pinching", {"pinch_positions": [[1, 2], [1, 4.1]]}, "off guide 1"),
        ("pinching", {"pinch_positions": [[1.004, 1], [1, 2]]}, "on guide 0 are closer"),
    ],
)
def test_a_plan_that_breaks_a_constraint_is_refused_with_the_reason(kind, controls, reason):
    strict = {"ports": {"array.spacing": 1}, "surface": {"hardware.phase_bits": 2}}
    problem = problem_for(kind, strict.get(kind))
    with pytest.raises(InfeasiblePlanError, match=reason):
        problem.plan(np.ones(2), problem.fixed_layout(), controls=controls)


@pytest.mark.slow
def test_pdd_clearly_beats_rfa_on_the_example_of_rotating_antennas():
    assert len((ROOT / "examples/my_hardware.py").read_text().splitlines()) < 60
    ratios = []
    for seed in range(3):
        radio = load_experiment(ROOT / "examples/my_hardware.yaml", {"seed": seed}).radio()
        problem = radio.problem(1, np.arange(20), np.ones(20), None)
        ratios.append(quick(problem).objective / quick(problem, "rfa").objective)
    assert np.mean(ratios) < 0.7


@dataclass(frozen=True)
class Amplified(Hardware):
    """Each user has three modes, of which one is strong. The antennas move and have a gain."""

    movable = True

    def controls(self, users, antennas):
        return {"modes": Choices(np.zeros(users), 3, per_user=True), "gain": Numbers(1, 1, 2)}

    def at(self, paths, positions, modes, gain):
        return gain * paths.at(positions) * (1 + (modes == np.arange(len(modes)) % 3))[:, None]


def test_own_hardware_may_mix_positions_with_shared_and_per_user_controls():
    channel = ChannelSettings(noise_dbm=-90, distance_m=(40, 60))
    radio, users = (
        Radio(channel, ArraySettings(2), hardware=Amplified(), users=6),
        np.array([1, 2, 5]),
    )
    plan = quick(radio.problem(1, users, np.ones(3), None))
    assert plan.controls["modes"].tolist() == [1, 2, 2]
    assert plan.controls["gain"] == pytest.approx(2, abs=0.01)
    right = 2 * plan.controls["gain"] * radio.scenario.propagation.at_round(1).at(plan.positions)
    links = radio.uplink(1, users[1:], np.ones(2), plan, planned=users).true
    np.testing.assert_allclose(links, right[users[1:]] @ plan.beamformer.conj())
    with pytest.raises(ValueError, match="sets modes for only some users"):
        radio.uplink(1, users[:1], np.ones(1), plan)


@pytest.mark.processes
def test_movable_antennas_load_nothing_for_other_hardware():
    program = """
import sys, numpy as np
from configs.loader import load_experiment
scheduler = load_experiment(overrides={"planner.effort": 1}).scheduler()
scheduler.schedule(1, np.arange(5), np.ones(5), None)
print(*sorted(m for m in sys.modules if ".hardware." in m))
"""
    done = subprocess.run(
        [sys.executable, "-c", program], capture_output=True, text=True, check=True
    )
    assert done.stdout.split() == ["channel_sim.hardware.base"]


@pytest.mark.parametrize("seed", range(3))
def test_on_a_surface_gibbs_ends_with_its_own_selection(seed, monkeypatch):
    changes = {"users": 30, "seed": seed, "hardware.far_share": 0.5, "channel.noise_dbm": -60}
    search, selecting = SearchOptions.search, []

    def watched(self, *arguments, everyone=False):
        selecting.append(not everyone)
        return search(self, *arguments, everyone=everyone)

    monkeypatch.setattr(SearchOptions, "search", watched)
    plan = quick(problem_for("surface", changes), "gibbs")
    assert selecting == [False]
    assert plan.objective < 1.01 * plan.objective_trace[-1]


def test_on_a_wide_band_the_strongest_port_is_that_of_the_whole_band():
    problem = problem_for("user_ports", {"channel.subcarriers": 4, "channel.delay_spread_ns": 500})
    powers = [(np.abs(each.gains) ** 2).sum(axis=2) for each in problem.subcarriers]
    ports = solve(problem, make_planner("strongest_port", effort=1)).controls["user_ports"]
    assert ports.tolist() == sum(powers).argmax(axis=1).tolist() != powers[2].argmax(1).tolist()
