"""A noisy downlink, and the costs of a round, under `OtaStrategy`."""

import numpy as np
import pytest
from flwr.app import ConfigRecord
from flwr.serverapp.strategy import DifferentialPrivacyServerSideFixedClipping, FedAvgM

from ota_strategy import ArraySettings, ChannelSettings, CostSettings, OtaStrategy, Radio
from tests.ota_strategy.federations import client, final, result

WEIGHTS = np.linspace(-1, 3, 20_000)
KNOWN = {"query": ConfigRecord(), "users": 3}


def with_id(user):
    return {"partition-id": user}


def noisy(snr_db, **options):
    radio = Radio(ChannelSettings(downlink_snr_db=snr_db), ArraySettings(2))
    return OtaStrategy(planner="ideal", radio=radio, fraction_evaluate=0, **options)


def test_each_user_gets_fresh_noise_at_its_own_snr_and_buffers_get_none():
    seen = []

    def step(arrays, user, config):
        seen.append(arrays)
        return arrays

    first = {"w": WEIGHTS, "mask": np.array([-np.inf]), "steps": np.array([7])}
    first |= {"bn.running_var": np.full(1000, 50.0)}
    last = final(noisy([0, 10, 20], **KNOWN), client(step, with_id), first, nodes=3, rounds=2)
    noises = np.array([arrays.pop("w") - WEIGHTS for arrays in seen])
    expected = np.square(WEIGHTS).mean() / np.array([1, 10, 100] * 2)
    np.testing.assert_allclose(noises.var(axis=1), expected, rtol=0.04)
    np.testing.assert_allclose(np.corrcoef(noises), np.eye(6), atol=0.03)
    # As under FedAvg, the mean of integers is real, and so they are weights from round 2 on.
    assert [arrays.pop("steps") for arrays in seen][:3] == [7] * 3
    # A user who changes nothing has nothing to send.
    for arrays in (*seen, last):
        for name, array in arrays.items():
            np.testing.assert_array_equal(array, first[name])


@pytest.mark.parametrize(
    "options",
    [{}, KNOWN, {"inner": FedAvgM(server_learning_rate=1.0)}, {"clients_return": "gradients"}],
)
def test_on_least_squares_a_gradient_gains_the_covariance_of_the_closed_form(options):
    # The Hessian has this block for each pair of entries, so one round holds many samples.
    hessian, start = np.array([[2.0, 1], [1, 3]]), WEIGHTS.reshape(-1, 2)

    def step(arrays, user, config):
        gradient = arrays["w"] @ hessian - 1
        return {"w": gradient if "clients_return" in options else arrays["w"] - gradient}

    last = final(noisy(10, **options), client(step, with_id), {"w": start}, nodes=3, rounds=1)
    gained = (start - last["w"]) - (start @ hessian - 1)
    shares = np.array([10, 11, 12]) / 33
    expected = hessian @ hessian * np.square(start).mean() / 10 * (shares @ shares)
    np.testing.assert_allclose(np.cov(gained.T), expected, rtol=0.06)


def test_listed_snrs_need_to_know_who_is_who():
    with pytest.raises(ValueError, match="partition-id must be known"):
        result(noisy([0, 10, 20]), nodes=3)


def priced(costs, rate=1e3, **options):
    radio = Radio(ChannelSettings(symbol_rate=rate), ArraySettings(2))
    return OtaStrategy(planner="eigen", radio=radio, costs=costs, **options)


def test_a_round_waits_for_the_slowest_user_and_pays_for_all():
    costs = CostSettings(cycles_per_sample=1e8, cpu_ghz=[1, 0.5, 2])
    app = client(metrics=lambda user: {"num-processed": 24} if user == 2 else {})
    metrics = result(priced(costs), app, nodes=3, rounds=1).train_metrics_clientapp[1]
    # 10, 11 and 24 samples take 1, 2.2 and 1.2 seconds, and 0.1, 0.0275 and 0.96 joules.
    assert metrics["round_seconds"] == pytest.approx(2.2 + 3 / 1e3)
    assert metrics["round_joules"] - metrics["joules"] == pytest.approx(1.0875)


def test_costs_need_a_symbol_rate():
    with pytest.raises(ValueError, match=r"channel\.symbol_rate"):
        priced(CostSettings(cycles_per_sample=1), rate=None)


def test_a_wrapper_that_might_clip_the_downlinks_noise_is_refused():
    wrapped = DifferentialPrivacyServerSideFixedClipping(noisy(10), 0.1, 1.0, 3)
    with pytest.raises(ValueError, match="own `start`"):
        final(
            wrapped, client(lambda arrays, *_: arrays, with_id), {"w": WEIGHTS}, nodes=3, rounds=1
        )
