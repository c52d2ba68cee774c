"""A round in which the scheme silences everyone leaves the model and the optimiser as they were."""

from dataclasses import replace

import numpy as np
import pytest
from flwr.serverapp import strategy as flower

from channel_sim.schemes import (
    BUILT_IN,
    BalancedPower,
    ChannelInversion,
    CoherentPower,
    Reception,
    TruncatedInversion,
    root_mean_squares,
    superpose,
)
from tests.ota_strategy.federations import Quiet, assert_same, client, final, plain, result

FIRST = {"w": np.zeros(3), "running_mean": np.zeros(2)}
APP = client(metrics=lambda user: {"class-shares": [1, user]})


def with_zero_weights(base):
    return type("Mute", (base,), {"arrival_weights": lambda self, m, rms, uplink: 0 * rms})()


class Pausing:
    """Channel inversion, but for the second transmission, which is left to `silent`."""

    needs_class_shares = needs_mean_gains = True

    def __init__(self, silent):
        self.transmits = iter([ChannelInversion().transmit, silent])

    def transmit(self, signals, uplink, rng):
        return next(self.transmits, ChannelInversion().transmit)(signals, uplink, rng)


def without_power(name):
    return lambda s, uplink, rng: BUILT_IN[name]().transmit(s, replace(uplink, max_power=0), rng)


def with_zero_signals(name):
    return lambda signals, *rest: BUILT_IN[name]().transmit([0 * s for s in signals], *rest)


@pytest.mark.parametrize(
    "silent",
    [
        *(
            with_zero_weights(base).transmit
            for base in (ChannelInversion, TruncatedInversion, CoherentPower, BalancedPower)
        ),
        *(without_power(name) for name in BUILT_IN if name not in ("digital", "none")),
        *(with_zero_signals(name) for name in BUILT_IN if name not in ("digital", "private")),
        TruncatedInversion(0).transmit,
        lambda signals, uplink, rng: Reception.silent(signals),
        lambda s, uplink, rng: superpose(s, root_mean_squares(s), np.zeros(4), 0.0, uplink, rng),
    ],
)
def test_the_model_does_not_move_however_the_scheme_falls_silent(silent, caplog):
    strategy = Quiet(noise_dbm=-90, planner="ideal", transmission=Pausing(silent), momentum=0.9)
    models = []
    outcome = result(
        strategy, APP, FIRST, rounds=2, evaluate_fn=lambda _, a: models.append(plain(a))
    )
    assert models[1]["w"].all()
    np.testing.assert_equal(models[2], models[1])
    metrics = outcome.train_metrics_clientapp[2]
    assert np.isfinite([value for name, value in metrics.items() if name != "class-shares"]).all()
    assert metrics["transmitters"] == metrics["energy"] == metrics["channel_uses"] == 0
    assert strategy.heard == [] and strategy.energies == dict.fromkeys(range(4), 0)
    assert "In round 2 the scheme let no user transmit" in caplog.text


@pytest.mark.parametrize(
    "options",
    [
        lambda: {"momentum": 0.9},
        lambda: {"optimizer": "adam", "learning_rate": 0.1},
        lambda: {"inner": flower.FedAvgM(server_momentum=0.9)},
        lambda: {"inner": flower.FedYogi()},
    ],
)
def test_training_goes_on_as_if_the_round_had_not_been(options):
    scheme = Pausing(with_zero_weights(ChannelInversion).transmit)
    paused = final(Quiet(transmission=scheme, **options()), APP, FIRST, rounds=4)
    assert_same(paused, final(Quiet(**options()), APP, FIRST, rounds=3))


def test_silence_in_every_round_is_no_failure_of_the_nodes():
    strategy = Quiet(transmission=with_zero_weights(ChannelInversion), max_silent_rounds=1)
    assert_same(final(strategy, APP, FIRST), FIRST)


def test_gradients_that_are_zero_are_no_silence_and_momentum_goes_on():
    app = client(lambda arrays, user, config: {"w": np.full(3, config["server-round"] == 1, float)})
    found = final(Quiet(clients_return="gradients", momentum=0.5), app)
    assert_same(found, {"w": np.full(3, -1.75)})
