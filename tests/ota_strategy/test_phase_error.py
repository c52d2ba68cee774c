import numpy as np
import pytest

from ota_strategy import ArraySettings, ChannelSettings, Radio, make_scheme, solve

USERS = np.arange(2000)


def uplink(deviation, round_number=1, users=USERS):
    radio = Radio(ChannelSettings(noise_dbm=None, phase_error_deg=deviation), ArraySettings(2))
    samples = np.ones(len(users))
    plan = solve(radio.problem(1, USERS[:3], np.ones(3), None), "mrt")
    return radio.uplink(round_number, users, samples, plan)


def test_only_the_true_link_turns_by_a_fresh_angle_of_each_users_own():
    clean, first, second = uplink(0), uplink(20), uplink(20, round_number=2)
    np.testing.assert_array_equal(first.estimated, clean.estimated)
    np.testing.assert_allclose(np.abs(first.true), np.abs(clean.true))
    turns = [np.angle(each.true / clean.true, deg=True) for each in (first, second)]
    assert np.std(turns, axis=1) == pytest.approx(20, rel=0.05)
    assert abs(np.corrcoef(turns)[0, 1]) < 0.07
    np.testing.assert_allclose(uplink(20, users=np.array([3, 7])).true, first.true[[3, 7]])


@pytest.mark.parametrize("scheme", ["inversion", "coherent", "truncated", "mmse"])
def test_the_sum_shrinks_by_the_mean_cosine(scheme):
    signals, rng = np.ones((len(USERS), 1)), np.random.default_rng(0)
    received = make_scheme(scheme).transmit(list(signals), uplink(40), rng).aggregate
    assert received == pytest.approx(np.exp(-(np.radians(40) ** 2) / 2), abs=0.03)
