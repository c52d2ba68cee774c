"""The one search where its features meet: any hardware, any cost, a wide band and imperfect CSI."""

import itertools
from dataclasses import replace
from typing import ClassVar

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.planner_problems import generate
from channel_sim import ArraySettings, ChannelSettings, PathChannel
from channel_sim.channels import Waves
from channel_sim.controls import Choices, Numbers, Phases
from channel_sim.geometry import Region
from channel_sim.hardware import Hardware
from channel_sim.streams import complex_normal
from ota_strategy import Problem, Radio, load_problem, make_planner, save_problem, solve
from ota_strategy.planners.joint import Joint
from ota_strategy.planners.search.costs import SmoothCost
from tests.ota_strategy.planners.pdd_problems import draw, hidden
from tests.rows import BAND, CASES, errors_for, problem_for

QUICK = make_planner("pdd", effort=1)


class Turning(Hardware):
    """Each antenna turns a narrow beam."""

    def controls(self, users, antennas):
        return {"aims": Numbers(np.zeros((antennas, 2)), -0.8, 0.8)}

    def at(self, paths, positions, aims):
        pattern = np.exp(-3 * np.square(paths.directions[:, :, None] - aims).sum(axis=3))
        steering = np.exp(2j * np.pi * paths.directions @ positions.T)
        return (paths.gains[..., None] * pattern * steering).sum(axis=1)


class TurningAndMoving(Turning):
    movable = True


def with_hardware(hardware, seed):
    channel = ChannelSettings(model="multipath", paths=3, noise_dbm=-70)
    radio = Radio(
        channel,
        ArraySettings(3, (2, 2), spacing_rule="euclidean"),
        seed,
        hardware=hardware,
        users=8,
    )
    return radio.problem(1, np.arange(8), np.ones(8), None)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_antennas_that_also_move_are_no_worse_than_those_that_only_turn(seed):
    free, held = (
        solve(with_hardware(kind(), seed), QUICK, seed=seed) for kind in (TurningAndMoving, Turning)
    )
    assert free.objective <= 1.01 * held.objective


@pytest.mark.parametrize("seed", range(6))
def test_a_useless_control_costs_nothing(seed):
    # With one path, a user's own position changes only its phase.
    changes = {
        "channel.model": "los",
        "users": 30,
        "array.antennas": 6,
        "array.region": 4,
        "seed": seed,
    }
    free, held = (problem_for(case, changes) for case in ("both_ends", "movable"))
    assert solve(free, QUICK, seed=seed).objective <= 1.01 * solve(held, QUICK, seed=seed).objective


@pytest.mark.slow
@pytest.mark.parametrize("case", [case for case in CASES if case != "rayleigh"])
def test_a_channel_with_only_an_at_is_planned_as_well_as_the_same_one_built_in(case):
    problem, planner = problem_for(case, {"users": 10}), make_planner("pdd", effort=2)
    own = solve(hidden(problem), planner)
    assert problem.verified(own).objective == pytest.approx(own.objective)
    assert own.objective <= 1.1 * solve(problem, planner).objective


class RisAndPorts:
    """Two kinds of hardware in one: an RIS, and users who choose one of three ports."""

    users, movable = 3, False
    controls: ClassVar = {
        "phases": Phases(5, bits=1),
        "ports": Choices(np.zeros(3), 3, per_user=True),
    }

    def __init__(self, seed):
        self.table = complex_normal(np.random.default_rng(seed), 3, 3, 6)

    def at(self, positions, phases, ports):
        return (self.table[np.arange(3), ports] @ np.append(np.exp(1j * phases), 1))[:, None]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_two_kinds_of_hardware_combine_and_reach_brute_force(seed):
    problem = Problem(np.ones(3), RisAndPorts(seed), 1, 10.0, 1.0)
    every = itertools.product(
        itertools.product((0, np.pi), repeat=5), itertools.product(range(3), repeat=3)
    )
    gains = [
        problem.gains(np.ones(1), None, {"phases": np.array(p), "ports": np.array(u)})
        for p, u in every
    ]
    ranked, shares = -np.sort(-np.array(gains)), np.arange(1, 4) / 3
    best = (4 * (1 - shares) ** 2 + 1 / (shares**2 * ranked)).min()
    assert solve(problem).objective == pytest.approx(best)


class SlopesOnly:
    """The channel of `both_ends`, which declares only its slopes at both ends."""

    def __init__(self, channel):
        self.channel, self.users, self.controls = channel, channel.users, channel.controls

    def at(self, positions, **controls):
        return self.channel.at(positions, **controls)

    def waves(self, setting):
        gains, directions, name, departures = self.channel.field_response()
        turns = directions @ setting["positions"].T + departures @ setting[name][..., None]
        signals = (gains[..., None] * np.exp(2j * np.pi * turns)).swapaxes(1, 2)
        return Waves("positions", signals, directions[:, None], np.eye(2), name, departures)


def test_a_channels_own_waves_may_move_its_users_too():
    problem = problem_for("both_ends")
    own = solve(replace(problem, channel=SlopesOnly(problem.channel)), QUICK)
    assert own.objective <= 1.15 * solve(problem, QUICK).objective


class InverseGains(SmoothCost):
    def error(self, amplitudes):
        return float((amplitudes**-2).sum()), -2 * amplitudes**-3


class LeastInverseGains(Joint):
    cost = InverseGains


@pytest.mark.slow
@pytest.mark.parametrize("versions", ["one", "band", "draws"])
@pytest.mark.parametrize("case", [*CASES, "own"])
def test_a_new_cost_works_on_every_hardware_and_band(case, versions):
    kind = "movable" if case == "own" else case
    changes = {
        "one": {},
        "band": BAND | {"channel.subcarriers": 2},
        "draws": {"channel.gain_error": 0.01},
    }
    problem = problem_for(kind, changes[versions])
    problem = hidden(problem) if case == "own" else problem

    def cost(plan):
        means = problem.rows(True).arrivals(plan.beamformers, plan.positions, plan.controls).means
        return (problem.noise_power / problem.max_power / np.abs(means) ** 2).sum(axis=1).mean()

    plan = solve(problem, LeastInverseGains(starts=4, sweeps=1))
    assert float(plan.stop_reason.split()[-1]) == pytest.approx(cost(plan), rel=0.01)
    tilt, turn = np.meshgrid(np.linspace(0, np.pi / 2, 60), np.linspace(0, 2 * np.pi, 120))
    beams = np.array([np.cos(tilt).ravel(), (np.sin(tilt) * np.exp(1j * turn)).ravel()])
    plain = problem.rows().at(problem.fixed_layout())[:, 0] @ beams
    held = (
        (problem.noise_power / problem.max_power / np.abs(plain) ** 2)
        .sum(axis=1)
        .min(axis=1)
        .mean()
    )
    assert cost(plan) <= (1.01 if case == "rayleigh" else 0.9) * held


def least_over_beams(problem, positions, controls, count=40):
    """The least r of two antennas at a setting, over all selections and a grid of beams."""
    tilt, turn = np.meshgrid(np.linspace(0, np.pi / 2, count), np.arange(count) / count * 2 * np.pi)
    beams = np.array([np.cos(tilt).ravel(), (np.sin(tilt) * np.exp(1j * turn)).ravel()])
    beams = beams if problem.antennas == 2 else np.ones((1, 1))
    arrivals = (problem.rows(True).at(positions, controls) * problem.scales[:, None]) @ beams
    means, values = arrivals.mean(axis=1), []
    spreads = np.square((arrivals / means[:, None]).real - 1).mean(axis=1)
    for flags in itertools.product([False, True], repeat=problem.users):
        if any(users := list(flags)):
            shares = problem.shares[users]
            costs = 1 / np.abs(means[:, users]).min(axis=1) ** 2 + 2 * shares**2 @ spreads[:, users]
            values.append(
                4 * (1 - shares.sum()) ** 2 + costs.min(axis=1).mean() / shares.sum() ** 2
            )
    return min(values)


def line(length, count):
    return [np.array([[x, 0.0]]) for x in np.linspace(0, length, count)]


ONE = {"array.antennas": 1}
SMALL_HARDWARE = {
    "ports": (
        {"hardware.ports": 9},
        [(None, {"ports": np.array(p)}) for p in itertools.combinations(range(9), 2)],
    ),
    "user_ports": (
        {"hardware.ports": 3},
        [(None, {"user_ports": np.array(p)}) for p in itertools.product(range(3), repeat=3)],
    ),
    "surface": (
        ONE | {"hardware.elements": 6, "hardware.phase_bits": 1},
        [(None, {"phases": np.array(p)}) for p in itertools.product((0, np.pi), repeat=6)],
    ),
    "movable": (ONE | {"array.region": [2, 0]}, [(p, {}) for p in line(2, 81)]),
    "pinching": (
        ONE | {"hardware.pinches": 1},
        [(None, {"pinch_positions": p[:, :1]}) for p in line(4, 81)],
    ),
    "both_ends": (
        ONE
        | {
            "users": 2,
            "array.region": [0.5, 0],
            "hardware.user_length": 0.5,
            "hardware.user_width": 0,
        },
        [
            (p, {"user_positions": np.vstack(own)})
            for p, *own in itertools.product(line(0.5, 6), repeat=3)
        ],
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("is_wide", [True, False], ids=["wideband", "robust"])
@pytest.mark.parametrize("case", SMALL_HARDWARE)
def test_small_wideband_and_robust_plans_are_within_three_percent_of_brute_force(
    case, is_wide, seed
):
    changes, every = SMALL_HARDWARE[case]
    changes = (
        {"users": 3, "seed": seed} | changes | (BAND if is_wide else {"channel.gain_error": 0.2})
    )
    problem = problem_for(case, changes)
    best = min(least_over_beams(problem, *setting, 24) for setting in every)
    assert solve(problem, seed=seed).objective <= 1.03 * best


def test_robust_antennas_leave_the_fixed_array_once_their_travel_limit_allows_it(tmp_path):
    changes = {
        "users": 12,
        "array.antennas": 4,
        "array.region": 3,
        "array.spacing_rule": "per_axis",
    }
    problem = problem_for("movable", changes | {"channel.angle_error_deg": 0.5})
    fixed = problem.fixed_layout()
    short, long = (
        replace(problem, region=problem.region.around(fixed, limit)) for limit in (0.2, 1.5)
    )
    stuck, moved = solve(short, QUICK), solve(long, QUICK)
    np.testing.assert_array_equal(stuck.positions, fixed)
    assert long.region.violation(moved.positions) is None
    assert moved.objective < 0.9 * stuck.objective
    save_problem(long, tmp_path / "problem.npz")
    np.testing.assert_array_equal(load_problem(tmp_path / "problem.npz").region.anchor, fixed)

    # They may also return to it, if it is within reach.
    near, far = (problem.region.around(moved.positions, limit) for limit in (1.5, 0.2))
    assert (near.is_fixed(fixed), far.is_fixed(fixed)) == (True, False)


@pytest.mark.parametrize(
    ("case", "changes", "reason"),
    [
        ("movable", {"channel.distortion": 0.4}, "converged"),
        ("movable", BAND, "converged"),
        ("movable", BAND | {"channel.subcarriers": 70}, "converged"),
        ("surface", {}, "converged, with phases held"),
        ("both_ends", BAND, "converged, with user_positions held"),
        ("movable", errors_for("movable"), "search ended; PDD is not defined under imperfect CSI"),
    ],
)
def test_pdd_finishes_every_plan_for_which_it_is_defined_and_the_plan_says_so(
    case, changes, reason
):
    problem = problem_for(case, changes | {"channel.noise_dbm": -80})
    plan = solve(problem, QUICK)
    assert plan.stop_reason == reason
    assert (plan.steps > 0) == (len(plan.residual_trace) > 0) == (not plan.robust)
    if not plan.robust and len(problem.subcarriers) <= 64:
        assert plan.objective_trace[-1] == pytest.approx(plan.objective, rel=1e-3)


def test_under_distortion_the_selection_is_that_of_brute_force():
    gains = np.array([[10.0], [10], [10], [10]], complex)
    problem = Problem(
        [1, 1, 1, 9], PathChannel(gains, np.zeros((4, 1, 2))), 1, 1.0, 1.0, Region(), distortion=1.0
    )
    every = [users for size in range(1, 5) for users in itertools.combinations(range(4), size)]
    best = min(problem.plan([1], [[0, 0]], users).objective for users in every)
    assert solve(problem, QUICK).objective == pytest.approx(best)
    unaware = solve(replace(draw("rayleigh", noise_dbm=-65)), QUICK)
    distorted = replace(draw("rayleigh", noise_dbm=-65), distortion=1.0)
    assert solve(distorted, QUICK).objective <= 1.001 * distorted.verified(unaware).objective


@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    case=st.sampled_from(list(CASES)),
    is_wide=st.booleans(),
    is_unsure=st.booleans(),
    is_hidden=st.booleans(),
    scheme=st.sampled_from([None, None, "mmse", "coherent"]),
    users=st.sampled_from([1, 2, 9]),
    antennas=st.integers(1, 3),
    noise_dbm=st.sampled_from([None, -250, -70, 40]),
    distortion=st.sampled_from([0, 0.3]),
    seed=st.integers(0, 99),
)
@pytest.mark.slow
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_any_mix_of_features_gives_a_plan_that_held_controls_do_not_beat(
    case, is_wide, is_unsure, is_hidden, scheme, users, antennas, noise_dbm, distortion, seed
):
    changes = {"users": users, "array.antennas": antennas, "seed": seed}
    changes |= {"channel.noise_dbm": noise_dbm, "channel.distortion": distortion}
    changes |= (BAND | {"channel.subcarriers": 2} if is_wide else {}) | (
        errors_for(case) if is_unsure else {}
    )
    problem = problem_for(case, changes, scheme)
    problem = hidden(problem) if is_hidden and not is_unsure else problem
    if scheme:
        free, held = (
            make_planner("joint", starts=2, sweeps=1, positions=p) for p in ("optimised", "fixed")
        )
    else:
        free, held = QUICK, make_planner("fpa", effort=1)
    plan, rival = solve(problem, free), solve(problem, held)
    warm = solve(problem, free, previous=plan, seed=1)
    found, other, again = (each.error if scheme else each.objective for each in (plan, rival, warm))
    assert found <= 1.05 * other + 1e-12
    assert again <= 1.01 * found + 1e-12


@pytest.mark.slow
def test_the_lowest_effort_on_a_fixed_array_comes_within_five_percent_of_the_default():
    problems = [generate("fixed-70dbm-uneven", seed) for seed in range(20)]
    quick = make_planner("pdd", effort=1)
    ratios = [solve(each, quick).objective / solve(each).objective for each in problems]
    assert np.mean(ratios) < 1.05
