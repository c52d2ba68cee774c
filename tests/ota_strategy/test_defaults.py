"""Naming a default changes no number, and no setting is dropped in silence."""

import numpy as np
import pytest

from configs.loader import load_experiment
from configs.schema import Experiment
from ota_strategy import ArraySettings, ChannelSettings, OtaStrategy, Radio
from ota_strategy.aggregation.optimizers import Sgd
from tests.ota_strategy.federations import Quiet, assert_same, final

USERS = np.arange(3)


def channel_of(radio):
    return radio.problem(1, USERS, np.ones(3), None).fingerprint


@pytest.mark.parametrize("seed", [0, 3])
@pytest.mark.parametrize(
    "options", [{}, {"array": ArraySettings()}, {"channel": ChannelSettings(model="los")}]
)
def test_naming_the_default_radio_changes_nothing(options, seed):
    named = OtaStrategy(planner="mrt", seed=seed, radio=Radio(**options))
    np.testing.assert_equal(final(named), final(OtaStrategy(planner="mrt", seed=seed)))


def test_noise_that_is_not_given_is_thermal_in_python_and_the_papers_in_a_config():
    for radio in (Radio(), Radio(hardware="ports"), Radio(ChannelSettings(model="multipath"))):
        assert radio.channel.noise_power / 1e-13 == pytest.approx(1)
    partial = load_experiment("paper-mnist", {"channel.model": "multipath"})
    assert Experiment().channel.noise_dbm == partial.channel.noise_dbm == -20


def test_a_radio_takes_the_strategys_seed_only_if_it_has_none(tmp_path):
    np.save(tmp_path / "H.npy", np.random.default_rng(0).normal(size=(3, 3, 16, 2)) @ [1, 1j])
    from_file = ChannelSettings(file=tmp_path / "H.npy", axes="draws,users,antennas")
    for settings in (ChannelSettings(), from_file):
        right = [channel_of(Radio(settings, seed=seed)) for seed in range(3)]
        assert len(set(right)) == 3
        shared, seeded = Radio(settings), Radio(settings, seed=0)
        for seed in (2, 0, 1):
            assert channel_of(OtaStrategy(seed=seed, radio=shared).scheduler.radio) == right[seed]
            assert OtaStrategy(seed=seed, radio=seeded).scheduler.radio is seeded


def test_a_rate_that_an_optimiser_object_would_ignore_is_refused():
    with pytest.raises(ValueError, match=r"learning_rate=0\.1 is for an optimizer .* your Sgd"):
        Quiet(optimizer=Sgd(), learning_rate=0.1)
    twice = Quiet(optimizer=Sgd(0.1), learning_rate=0.1)
    assert_same(final(twice), final(Quiet(learning_rate=0.1)))
