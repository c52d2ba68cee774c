"""Users with several antennas, against closed forms and brute force."""

from dataclasses import replace

import numpy as np
import pytest

from channel_sim.hardware.user_arrays import UserArrayChannel, UserArrays
from channel_sim.schemes.whole_error import true_metrics
from channel_sim.streams import complex_normal
from ota_strategy import (
    ArraySettings,
    ChannelSettings,
    Problem,
    Radio,
    certify,
    load_problem,
    make_planner,
    make_scheme,
    save_problem,
    solve,
)
from ota_strategy.scheduler import Scheduler
from ota_strategy.trials import run_trials
from tests.ota_strategy.test_interference import USERS, links_of, problem_of, sent

ARRAY = ArraySettings(3, (2.0, 2.0), spacing_rule="euclidean")


def radio_for(hardware="user_arrays", **changes):
    channel = ChannelSettings(**{"model": "multipath", "noise_dbm": -80} | changes)
    return Radio(channel, ARRAY, hardware=hardware, users=len(USERS))


def test_one_user_with_two_by_two_antennas_has_a_mean_gain_of_3_5():
    unit = {"path_loss_db": 0, "path_loss_exponent": 0, "power_dbm": 30, "noise_dbm": 30}
    settings = ChannelSettings("rayleigh", **unit), ArraySettings(2)
    scheduler = Scheduler(Radio(*settings, hardware="user_arrays"), make_planner("mrt"), 0)
    gains = 0.5 / run_trials(scheduler, range(800), np.ones(1))["error_true"]
    # The deviation of the largest eigenvalue is 1.8.
    assert gains.mean() == pytest.approx(3.5, abs=3 * 1.8 / 800**0.5)


@pytest.mark.parametrize("name", ["pdd", "fpa", "mrt", "ao", "joint"])
def test_every_planner_gets_the_best_precoder_for_its_beamformer(name):
    radio = radio_for(UserArrays(3))
    planner = make_planner(name, **({"starts": 1} if name in ("ao", "joint") else {}))
    plan, (link,), _ = links_of(radio, planner)
    channel, layout = problem_of(radio).channel, plan.positions
    for user, arrival in zip(plan.selected, link.true, strict=True):
        paths = zip(channel.gains[user], channel.directions[user], channel.departures[user])  # noqa: B905
        matrix = sum(
            gain * np.exp(2j * np.pi * np.add.outer(layout @ arriving, leaving * np.arange(3) / 2))
            for gain, arriving, leaving in paths
        )
        assert abs(arrival) == pytest.approx(
            np.linalg.norm(plan.beamformer.conj() @ matrix), rel=1e-9
        )


@pytest.mark.parametrize("seed", range(6))
def test_the_search_is_as_good_as_many_random_beamformers(seed):
    rng = np.random.default_rng(seed)
    matrices, beams = complex_normal(rng, 7, 2, 2), complex_normal(rng, 30_000, 2)
    gains = np.square(np.abs(np.einsum("qn,unm->qum", beams.conj(), matrices))).sum(axis=2)
    best = (np.vecdot(beams, beams).real / gains.min(axis=1)).min() / 49
    plan = solve(Problem(np.ones(7), UserArrayChannel(matrices, 2), 2, 1.0, 1.0), "select_all")
    assert plan.lower_bound <= plan.objective == pytest.approx(best, rel=0.04)


def test_on_line_of_sight_each_antenna_adds_its_power():
    one, four = (problem_of(radio_for(each, model="los")) for each in ("movable", UserArrays(4)))
    plan = solve(one, "select_all")
    assert four.verified(plan).objective == pytest.approx(plan.objective / 4)


@pytest.mark.parametrize("model", ["multipath", "rayleigh"])
@pytest.mark.parametrize(
    "more", [{}, {"subcarriers": 3, "delay_spread_ns": 90}, {"gain_error": 0.2}]
)
def test_the_measured_error_is_the_predicted_one_and_a_file_holds_the_problem(
    model, more, tmp_path
):
    radio = radio_for(model=model, shadowing_db=3, **more)
    planner, scheme = make_planner("joint", starts=2, sweeps=1), make_scheme("mmse")
    plan, links, _ = links_of(radio, planner, scheme)
    error = sent(scheme, links)[1]
    assert error == pytest.approx(true_metrics(scheme, links)["error_true"], rel=0.04)
    assert error == pytest.approx(plan.error, rel=0.3 if "gain_error" in more else 0.04)
    for name in ("problem.npz", "problem.mat"):
        save_problem(problem_of(radio), tmp_path / name)
        again = replace(load_problem(tmp_path / name), scheme=scheme).verified(plan)
        assert again.error == pytest.approx(plan.error)


def test_what_has_no_meaning_is_refused_by_name():
    with pytest.raises(ValueError, match="user_antennas must be"):
        UserArrays(0)
    problem = problem_of(radio_for())
    with pytest.raises(ValueError, match="one antenna each"):
        certify(problem, solve(problem, "mrt"))
    with pytest.raises(ValueError, match="mean path gain"):
        links_of(radio_for(), scheme=make_scheme("blind"))


@pytest.mark.parametrize("further", [{}, {"precoders": None}])
def test_a_channel_of_ones_own_with_an_attribute_matrices_has_one_antenna_at_each_user(further):
    class Own:
        users, movable = 4, False

        def __init__(self, **attributes):
            vars(self).update(attributes)

        def at(self, positions):
            return channels

    channels = complex_normal(np.random.default_rng(0), 4, 2)
    plain, named = (
        solve(Problem(np.ones(4), each, 2, 1.0, 1.0))
        for each in (Own(), Own(matrices=[channels], **further))
    )
    assert named.objective == plain.objective
