"""`blind` and `fsk` against their closed forms, and against Monte Carlo."""

from dataclasses import replace

import numpy as np
import pytest

from channel_sim.interference import Interference
from channel_sim.interference.arriving import Arriving
from channel_sim.schemes import Private, Sparse, Uplink, transmit_band
from channel_sim.schemes.blind import Blind
from channel_sim.schemes.fsk import FskVote
from channel_sim.schemes.whole_error import true_metrics
from channel_sim.streams import complex_normal

BOTH = [Blind(), FskVote()]


def link(channels, noise=0.5, power=1.0, samples=1.0, gains=1.0, **more):
    # The links after the beamformer are NaN, since neither scheme may use them.
    users, unused = len(channels), np.full(len(channels), np.nan + 0j)
    known = {"channels": channels, "estimated_channels": channels}
    known["mean_gains"] = np.ones(users) * gains
    return Uplink(unused, unused, np.ones(users) * samples, noise, power, **known | more)


def uneven(rng, antennas=4, users=6, jammers=0, **more):
    """Users who differ in samples, mean gain and power limit."""
    gains = 10 ** rng.uniform(-2, 0, users)
    channels = np.sqrt(gains)[:, None] * complex_normal(rng, users, antennas)
    if jammers:
        others = 0.1 * complex_normal(rng, jammers, antennas)
        kind, beamformer = Interference(count=jammers), np.eye(antennas)[0]
        more["interferers"] = Arriving(kind, others, others, beamformer, 0.01)
    powers, samples = rng.uniform(0.5, 2, users), rng.integers(10, 60, users)
    return link(channels, 99 if jammers else 0.01, powers, samples, gains, **more)


@pytest.mark.slow
def test_blind_is_unbiased_with_the_variance_of_the_closed_form():
    rng, signals = np.random.default_rng(0), np.array([[1], [-0.5], [2], [0.3]])
    # At this limit the strongest signal is sent as it is, and so are the others.
    draws = [link(complex_normal(rng, 4, 8), power=4.0) for _ in range(6000)]
    found = np.array([Blind().transmit(signals, each, rng).aggregate[0] for each in draws])
    assert found.mean() == pytest.approx(0.7, abs=0.015)
    assert found.var() == pytest.approx(0.12188, rel=0.06)


def test_blind_gives_unequal_users_their_shares_on_average():
    rng = np.random.default_rng(1)
    first = uneven(rng)
    roots = np.sqrt(first.mean_gains)[:, None]
    channels = roots * complex_normal(rng, 6, 200_000)
    many = replace(first, channels=channels, estimated_channels=channels, noise_power=0.0)
    weights = Blind().transmit(np.eye(6), many, rng).aggregate
    np.testing.assert_allclose(weights, first.shares, rtol=0.02)


@pytest.mark.slow
def test_the_vote_is_minus_as_often_as_the_closed_form_says():
    rng, signals = np.random.default_rng(0), np.repeat([1.0, -1.0], [7, 3])[:, None] * np.ones(60)
    draws = [link(0.1 * complex_normal(rng, 10, 1), 0.02, 2.0, gains=0.01) for _ in range(1200)]
    votes = [FskVote().transmit(signals, each, rng).aggregate for each in draws]
    assert np.mean(np.equal(votes, -1)) == pytest.approx(1 / 3, abs=0.015)


def test_with_many_antennas_the_vote_goes_by_samples_and_not_by_distance():
    rng, gains = np.random.default_rng(0), np.array([1e-4, 1, 1])
    channels = np.sqrt(gains)[:, None] * complex_normal(rng, 3, 512)
    signals = np.array([[1, -1, 0, 0], [-9, 9, 1, 0], [-9, 9, 0, 0]])
    reception = FskVote().transmit(signals, link(channels, 0, 1, [5, 1, 1], gains), rng)
    assert reception.aggregate.tolist() == [1, -1, 1, 0]
    assert (reception.channel_uses, reception.mse_measured) == (8, 0)
    np.testing.assert_allclose(reception.energies, [2, 3 * 2e-5, 2 * 2e-5])


@pytest.mark.parametrize("scheme", BOTH)
def test_the_weakest_user_is_at_its_limit_whatever_the_fading_is(scheme):
    rng = np.random.default_rng(2)
    uplink, signals = uneven(rng), rng.normal(size=(6, 50)) * rng.uniform(0.1, 3, (6, 1))
    powers = scheme.transmit(signals, uplink, rng).powers
    assert (powers / uplink.max_power).max() == pytest.approx(1)
    other = complex_normal(rng, 6, 4)
    faded = replace(uplink, channels=other, estimated_channels=other)
    assert np.array_equal(scheme.transmit(signals, faded, rng).powers, powers)


@pytest.mark.parametrize("more", [{}, {"distortion": 1.0}, {"jammers": 2}])
@pytest.mark.parametrize(("scheme", "slack"), [(Blind(), 0.03), (FskVote(), 0.06)])
def test_the_measured_error_is_the_predicted(scheme, slack, more):
    rng = np.random.default_rng(3)
    uplink, signals = uneven(rng, **more), rng.normal(size=(6, 30_000)) + rng.normal(size=30_000)
    reception = scheme.transmit(signals, uplink, rng)
    assert reception.mse_measured == pytest.approx(reception.mse_predicted, rel=slack)
    plain = replace(uplink, distortion=0, interferers=None, noise_power=0.01)
    assert (
        not more or reception.mse_measured > 1.1 * scheme.transmit(signals, plain, rng).mse_measured
    )


def test_the_true_error_of_blind_is_that_of_a_simulation_at_each_antenna():
    rng, entries = np.random.default_rng(4), 100_000
    uplink = uneven(rng, jammers=1, distortion=0.5)
    known = uplink.channels * (1 + 0.4 * complex_normal(rng, 6, 4))
    turned = uplink.channels * np.exp(0.5j * rng.normal(size=(6, 1)))
    uplink, roots = (
        replace(uplink, channels=turned, estimated_channels=known),
        uplink.mean_gains**0.5,
    )
    scale = (np.sqrt(uplink.max_power) * roots / uplink.shares).min()

    def estimate(signals):
        sent = signals + 0.5 * complex_normal(rng, 6, entries)
        received = turned.T @ ((scale * uplink.shares / roots)[:, None] * sent)
        received += 0.1 * complex_normal(rng, 4, entries)
        received += uplink.interferers.true.T @ complex_normal(rng, 1, entries)
        return ((known.T @ (1 / roots)).conj() @ received).real / (4 * scale)

    signals, found = rng.normal(size=(6, entries)), true_metrics(Blind(), [uplink])
    for aggregate in (estimate(signals), Blind().transmit(signals, uplink, rng).aggregate):
        error = np.square(aggregate - uplink.shares @ signals).mean()
        assert found["error_true"] == pytest.approx(error, rel=0.02)
    assert found["gain_true"] == pytest.approx(estimate(np.ones((6, 1))).mean(), abs=0.01)


@pytest.mark.parametrize(("inner", "uses"), [("blind", 25), ("fsk", 50)])
def test_sparse_sends_through_them_on_a_wide_band_and_private_refuses(inner, uses):
    rng, scheme = np.random.default_rng(5), Sparse(0.25, inner=inner)
    reception = transmit_band(scheme, list(rng.normal(size=(6, 100))), [uneven(rng)] * 3, rng)
    assert scheme.needs_mean_gains
    assert (np.count_nonzero(reception.aggregate), reception.channel_uses) == (25, uses)
    with pytest.raises(ValueError, match="inner must be a power control"):
        Private(inner=inner)


@pytest.mark.parametrize("scheme", BOTH)
@pytest.mark.parametrize(
    ("gains", "message"), [(None, "needs_mean_gains"), (np.arange(6.0), "not a positive number")]
)
def test_links_without_a_mean_gain_to_invert_are_refused(scheme, gains, message):
    rng = np.random.default_rng(7)
    with pytest.raises(ValueError, match=message):
        scheme.transmit(np.ones((6, 3)), replace(uneven(rng), mean_gains=gains), rng)
