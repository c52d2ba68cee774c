"""Flower's optimisers inside OtaStrategy, against the same ones alone."""

import numpy as np
import pytest
from flwr.serverapp import strategy as flower

from ota_strategy import OtaStrategy
from tests.ota_strategy.federations import Quiet, assert_same, client, final, plain, record, result

FIRST = {"w": np.linspace(-1, 1, 6).reshape(2, 3), "b": np.zeros(2, np.float32)}


def step(arrays, user, config):
    pull = 1 + config.get("proximal-mu", 0)
    return {name: w + (user - w) / (2 * pull) for name, w in arrays.items()}


@pytest.mark.parametrize(
    "make",
    [
        lambda: flower.FedAvgM(server_momentum=0.9, server_learning_rate=0.7),
        lambda: flower.FedAdam(eta=0.1),
        lambda: flower.FedYogi(eta=0.1),
        lambda: flower.FedAdagrad(eta=0.1),
        lambda: flower.FedProx(proximal_mu=0.5),
    ],
)
def test_with_no_noise_it_equals_flowers_own(make):
    found, right = (final(s, client(step), FIRST, rounds=5) for s in (Quiet(inner=make()), make()))
    for name in FIRST:
        np.testing.assert_allclose(found[name], right[name], rtol=1e-5)
    assert not np.allclose(right["w"], final(flower.FedAvg(), client(step), FIRST, rounds=5)["w"])


def test_it_gets_one_noisy_mean_and_may_add_metrics():
    seen = []

    class Noting(flower.FedAvg):
        def aggregate_train(self, server_round, replies):
            seen.append([reply.content["metrics"]["num-examples"] for reply in replies])
            arrays, metrics = super().aggregate_train(server_round, replies)
            metrics["norm"] = float(np.linalg.norm(arrays["w"].numpy()))
            return arrays, metrics

    options = {"noise_dbm": -70, "planner": "ideal", "transmission": "inversion"}
    outcome = result(Quiet(inner=Noting(), **options))
    assert_same(plain(outcome.arrays), final(Quiet(**options)))
    assert not np.allclose(plain(outcome.arrays)["w"], final(Quiet())["w"])
    assert seen == [[46]] * 3
    assert {"norm", "energy"} < outcome.train_metrics_clientapp[3].keys()


def test_fedavgs_settings_count_on_either_strategy():
    app = client(metrics=lambda user: {"size": 1 + user**3})
    right = final(flower.FedAdam(weighted_by_key="size"), app)
    for strategy in (
        Quiet(inner=flower.FedAdam(weighted_by_key="size", fraction_evaluate=0.0)),
        Quiet(inner=flower.FedAdam(), weighted_by_key="size", fraction_evaluate=0.0),
    ):
        outcome = result(strategy, app)
        assert_same(plain(outcome.arrays), right)
        assert not outcome.evaluate_metrics_clientapp


@pytest.mark.parametrize(
    "inner",
    [
        *(flower.Krum(), flower.MultiKrum(), flower.FedMedian(), flower.FedTrimmedAvg()),
        *(flower.Bulyan(), flower.QFedAvg(0.1), flower.FedXgbBagging()),
        flower.DifferentialPrivacyServerSideFixedClipping(flower.FedAvg(), 0.1, 1.0, 4),
    ],
)
def test_one_that_needs_each_update_apart_is_refused(inner):
    with pytest.raises(ValueError, match="update apart"):
        OtaStrategy(inner=inner)


class ByHand(flower.FedAvg):
    def __init__(self, combine):
        super().__init__()
        self.combine = combine

    def aggregate_train(self, server_round, replies):
        updates = [reply.content["arrays"]["w"].numpy() for reply in replies]
        counts = [reply.content["metrics"]["num-examples"] for reply in replies]
        return record({"w": self.combine(updates, counts)}), None


def test_a_strategy_of_ones_own_is_refused_only_if_a_sum_will_not_do():
    mean = ByHand(lambda updates, counts: 0.5 * np.average(updates, 0, counts))
    assert_same(final(Quiet(inner=mean)), final(mean))
    with pytest.raises(ValueError, match="ByHand needs each client's update apart"):
        final(Quiet(inner=ByHand(lambda updates, counts: np.median(updates, 0))))


@pytest.mark.parametrize("limit", [1, 4])
def test_one_that_clips_each_update_before_fedavgs_mean_is_refused(limit):
    class Clipping(flower.FedAvg):
        def aggregate_train(self, server_round, replies):
            for reply in replies:
                values = reply.content["arrays"]["w"].numpy()
                reply.content["arrays"] = record(
                    {"w": values * min(1.0, limit / abs(values).max())}
                )
            return super().aggregate_train(server_round, replies)

    with pytest.raises(ValueError, match="Clipping needs each client's update apart"):
        final(Quiet(inner=Clipping()), rounds=1)


@pytest.mark.parametrize("bases", [(OtaStrategy, flower.FedAdam), (flower.FedAdam, OtaStrategy)])
def test_inheriting_from_both_is_refused(bases):
    with pytest.raises(TypeError, match=r"OtaStrategy\(inner=FedAdam\(...\)\)"):
        type("Both", bases, {})


def test_a_mixin_in_front_still_works():
    class Halving(flower.FedAvg):
        def aggregate_train(self, server_round, replies):
            arrays, metrics = super().aggregate_train(server_round, replies)
            return record({"w": arrays["w"].numpy() / 2}), metrics

    assert_same(final(type("Both", (Halving, Quiet), {})()), final(Halving()))
    with pytest.raises(TypeError, match="inner=Halving"):
        type("Both", (Quiet, Halving), {})
