"""Ports under a copula, against its distribution function."""

import numpy as np
import pytest

from channel_sim import ArraySettings, ChannelSettings
from channel_sim.hardware.ports import Ports
from channel_sim.hardware.user_ports import UserPorts
from configs.loader import load_experiment
from ota_strategy import Radio
from ota_strategy.trials import run_trials
from ota_strategy.trials.block import Blocks

MODELS = ["gumbel", "clayton"]
LOSSLESS = {"channel.path_loss_db": 0, "channel.path_loss_exponent": 0, "channel.noise_dbm": 0}


def copula(model, theta, levels):
    """The odds that each port's power is below its level, at a mean power of 1."""
    u = -np.expm1(-np.array(levels, float))
    if model == "gumbel":
        return np.exp(-(((-np.log(u)) ** theta).sum() ** (1 / theta)))
    return ((u**-theta).sum() - len(u) + 1) ** (-1 / theta)


def radio(model, theta, users=200, antennas=100, **channel):
    hardware = UserPorts(model=model, dependence=theta, ports=3)
    return Radio(
        ChannelSettings(**channel), ArraySettings(antennas), hardware=hardware, users=users
    )


def assert_copula(model, theta, channel, mean_gains):
    gains = channel.gains / np.sqrt(mean_gains)[:, None, None]
    links = gains.swapaxes(1, 2).reshape(-1, 3)
    for levels in ([0.3, 0.3, 0.3], [1, 1, 1], [0.2, 3, 1], [2.5, 2.5, 30], [0.7, 30, 30]):
        found = (np.abs(links) ** 2 < levels).all(axis=1).mean()
        assert found == pytest.approx(copula(model, theta, levels), abs=0.012)
    # The phases are independent, and so are a user's links to two antennas.
    np.testing.assert_allclose(links.T @ links.conj() / len(links), np.eye(3), atol=0.035)
    assert abs(np.corrcoef(np.abs(links[::2, 0]), np.abs(links[1::2, 0]))[0, 1]) < 0.04


@pytest.mark.parametrize(
    ("model", "theta"),
    [("gumbel", 1), ("gumbel", 3), ("gumbel", 100), ("clayton", 0.001), ("clayton", 100)],
)
def test_the_ports_have_the_copulas_distribution(model, theta):
    drawn = radio(model, theta)
    assert_copula(model, theta, drawn.true_channel(1), drawn.mean_gains(1, np.arange(200)))


@pytest.mark.parametrize("model", MODELS)
def test_it_holds_in_a_later_round_at_the_edge_of_a_band(model):
    changing = {"correlation": 0.8, "speed_m": 5, "subcarriers": 2, "delay_spread_ns": 500}
    drawn = radio(model, 2, **changing)
    edge, carrier = drawn.true_subcarriers(3)
    assert_copula(model, 2, edge, drawn.mean_gains(3, np.arange(200)))
    assert np.array_equal(carrier.gains, drawn.true_channel(3).gains)
    assert not np.isclose(edge.gains, carrier.gains, atol=0).any()


def test_independent_ports_fade_from_round_to_round_as_rayleigh_channels_do():
    drawn = radio("gumbel", 1, correlation=0.8, path_loss_db=0, path_loss_exponent=0)
    before, after = (drawn.true_channel(number).gains for number in (1, 2))
    assert (after * before.conj()).mean() == pytest.approx(0.8, abs=0.015)


@pytest.mark.parametrize("model", MODELS)
def test_more_users_leave_the_others_as_they_were(model):
    few, more = (radio(model, 2, users, 2, correlation=0.5).true_channel(3) for users in (3, 5))
    assert np.array_equal(few.gains, more.gains[:3])


def scheduler(hardware, model, changes):
    planner = "pdd" if hardware == "ports" else "strongest_port"
    settings = {"hardware.name": hardware, "hardware.model": model, "hardware.ports": 10}
    settings |= {"array.antennas": 1, "planner": planner}
    return load_experiment("quickstart", settings | changes).scheduler()


@pytest.mark.parametrize(("model", "outage"), [("gumbel", 0.2345), ("clayton", 0.2498)])
@pytest.mark.parametrize("hardware", ["ports", "user_ports"])
def test_the_best_of_ten_ports_is_below_the_mean_power_as_often_as_stated(hardware, model, outage):
    one = scheduler(hardware, model, LOSSLESS | {"users": 1})
    # The MSE of one user under channel inversion is 1 / (2 gain).
    gains = 0.5 / run_trials(one, range(100_000), np.ones(1))["error_true"]
    assert (gains < 1).mean() == pytest.approx(outage, abs=0.0045)


@pytest.mark.parametrize(("hardware", "model"), [("ports", "gumbel"), ("user_ports", "clayton")])
def test_a_block_of_trials_is_those_trials_one_by_one(hardware, model):
    three = scheduler(hardware, model, {"users": 3, "channel.shadowing_db": 4})
    samples = np.array([1.0, 2, 3])
    assert Blocks.of(three, samples) is not None
    block, single = (run_trials(three, range(5, 13), samples, batching=b) for b in (True, False))
    for name, values in block.items():
        np.testing.assert_allclose(values, single[name], rtol=1e-6, err_msg=name)


@pytest.mark.parametrize(
    ("model", "theta"), [("gumbel", 0.9), ("clayton", 0), ("clayton", 101), ("gumbel", np.nan)]
)
def test_a_dependence_out_of_range_is_refused(model, theta):
    with pytest.raises(ValueError, match="dependence must be from"):
        Ports(model=model, dependence=theta)
