"""Shadowing, a power limit for each user, and distortion, in channels and in plans."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

from channel_sim import MatrixChannel
from channel_sim.channels import channels_at, scaled
from channel_sim.streams import complex_normal
from configs.keys import ConfigError
from configs.loader import build_experiment, load_experiment, settings_of
from ota_strategy import ChannelSettings, Problem, Radio, make_planner, solve
from ota_strategy.planners.registry import BUILT_IN
from tests.hardware_kinds import random_setting
from tests.rows import CASES, problem_for, problem_of, radio_for, uplinks_of

LEVELS = [0, 20, -10, 5, 10, -5]


@pytest.mark.parametrize("case", CASES)
def test_shadowing_is_a_lasting_log_normal_factor_on_each_user(case):
    changes = {"users": 500, "channel.correlation": 0.9}
    plain, shadowed = (radio_for(case, changes | {"channel.shadowing_db": db}) for db in (0, 8))
    setting = random_setting(problem_of(plain), np.random.default_rng(0))
    first, third = (
        channels_at(shadowed.true_channel(n), *setting)
        / channels_at(plain.true_channel(n), *setting)
        for n in (1, 3)
    )
    np.testing.assert_allclose(third, np.abs(first[:, [0, 0]]))
    levels = 20 * np.log10(first[:, 0].real)
    assert (levels.mean(), levels.std()) == pytest.approx((0, 8), abs=0.8)
    assert type(shadowed.true_channel(1)) is type(plain.true_channel(1))
    few = radio_for(case, changes | {"channel.shadowing_db": 8, "users": 6}).true_channel(1)
    np.testing.assert_allclose(few.gains, shadowed.true_channel(1).gains[:6])


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    sorted(BUILT_IN.keys() - {"strongest_port", "no_surface", "dc", "budgeted", "least_power"}),
)
def test_a_users_own_limit_counts_as_a_stronger_channel_would(name):
    problem = problem_for(
        "movable", {"channel.power_dbm": LEVELS}, "mmse" if name == "joint" else None
    )
    factors = 10 ** (np.array(LEVELS) / 20)
    same = replace(problem, channel=scaled(problem.channel, factors), max_power=1e-3)
    plan, other = solve(problem, name), solve(same, name)
    assert same.verified(plan).objective == pytest.approx(plan.objective)
    assert same.verified(plan).error == pytest.approx(plan.error)
    assert (plan.error or plan.objective) == pytest.approx(other.error or other.objective, rel=0.05)
    assert problem.lower_bound == pytest.approx(same.lower_bound)


def test_the_links_have_the_limits_of_those_who_send():
    radio = radio_for("movable", {"channel.power_dbm": LEVELS})
    problem = problem_of(radio)
    (uplink,) = uplinks_of(radio, problem, problem.plan([1, 1], problem.fixed_layout(), [1, 4]))
    assert uplink.max_power == pytest.approx([0.1, 0.01])
    with pytest.raises(ValueError, match="power_dbm lists 2 users, but 3 take part"):
        Radio(ChannelSettings(power_dbm=[0, 1])).problem(1, np.arange(3), np.ones(3), None)


@pytest.mark.parametrize("seed", range(5))
def test_under_distortion_pdd_finds_the_best_users(seed):
    rng = np.random.default_rng(seed)
    gains, samples = complex_normal(rng, 8, 1), rng.integers(10, 200, 8).astype(float)
    problem = Problem(samples, MatrixChannel(gains), 1, 3.0, 1.0, distortion=1.0)

    def objective(users):
        chosen, amplitudes = samples[list(users)], np.abs(gains[list(users), 0])
        noise = 3 * ((chosen / amplitudes) ** 2).max() + chosen @ chosen
        return 4 * (1 - chosen.sum() / samples.sum()) ** 2 + noise / chosen.sum() ** 2

    subsets = (each for n in range(1, 9) for each in itertools.combinations(range(8), n))
    plan = solve(problem, make_planner("pdd", effort=1))
    assert plan.objective == pytest.approx(objective(plan.selected))
    assert plan.lower_bound <= plan.objective == pytest.approx(min(map(objective, subsets)))


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("distortion", -0.1, "must be from 0 to 1"),
        ("shadowing_db", 100, "must be from 0 to 30"),
        ("power_dbm", [0, 1], "lists 2 limits, but there are 100 users"),
        ("power_dbm", [0] * 99 + [900], "must be from -200 to 200"),
        ("power_dbm", [], "must be one number, or a list"),
        ("power_dbm", "1,2,3", "= '1,2,3': give a number, or a list"),
        ("subcarriers", 0, "must be from 1 to 8192"),
        ("subcarriers", 2.5, "= 2.5"),
        ("bandwidth_mhz", 20e6, "must be from"),
        ("delay_spread_ns", -1, "must be from 0"),
        ("timing_error_ns", float("nan"), ""),
    ],
)
def test_a_value_out_of_range_is_refused_by_its_key(key, value, message):
    with pytest.raises(ConfigError, match=f"channel.{key} {message}"):
        load_experiment("paper-mnist", {f"channel.{key}": value})


class Shaded:
    changes = False

    def __init__(self, users, shadowing_db=6.0, subcarriers="many"):
        self.subcarriers = subcarriers
        self.channel = MatrixChannel(np.full((users, 16), shadowing_db, complex))

    def at_round(self, round_number):
        return self.channel


@pytest.mark.parametrize(("given", "expected"), [({}, 6), ({"channel.own_shadowing_db": 50}, 50)])
def test_a_channel_model_keeps_options_of_its_own_that_are_named_like_ours(given, expected):
    experiment = load_experiment("paper-mnist", {"channel.model": f"{__name__}:Shaded"} | given)
    for each in (experiment, build_experiment(settings_of(experiment))):
        assert (problem_of(each.radio()).channel.gains == expected).all()
