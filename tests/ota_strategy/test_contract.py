"""With no noise OtaStrategy ends where Flower's own FedAvg does, on the same inputs."""

import logging

import numpy as np
import pytest
from flwr.app import ConfigRecord, MetricRecord, RecordDict
from flwr.serverapp import strategy as flower

from fluidair.engines.local_grid import LocalGrid
from ota_strategy import ChannelSettings, OtaStrategy, Radio
from ota_strategy.aggregation.screening import unusable_arrays
from ota_strategy.errors import FederationError
from tests.ota_strategy.federations import Quiet, assert_same, client, final, result

pytestmark = pytest.mark.filterwarnings("ignore:invalid value")


def both(app):
    assert_same(app(Quiet), app(flower.FedAvg))


class Unreliable(LocalGrid):
    """`joins[user]` is a node's first round; (round, user) in `mute` gives no reply."""

    def __init__(self, app, nodes, joins=(), leaves=(), mute=()):
        super().__init__(app, nodes)
        self.joins, self.leaves, self.mute, self.round = dict(joins), dict(leaves), mute, 1

    def get_node_ids(self):
        users = {node: c.node_config["partition-id"] for node, c in self.contexts.items()}
        return [
            node
            for node, user in users.items()
            if self.joins.get(user, 1) <= self.round < self.leaves.get(user, np.inf)
        ]

    def send_and_receive(self, messages, *, timeout=None):
        replies = list(super().send_and_receive(messages, timeout=timeout))[::-1]
        return [r for r in replies if (self.round, r.metadata.src_node_id - 100) not in self.mute]

    def next_round(self, server_round, arrays):
        self.round = server_round + 1


@pytest.mark.parametrize("seed", range(150))
@pytest.mark.slow
def test_any_federation_arrays_and_failures(seed):
    rng = np.random.default_rng(seed)
    nodes, rounds = int(rng.integers(2, 9)), 5
    kinds = ["float16", "float32", "float64", "complex64", "complex128", "int32", "bool"]
    shapes = [(), (0,), (3,), (2, 4), (2, 0, 1), (2, 3, 2)]
    layers = {
        f"layer{n}": (
            shapes[rng.integers(len(shapes))],
            kinds[rng.integers(len(kinds))],
            rng.choice(["trained", "trained", "frozen", "masked", "kept back"]),
            rng.choice(["like", "like", "integer", "absent", "placeholder"]),
        )
        for n in rng.permutation(rng.integers(1, 6))
    }
    first = {
        name: np.zeros(0 if start == "placeholder" else shape, int if start == "integer" else kind)
        for name, (shape, kind, _, start) in layers.items()
        if start != "absent"
    }
    counts = rng.integers(0, 4, (rounds + 1, nodes)) * rng.integers(1, 500, nodes)
    fails, mutes = rng.random((2, rounds + 1, nodes)) < rng.choice([0, 0.2, 0.5])
    # A round whose replies all have no samples is one in which FedAvg divides by zero.
    counts[:, 0] += 1
    outage = rng.random((rounds + 1, 1)) < 0.2
    fails[:, 0] = mutes[:, 0] = False
    fails |= outage
    mutes[:, 1:] |= rng.random(nodes - 1) < 0.1
    joins, leaves = ({u: rng.integers(1, top) for u in range(2, nodes)} for top in (5, 12))
    stated = rng.choice([-1, 1, 2, nodes])

    def app(message, context):
        user, round_number = context.node_config["partition-id"], grid.round
        side = {"auc": np.nan if user == 1 else 0.5, "partition-id": int(user % stated)}
        metrics = {"num-examples": int(counts[round_number, user]), **side}
        return client(step, lambda user: metrics)(message, context)

    def step(arrays, user, config):
        own = np.random.default_rng([seed, user, config["server-round"]])
        if fails[config["server-round"], user]:
            raise MemoryError
        reply = {}
        for name, (shape, kind, role, _) in layers.items():
            old = arrays.get(name)
            old = old if old is not None and old.shape == shape else np.zeros(shape)
            change = own.normal(size=shape) + (1j * own.normal(size=shape) if "x" in kind else 0)
            if kind in ("int32", "bool"):
                new = own.integers(0, 9, shape)
            else:
                new = np.array(old if role == "frozen" else 0.5 * old + change, order="F")
            if role == "masked" and "float" in kind and new.size:
                new.flat[0] = -np.inf
            if role != "kept back":
                reply[name] = new.astype(kind)
        return reply or {"only": own.normal(size=2)}

    models = []
    for strategy in (flower.FedAvg(fraction_evaluate=0.0), Quiet(fraction_evaluate=0.5)):
        grid = Unreliable(app, nodes, joins, leaves, set(map(tuple, np.argwhere(mutes))))

        # A node with no samples turns a mask into NaN under FedAvg: 0 x infinity.
        if any(role == "masked" for _, _, role, _ in layers.values()):
            counts = np.maximum(counts, 1)
        models.append(final(strategy, None, first, 0, rounds, grid, evaluate_fn=grid.next_round))
    assert_same(*models[::-1])


def test_every_training_message_and_reply_passes_through_the_hooks():
    sent, received, trained = [], [], []

    class Watching(Quiet):
        def configure_train(self, server_round, arrays, config, grid):
            messages = super().configure_train(server_round, arrays, config, grid)
            sent.extend((server_round, m.metadata.dst_node_id - 100) for m in messages)
            return messages

        def aggregate_train(self, server_round, replies):
            received.extend((server_round, r.metadata.src_node_id - 100) for r in replies)
            return super().aggregate_train(server_round, replies)

    grid = Unreliable(client(log=trained), 8, joins={7: 3})
    final(Watching(noise_dbm=-50), grid=grid, rounds=4, evaluate_fn=grid.next_round)
    assert sent == trained and sorted(received) == sorted(trained)
    asked = np.bincount([round_number for round_number, _ in trained])
    assert asked[1] == 7 and asked[3] == 8 and max(asked[2], asked[4]) < 7


def test_a_subclass_that_filters_replies_and_adds_a_setting():
    def run(base):
        class Own(base):
            def configure_train(self, server_round, arrays, config, grid):
                messages = list(super().configure_train(server_round, arrays, config, grid))
                for message in messages:
                    told = ConfigRecord({**config, "stride": message.metadata.dst_node_id / 7})
                    message.content = RecordDict({"arrays": arrays, "config": told})
                return messages

            def aggregate_train(self, server_round, replies):
                kept = (r for r in replies if r.metadata.src_node_id != 100 + server_round)
                return super().aggregate_train(server_round, kept)

        return final(Own(), client(lambda a, user, config: {"w": a["w"] + config["stride"]}))

    both(run)


def test_started_again_it_is_as_good_as_new():
    options = {"noise_dbm": -70, "momentum": 0.5, "min_users": 1}
    strategy = Quiet(**options)
    wrapped = flower.DifferentialPrivacyServerSideFixedClipping(strategy, 0.0, 1e9, 1)
    for starter, nodes in ((strategy, 4), (strategy, 4), (wrapped, 7), (strategy, 2)):
        first = {"w": np.zeros(nodes)}
        assert_same(final(starter, None, first, nodes), final(Quiet(**options), None, first, nodes))


@pytest.mark.parametrize("inner", [lambda: None, flower.FedAvgM])
@pytest.mark.parametrize("fraction", [0.1, 0.5])
def test_fraction_train_samples_as_many_nodes_as_under_fedavg(fraction, inner):
    ours, theirs = [], []
    final(flower.FedAvg(fraction), client(log=theirs), nodes=8)
    found = final(Quiet(fraction, inner=inner()), client(log=ours), nodes=8)
    assert [round_number for round_number, _ in ours] == [number for number, _ in theirs]
    right = 0
    for users in np.array(ours)[:, 1].reshape(3, -1):
        right = 0.9 * right + 1 + np.average(users, weights=10 + users)
    np.testing.assert_allclose(found["w"], right)


def test_fraction_train_zero_trains_nobody_and_still_evaluates():
    trained = []
    app = client(metrics=lambda user: {"loss": float(user)}, log=trained)
    ours, theirs = (result(base(fraction_train=0.0), app) for base in (Quiet, flower.FedAvg))
    assert not trained and not ours.arrays and not ours.train_metrics_clientapp
    assert ours.evaluate_metrics_clientapp[3]["loss"] == pytest.approx(
        theirs.evaluate_metrics_clientapp[3]["loss"]
    )


@pytest.mark.parametrize("query", [None, ConfigRecord()])
def test_the_timeout_of_start_bounds_every_wait_for_a_node_that_never_answers(query):
    waits = []

    class Timed(Unreliable):
        def send_and_receive(self, messages, *, timeout=None):
            waits.append(timeout)
            return super().send_and_receive(messages, timeout=timeout)

    def run(strategy):
        grid = Timed(client(), 4, mute={(1, 2)})
        return final(strategy, grid=grid, timeout=0.25)

    assert_same(run(Quiet(min_available_nodes=4, query=query)), run(flower.FedAvg()))
    assert set(waits) == {0.25}


def test_clients_metrics_are_kept_beside_ours():
    def reported(user):
        some = {"auc": 0.1 * user} if user > 1 else {}
        return {"energy": 8.0, "client-energy": 9.0, "by-class": [user, 1], "bad": np.nan} | some

    outcome = result(Quiet(), client(metrics=reported), rounds=1)
    metrics = outcome.train_metrics_clientapp[1]
    assert metrics["energy"] < 1 and metrics["selected"] == 4
    assert [metrics["client-client-energy"], metrics["client-energy"]] == pytest.approx([8, 9])
    assert metrics["by-class"] == pytest.approx([np.average(range(4), weights=range(10, 14)), 1])
    assert np.isnan(metrics["bad"])
    for mean in (metrics, outcome.evaluate_metrics_clientapp[1]):
        assert mean["auc"] == pytest.approx((0.2 * 12 + 0.3 * 13) / 25)


def test_an_aggregation_function_of_ones_own_gets_the_replies():
    def count(contents, key):
        return MetricRecord({"total": sum(content["metrics"][key] for content in contents)})

    assert result(Quiet(train_metrics_aggr_fn=count)).train_metrics_clientapp[1]["total"] == 46


def test_what_nobody_trains_gets_no_noise():
    causal = np.triu(np.full((3, 3), -np.inf, np.float32), 1)
    first = {"frozen": np.arange(5.0), "mask": causal, "head": np.array([0, -np.inf, 0, 0])}

    def step(arrays, user, config):
        return arrays | {"head": arrays["head"] + 1, "count": np.array(user), "new": causal}

    outcome = result(Quiet(noise_dbm=-60), client(step), first)
    arrays = {name: array.numpy() for name, array in outcome.arrays.items()}
    for name, array in (("frozen", first["frozen"]), ("mask", causal), ("new", causal)):
        np.testing.assert_array_equal(arrays[name], array)
    assert arrays["head"][1] == -np.inf and 1e-6 < abs(arrays["head"][0] - 3) < np.inf
    assert outcome.train_metrics_clientapp[3]["channel_uses"] == 3


def test_gradients_of_some_layers_leave_the_rest_and_train_an_integer_start():
    app = client(lambda arrays, user, config: {"head": np.full(2, 0.25)})
    first = {"body": np.ones(2), "head": np.array([0, 0])}
    arrays = final(Quiet(clients_return="gradients", learning_rate=2.0), app, first)
    assert_same(arrays, {"body": np.ones(2), "head": np.full(2, -1.5)})


@pytest.mark.parametrize(
    ("spoilt", "reason"),
    [
        ({"w": np.array([0, np.inf, 0])}, "NaN or other"),
        ({"w": np.full(3, np.nan)}, "NaN or other"),
        ({"w": np.array(["a", "b", "c"])}, "non-numbers"),
        ({"w": np.zeros(1)}, "shape (1,), not (3,)"),
        ({"v": np.zeros(3)}, "lack 'w'"),
        ({}, "lack 'w'"),
    ],
)
@pytest.mark.parametrize("nodes", [2, 4])
def test_a_spoilt_reply_is_dropped_and_logged(spoilt, reason, nodes, caplog):
    app = client(lambda arrays, user, config: spoilt if user == 0 else {"w": arrays["w"] + 1})
    assert_same(final(Quiet(), app, nodes=nodes), {"w": np.full(3, 3.0)})
    assert sum(reason in line and "node 100" in line for line in caplog.messages) == 3


@pytest.mark.parametrize("dtype", [np.float16, np.float32, np.float64, np.complex64])
def test_only_what_is_not_finite_is_dropped_however_large_the_rest(dtype):
    values = [np.finfo(dtype).max, np.inf, -np.inf, np.nan, 0]
    replies = {user: {"w": np.array([[1, value]], dtype)} for user, value in enumerate(values)}
    assert unusable_arrays({"w": np.zeros((1, 2), dtype)}, replies, False).keys() == {1, 2, 3}


def test_clients_that_all_lack_a_count_fail_at_once_as_under_fedavg():
    with pytest.raises(FederationError, match="lack 'size'"):
        final(Quiet(weighted_by_key="size"), rounds=1)


def test_the_only_selected_user_cannot_stall_the_run_by_failing():
    def step(arrays, user, config):
        if user in broken:
            raise OSError
        return {"w": arrays["w"] + 1}

    def break_the_selected(server_round, arrays):
        if server_round == 1:
            broken.extend(strategy.state.schedule.selected)

    strategy, broken = Quiet(noise_dbm=-20), []
    outcome = result(strategy, client(step), nodes=6, evaluate_fn=break_the_selected)
    assert ["energy" in outcome.train_metrics_clientapp[n] for n in (1, 2, 3)] == [1, 0, 1]


def test_a_stated_partition_id_keeps_its_channel_whatever_the_node_ids():
    def run(order):
        grid = LocalGrid(client(metrics=lambda user: {"partition-id": user}), 5)
        grid.contexts = dict(zip(order, grid.contexts.values(), strict=True))
        return final(Quiet(noise_dbm=-60), grid=grid)

    assert_same(run([100, 101, 102, 103, 104]), run([9, 300, 7, 55, 8]))


@pytest.mark.parametrize(
    ("radio", "warnings"), [(Radio(ChannelSettings(noise_dbm=-20)), 1), (Radio(), 0)]
)
def test_noise_that_drowns_the_update_is_warned_of_once(radio, warnings, caplog):
    with caplog.at_level(logging.WARNING):
        final(OtaStrategy(planner="mrt", radio=radio))
    assert caplog.text.count("The noise drowns the update: at -20 dBm") == warnings


def test_too_few_nodes_end_the_wait():
    with pytest.raises(FederationError, match="only 2 of 3 users"):
        final(Quiet(min_available_nodes=3, connect_timeout=0.1), nodes=2)


def test_an_empty_first_model_is_filled_in_by_the_clients():
    app = client(lambda arrays, user, config: {"w": arrays.get("w", np.ones(2)) * (1 + user)})
    both(lambda base: final(base(), app, first={}))
