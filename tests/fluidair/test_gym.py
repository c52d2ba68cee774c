"""The Gymnasium environment, and an agent as a planner."""

import subprocess
import sys

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import fluidair
from channel_sim.streams import complex_normal
from configs.loader import load_experiment
from examples.my_hardware import Rotating
from fluidair.gym import AgentPlanner
from tests.rows import BAND, CASES

MOVING = {"users": 6, "array.antennas": 2, "rounds": 3, "channel.correlation": 0.5}
SETTINGS = {
    **CASES,
    "wideband": CASES["movable"] | BAND,
    "slow antennas": CASES["movable"] | {"array.max_travel": 0.1, "channel.gain_error": 0.1},
    "no noise": {"channel.noise_dbm": None, "channel.correlation": 1},
    "jammers": {"interference": "jammer", "interference.count": 2, "interference.power_dbm": 90},
    "user arrays": {"hardware": "user_arrays", "channel.model": "multipath"},
    "own": {"hardware.name": Rotating},
}


def make(settings):
    return gymnasium.make(
        "fluidair.gym:fluidair/Planning-v0", config="quickstart", settings=MOVING | settings
    )


@pytest.mark.parametrize("case", SETTINGS)
def test_it_passes_gymnasiums_checker(case):
    check_env(make(SETTINGS[case]).unwrapped, skip_render_check=True)


@pytest.mark.parametrize("case", SETTINGS)
def test_as_a_planner_an_agent_gets_the_plans_that_earned_its_rewards(case):
    env = make(SETTINGS[case])
    mixing = np.random.default_rng(0).normal(
        size=(*env.action_space.shape, *env.observation_space.shape)
    )

    def policy(observation):
        return np.sin(mixing @ observation).astype(np.float32)

    settings = MOVING | SETTINGS[case] | {"seed": 5, "planner": AgentPlanner(policy)}
    scheduler, last = load_experiment("quickstart", settings).scheduler(), None
    observation, _ = env.reset(seed=5)
    for round_number in (1, 2, 3):
        observation, reward, ended, cut, info = env.step(policy(observation))
        last = scheduler.schedule(round_number, np.arange(6), np.full(6, 200.0), last)
        assert info["selected"] == last.selected.tolist()
        assert np.exp(-reward) == pytest.approx(last.plan.objective, rel=1e-6, abs=1e-12)
        assert (ended, cut) == (False, round_number == 3)


def test_a_vector_of_environments_steps_as_each_does_alone():
    settings = {"users": 20, "rounds": 2}
    many = gymnasium.make_vec("fluidair.gym:fluidair/Planning-v0", 4, settings=MOVING | settings)
    many.reset(seed=0)
    many.action_space.seed(0)
    _, rewards, _, _, infos = many.step(actions := many.action_space.sample())
    assert len({len(users) for users in infos["selected"]}) > 1
    for seed, action in enumerate(actions):
        (alone := make(settings)).reset(seed=seed)
        _, reward, _, _, info = alone.step(action)
        assert (reward, info["selected"]) == (rewards[seed], infos["selected"][seed])
    assert many.step(actions)[3].all()
    assert not many.step(actions)[3].any()


def test_episodes_are_seeded_and_differ_without_a_seed():
    env = make({})
    first, second = ([env.reset(seed=1)[0], env.reset()[0], env.reset()[0]] for _ in range(2))
    assert np.array_equal(first, second)
    assert len({each.tobytes() for each in first}) == 3


def test_a_files_draws_are_taken_in_turn(tmp_path):
    np.save(tmp_path / "h.npy", 1e-4 * complex_normal(np.random.default_rng(0), 3, 6, 2))
    env = make({"channel.file": tmp_path / "h.npy", "channel.axes": "draws,users,antennas"})
    assert len({env.reset()[0].tobytes() for _ in range(30)}) == 3


def test_bad_settings_and_actions_are_refused():
    with pytest.raises(fluidair.BadInput, match=r"channel\.noise"):
        make({"channel.noise": 3})
    with pytest.raises(fluidair.BadInput, match=r"channel\.energy_budget cannot be accounted"):
        make({"channel.energy_budget": 1})
    env = make({}).unwrapped
    for action in (np.zeros(3), np.full(8, np.nan)):
        with pytest.raises(ValueError, match="an action is 8 finite numbers"):
            env.step(action)
    assert np.isfinite(env.step(np.zeros(8))[1])


@pytest.mark.processes
def test_without_gymnasium_the_message_names_the_extra():
    program = "import sys; sys.modules['gymnasium'] = None; import fluidair.api, fluidair.gym"
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert "pip install 'fluidair[gym]'" in done.stderr.splitlines()[-1]
