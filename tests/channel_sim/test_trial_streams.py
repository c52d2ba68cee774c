import copy

import numpy as np
import pytest
from scipy import stats

from channel_sim.propagation import RandomChannels
from channel_sim.ranking import ranked, running_sums
from channel_sim.settings import ChannelSettings
from channel_sim.trial_streams import TrialSeed, TrialStreams


def gains(trials, users=3, antennas=2, seed=0, streams=None, **settings):
    trial = TrialSeed.of(streams or TrialStreams(seed), trials)
    settings = ChannelSettings(**{"model": "rayleigh"} | settings)
    return RandomChannels(settings, users, antennas, trial).at_round(1).gains


@pytest.mark.parametrize("antennas", [1, 5, 700])
def test_a_trial_is_the_same_alone_and_in_any_block_in_any_order(antennas):
    whole, streams = gains(range(500, 530), antennas=antennas), TrialStreams(0)
    for trials in (range(511, 514), 529, range(500, 512), 512):
        expected = whole[np.array(trials) - 500]
        np.testing.assert_array_equal(gains(trials, antennas=antennas, streams=streams), expected)


def test_more_users_and_antennas_only_add_to_a_trial():
    np.testing.assert_array_equal(
        gains(range(600), users=9, antennas=11)[:, :4, :3], gains(range(600), users=4, antennas=3)
    )


def test_the_numbers_are_normal_and_independent_across_trials_users_entries_and_seeds():
    found = [TrialStreams(s).numbers("x", "standard_normal", range(4000), 3, 9) for s in (0, 1)]
    table = np.concatenate(found, axis=1).reshape(4000, -1)
    assert len(np.unique(table)) == table.size
    assert stats.kstest(table.ravel(), "norm").pvalue > 0.01
    correlations = np.corrcoef(np.column_stack([table[1:], table[:-1]]).T)
    assert np.abs(correlations - np.eye(len(correlations))).max() < 4.5 / np.sqrt(4000)


def test_trials_are_none_of_the_draws_and_have_seeds_that_any_library_takes():
    seeds = [TrialSeed.of(TrialStreams(2**62), trial) for trial in range(3)]
    assert len(set(seeds)) == 3 and all(0 <= seed < 2**32 for seed in seeds)
    assert copy.deepcopy(seeds[1]).trials == range(1, 2)
    drawn = RandomChannels(ChannelSettings(model="rayleigh"), 3, 2, 0).at_round(1).gains
    assert not np.isin(drawn, gains(range(50))).any()


@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize("shape", [(6,), (300, 6), (300, 1)], ids=str)
def test_a_block_is_ranked_and_summed_as_each_of_its_rows(order, shape):
    rng = np.random.default_rng(0)
    values = np.array(rng.random((300, 6)), order=order)
    weights = np.broadcast_to(rng.random(shape), (*shape[:-1], 6))
    found = np.broadcast_arrays(*ranked(values / weights, values, weights))
    for row, own, *ours in zip(values, np.broadcast_to(weights, values.shape), *found, strict=True):
        places = np.argsort(row / own)
        np.testing.assert_array_equal(ours, [row[places], own[places]])
    np.testing.assert_array_equal(running_sums(values), values.cumsum(axis=1))
