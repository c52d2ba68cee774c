import sys
from dataclasses import dataclass, field

import numpy as np
import pytest
from flwr.app import Array, ArrayRecord, ConfigRecord, Message, MetricRecord, RecordDict
from flwr.serverapp.strategy import FedAvg

from channel_sim.schemes import NoRadio
from channel_sim.settings import ArraySettings, ChannelSettings
from fluidair.engines.local_grid import LocalGrid
from ota_strategy import OtaStrategy
from ota_strategy.errors import FederationError
from ota_strategy.radio import Radio
from tests.support import ROOT

sys.path.append(str(ROOT / "examples" / "flower_app"))
import regression_client

SAMPLES = np.array([10, 20, 30, 40])
GRADIENTS = np.random.default_rng(0).normal(size=(4, 2000))


def radio(noise_dbm=None):
    return Radio(ChannelSettings(noise_dbm=noise_dbm), ArraySettings(4))


class Federation(LocalGrid):
    """Four clients with fixed gradients. `faults[user]` spoils a reply; `mute` nodes send none."""

    def __init__(self, nodes=4, **options):
        super().__init__(self.client, nodes)
        self.faults, self.mute, self.trained, self.round = {}, set(), [], 0
        defaults = {"planner": "fpa", "radio": radio(), "users": 4, "connect_timeout": 0.5}
        self.strategy = OtaStrategy(
            clients_return="gradients", query=ConfigRecord(), **defaults | options
        )

    def client(self, message, context):
        user = context.node_config["partition-id"]
        metrics = MetricRecord({"num-examples": int(SAMPLES[user % 4]), "partition-id": user})
        content = RecordDict({"metrics": metrics})
        if message.metadata.message_type == "train":
            self.trained.append(user)
            content["arrays"] = ArrayRecord({"w": Array(GRADIENTS[user])})
            self.faults.get(user, lambda content: None)(content)
        return Message(content, reply_to=message)

    def pull_messages(self, message_ids):
        replies = super().pull_messages(message_ids)
        return [reply for reply in replies[::-1] if reply.metadata.src_node_id not in self.mute]

    def step(self):
        """The aggregate of one round, and its metrics."""
        self.round, self.trained = self.round + 1, []
        model = ArrayRecord({"w": Array(np.zeros(2000))})
        asks = self.strategy.configure_train(self.round, model, ConfigRecord(), self)
        arrays, metrics = self.strategy.aggregate_train(self.round, self.send_and_receive(asks))
        return (None if arrays is None else -arrays["w"].numpy()), metrics

    def restart(self, node, as_node):
        self.contexts[as_node] = self.contexts[node]


def mean_of(users):
    return np.average(GRADIENTS[users], 0, SAMPLES[users])


def test_without_noise_it_equals_flowers_fedavg():
    results = []
    for strategy in (FedAvg(), OtaStrategy(radio=radio())):
        first = ArrayRecord([np.zeros(regression_client.FEATURES), np.zeros(1)])
        results.append(strategy.start(LocalGrid(regression_client.app, 5), first, num_rounds=4))
    for plain, aired in zip(*(r.arrays.to_numpy_ndarrays() for r in results), strict=True):
        np.testing.assert_allclose(aired, plain, atol=1e-12)
    plain_loss, aired_loss = (r.evaluate_metrics_clientapp[4]["loss"] for r in results)
    assert aired_loss == pytest.approx(plain_loss)
    assert aired_loss < 0.5


def test_ordinary_clients_train_once_in_round_one_and_keep_their_counters():
    trained = []

    def client(message, context):
        trained.append(context.node_id)
        arrays = {"w": Array(np.ones((2, 3), np.float32)), "batches": Array(np.array(7))}
        metrics = MetricRecord({"num-examples": 5})
        return Message(RecordDict({"a": ArrayRecord(arrays), "m": metrics}), reply_to=message)

    first = ArrayRecord({"w": Array(np.zeros((2, 3), np.float32)), "batches": Array(np.array(0))})
    strategy = OtaStrategy(radio=radio(-60), fraction_evaluate=0.0)
    arrays = strategy.start(LocalGrid(client, 3), first, num_rounds=1).arrays
    assert sorted(trained) == [100, 101, 102]
    assert arrays["batches"].numpy() == 7
    assert (arrays["w"].shape, arrays["w"].dtype) == ((2, 3), "float32")


def test_only_the_selected_are_messaged():
    federation = Federation(radio=radio(-20))
    _, metrics = federation.step()
    assert federation.trained == federation.strategy.state.schedule.selected.tolist()
    assert metrics["selected"] == len(federation.trained) < 4


def test_weights_follow_the_count_in_each_reply():
    federation = Federation()
    federation.faults[0] = lambda content: content["metrics"].update({"num-examples": 500})
    expected = np.average(GRADIENTS, 0, [500, 20, 30, 40])
    np.testing.assert_allclose(federation.step()[0], expected, atol=1e-12)


def test_momentum_follows_its_recursion():
    federation = Federation(momentum=0.5)
    steps = [federation.step()[0] for _ in range(3)]
    np.testing.assert_allclose(steps[-1], 1.75 * mean_of([0, 1, 2, 3]), atol=1e-12)


def test_a_scheme_and_an_optimiser_are_used_as_they_are_given():
    @dataclass
    class Counting:
        calls: list = field(init=False, default_factory=list)

        def transmit(self, signals, uplink, rng):
            self.calls.append("transmit")
            return NoRadio().transmit(signals, uplink, rng)

        def step(self, weights, gradient, state):
            self.calls.append("step")
            return weights - gradient

    part = Counting()
    Federation(transmission=part, optimizer=part).step()
    assert part.calls == ["transmit", "step"]


def replaced(values):
    return lambda content: content["arrays"].update(w=Array(values))


@pytest.mark.parametrize(
    ("fault", "reason"),
    [
        (lambda content: 1 / 0, "ZeroDivisionError"),
        (replaced(np.full(2000, np.nan)), "NaN"),
        (replaced(np.full(2000, np.inf)), "NaN"),
        (replaced(np.zeros(7)), "shape (7,)"),
        (lambda content: content["arrays"].pop("w"), "lack 'w'"),
        (lambda content: content.pop("arrays"), "0 ArrayRecords"),
        (lambda content: content.pop("metrics"), "lack 'num-examples'"),
    ],
)
def test_a_bad_reply_is_dropped_and_its_user_named(fault, reason, caplog):
    federation = Federation()
    federation.faults[2] = fault
    aggregate, metrics = federation.step()
    np.testing.assert_allclose(aggregate, mean_of([0, 1, 3]), atol=1e-12)
    assert (metrics["selected"], metrics["dropouts"]) == (4, 1)
    assert metrics["peak_power"] == pytest.approx(1e-3)
    assert reason in federation.strategy.dropouts[2]
    assert "without user 2" in caplog.text


def test_a_late_node_misses_the_next_plan_and_then_returns():
    federation = Federation()
    federation.step()
    federation.mute = {101}
    np.testing.assert_allclose(federation.step()[0], mean_of([0, 2, 3]), atol=1e-12)
    federation.mute = set()
    assert [federation.step()[1]["selected"] for _ in range(2)] == [3, 4]


def test_a_long_reason_for_a_failure_is_kept_whole():
    reason = f"ValueError in {'/folder' * 50}/model.py, line 12: {'words ' * 40}end"

    def fail(content):
        raise RuntimeError(reason)

    federation = Federation()
    federation.faults[2] = fail
    federation.step()
    assert federation.strategy.dropouts[2].endswith(reason)


def test_a_node_is_taken_back_under_a_new_id():
    federation = Federation()
    federation.step()
    context = federation.contexts.pop(103)
    assert federation.step()[1]["selected"] == 3
    federation.contexts[555] = context
    federation.step()
    np.testing.assert_allclose(federation.step()[0], mean_of([0, 1, 2, 3]), atol=1e-12)
    assert federation.strategy.roster.present[3].node_id == 555


def test_a_later_node_with_an_id_that_is_taken_is_ignored(caplog):
    federation = Federation()
    federation.step()
    federation.restart(101, as_node=555)
    for _ in range(5):
        federation.step()
    assert federation.strategy.roster.present[1].node_id == 101
    assert caplog.text.count("both have partition-id 1") == 1


def test_when_nobody_answers_the_model_stays_and_then_the_run_fails():
    federation = Federation()
    federation.faults = dict.fromkeys(range(4), lambda content: 1 / 0)
    assert [federation.step()[0] for _ in range(2)] == [None, None]
    with pytest.raises(FederationError, match=r"3 rounds in a row.*ZeroDivisionError"):
        federation.step()


@pytest.mark.slow
def test_too_few_nodes_are_named():
    with pytest.raises(FederationError, match=r"2 of 4 users.*partition-id: 2, 3"):
        Federation(nodes=2).step()


def test_two_nodes_with_one_id_are_named():
    federation = Federation()
    federation.restart(101, as_node=555)
    with pytest.raises(FederationError, match="nodes 101 and 555 both have partition-id 1"):
        federation.step()
