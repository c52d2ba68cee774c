"""The scheme `groups`, against closed forms and a general minimiser."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize

from channel_sim.schemes import BUILT_IN, Groups, Uplink, transmit_band
from channel_sim.schemes.groups import geometric_median
from ota_strategy import make_scheme

RULES = ("geometric_median", "median", "trimmed_mean")


def links(users=10, noise=0.1, subcarriers=1):
    rng = np.random.default_rng(0)
    gains = rng.uniform(0.5, 2, (subcarriers, users)) * np.exp(1j * rng.normal(size=users))
    state = {}
    return [Uplink(z, z, np.ones(users), noise, 1.0, state=state) for z in gains]


def normal(*shape):
    return np.random.default_rng(1).normal(size=shape)


def send(scheme, signals, uplinks, seed=2):
    return transmit_band(scheme, list(signals), uplinks, np.random.default_rng(seed))


@pytest.mark.parametrize("subcarriers", [1, 3])
@pytest.mark.parametrize("inner", ["inversion", "truncated", "coherent", "mmse"])
def test_one_group_is_the_wrapped_scheme(inner, subcarriers):
    signals, uplinks = normal(10, 50), links(subcarriers=subcarriers)
    one, plain = (send(s, signals, uplinks) for s in (Groups(1, inner=inner), BUILT_IN[inner]()))
    for name, value in vars(plain).items():
        np.testing.assert_array_equal(getattr(one, name), value)


@pytest.mark.parametrize("scale", [1e3, 1e30])
@pytest.mark.parametrize("rule", RULES[:2])
def test_a_median_stays_bounded_with_fewer_attackers_than_half_the_groups(rule, scale):
    honest, uplinks = 1 + normal(10, 20), links(noise=0)
    signals = honest * np.where(np.arange(10) < 2, -scale, 1)[:, None]
    # With 2 of 5 points anywhere, the geometric median is within 3 radii of the others' centre.
    bound = 3 * np.linalg.norm(honest, axis=1).max()
    for seed in range(10):
        assert np.linalg.norm(send(Groups(5, rule), signals, uplinks, seed).aggregate) < bound
    # With three, the bound is gone whenever they fall into different groups.
    signals[2] = signals[0]
    signals[1] = signals[0]
    found = [send(Groups(5, rule), signals, uplinks, seed).aggregate for seed in range(10)]
    assert np.linalg.norm(found, axis=1).max() > scale / 10


@pytest.mark.parametrize("shape", [(3, 2), (5, 8), (6, 3), (5, 1)])
def test_the_geometric_median_has_the_least_sum_of_distances(shape):
    def total(centre):
        return np.linalg.norm(points - centre, axis=1).sum()

    points = normal(*shape)
    best = minimize(total, points.mean(axis=0), method="Powell", tol=1e-12).fun
    assert total(geometric_median(points)) <= best * (1 + 1e-6)


def test_the_geometric_median_leaves_a_point_that_it_starts_on():
    # The entries' medians are the corner, and the Fermat point sees each side under 120 degrees.
    corner = np.array([[0.0, 0], [1, 0], [0, 1]])
    assert geometric_median(corner) == pytest.approx([(3 - 3**0.5) / 6] * 2, abs=1e-5)


def test_the_rules_on_users_who_are_each_a_group():
    signals, uplinks = np.array([[1.0], [2], [4], [9], [100]]), links(5, noise=0)
    found = [send(Groups(7, rule), signals, uplinks).aggregate[0] for rule in RULES]
    assert found == pytest.approx([4, 4, 5])


def test_the_noise_of_a_median_of_three_is_that_of_the_closed_form():
    uplink = Uplink(np.ones(3, complex), np.ones(3, complex), np.ones(3), 0.2, 1.0)
    reception = send(Groups(3, "median"), np.ones((3, 40_000)), [uplink])
    expected = 0.1 * (1 - 3**0.5 / np.pi)
    assert [reception.mse_predicted, reception.mse_measured] == pytest.approx([expected] * 2, 0.03)


@pytest.mark.parametrize("rule", RULES)
def test_the_predicted_noise_is_the_measured_one_on_a_band(rule):
    reception = send(Groups(5, rule, inner="mmse"), normal(10, 20_000), links(subcarriers=3))
    assert reception.mse_measured == pytest.approx(reception.mse_predicted, rel=0.05)


def test_groups_multiply_the_time_but_each_user_sends_once():
    signals, uplinks = normal(10, 20), links(subcarriers=3)
    reception = send(Groups(4), signals, uplinks)
    assert (reception.channel_uses, reception.symbol_periods(3)) == (80, 4 * 7)
    alone = send(Groups(10), signals, links())
    assert alone.energies == pytest.approx([20] * 10)


def test_the_split_is_even_and_at_random():
    splits = {
        tuple(send(Groups(2), 2.0 ** np.arange(4)[:, None], links(4, 0), seed).powers > 0.999)
        for seed in range(20)
    }
    # In each group, just one user sends at full power.
    assert len(splits) > 1 and {sum(each) for each in splits} == {2}


def test_a_silenced_group_is_left_out_and_one_of_zeros_is_not():
    (uplink,) = links(3, noise=0)
    weak = np.array([1, 1e-3, 1e-3], complex)
    scheme = Groups(3, "median", inner="truncated", inner_options={"threshold_db": -20})
    faded = replace(uplink, true=weak, estimated=weak)
    assert send(scheme, [[5.0], [1], [1]] * np.ones(1), [faded]).aggregate == pytest.approx(5)
    assert send(scheme, [[5.0], [0], [0]] * np.ones(1), [uplink]).aggregate == 0


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"count": 0}, "count must be"),
        ({"rule": "mean"}, "rule"),
        ({"trim": 2}, "trimmed_mean"),
        ({"inner": "digital"}, "power control"),
        ({"inner": "private"}, "power control"),
    ],
)
def test_bad_options_are_refused(options, words):
    with pytest.raises(ValueError, match=words):
        make_scheme("groups", **options)
