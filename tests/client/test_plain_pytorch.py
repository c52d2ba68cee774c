"""Any model gives the numbers of a plain PyTorch loop, or of FedAvg with an ordinary client."""

import random
import threading

import numpy as np
import pytest
import torch
from flwr.app import ArrayRecord, Message, MetricRecord, RecordDict
from flwr.serverapp.strategy import FedAvg
from torch import nn
from torch.nn.functional import cross_entropy

from channel_sim.schemes import ChannelInversion
from client import app as client_app
from client.holdings import load_holding
from fluidair.engines.local_grid import LocalGrid
from server.evaluation import Evaluator
from server.outcomes import TrainingError
from server.storage.run_folder import RunFolder
from server.training import train
from tests.client import habits
from tests.client.habits import ODD, STOCK, WITH_BUFFERS, model_of, points
from tests.support import ONE_RAY_AT_A_TIME, ROOT, fluidair, metrics, run, sets, small

ROUNDS, RATE, USERS = 3, 0.3, 3
SETTINGS = {
    "users": USERS,
    "rounds": ROUNDS,
    "planner.name": "ideal",
    "data.name": "tests.client.habits:points",
    "data.split": "iid",
    "data.samples_per_user": 20,
    "data.size_spread": 0.3,
    "training.learning_rate": RATE,
    "device": "cpu",
}
NEEDS_CUDA = pytest.mark.skipif(not torch.cuda.is_available(), reason="there is no CUDA device")
DEVICES = ["cpu", pytest.param("cuda", marks=NEEDS_CUDA)]


def tensors(train, device="cpu"):
    return [torch.tensor(part, device=device) for part in points(train, None)]


def descend(model, inputs, labels, steps, loss=cross_entropy, optimiser=torch.optim.SGD):
    optimiser = optimiser(model.train().parameters(), RATE)
    for _ in range(steps):
        optimiser.zero_grad()
        loss(model(inputs.clone()), labels.clone()).backward()
        optimiser.step()
    return model


def assert_ends_at(folder, model, loss=cross_entropy, device="cpu"):
    slack = 2e-5 if device == "cpu" else 2e-4
    with np.load(folder.model) as stored:
        assert list(stored) == list(model.state_dict())
        for name, value in model.state_dict().items():
            np.testing.assert_allclose(stored[name], value.to_dense().cpu(), 0, slack, err_msg=name)
    inputs, labels = tensors(False, device)
    right = loss(model.eval()(inputs), labels).item()
    assert metrics(folder)["test_loss"].iloc[-1] == pytest.approx(right, abs=slack)


def drawn(kinds, seed, always=()):
    rng = random.Random(seed)
    names = [*always, *rng.choices(list(kinds), k=rng.randint(1, 3))]
    return rng.sample(names, len(names))


@pytest.mark.parametrize("device", DEVICES)
@pytest.mark.parametrize(
    "names",
    [
        *([name] for name in ODD),
        *(drawn(STOCK, seed) for seed in range(8)),
        *(drawn(STOCK | ODD, seed) for seed in range(20)),
    ],
    ids=", ".join,
)
@pytest.mark.slow
def test_a_run_equals_a_plain_loop(tmp_path, names, device):
    folder = run(tmp_path, SETTINGS | {"model": lambda *_: model_of(names), "device": device})
    model = descend(model_of(names).to(device), *tensors(True, device), ROUNDS)
    assert_ends_at(folder, model, device=device)
    assert folder.read_summary()["batched"] == (set(names) <= set(STOCK))


@pytest.mark.parametrize("names", [["max norm", "listed"], ["clamped", "gradient hook"]])
def test_adam_sees_the_gradient_alone_and_not_what_the_model_does_to_itself(tmp_path, names):
    changes = {"model": lambda *_: model_of(names), "training.optimizer": "adam"}
    model = descend(model_of(names), *tensors(True), ROUNDS, optimiser=torch.optim.Adam)
    assert_ends_at(run(tmp_path, SETTINGS | changes), model)


def test_a_forward_that_is_replaced_on_a_stock_class_is_called(tmp_path, monkeypatch):
    monkeypatch.setattr(nn.Linear, "forward", lambda f, x: 2 * x @ f.weight.T + f.bias)
    folder = run(tmp_path, SETTINGS | {"model": lambda *_: model_of([])})
    assert_ends_at(folder, descend(model_of([]), *tensors(True), ROUNDS))


@pytest.mark.parametrize("start", [0, 0.0, torch.zeros(3)])
def test_state_in_a_plain_attribute_is_named_in_a_note(tmp_path, start):
    class Counting(nn.Linear):
        def forward(self, inputs):
            self.steps += self.training
            return super().forward(inputs) * self.steps

    def model(*_):
        layer = Counting(habits.WIDTH, 3)
        layer.steps = start * 1
        return nn.Sequential(layer)

    (note,) = run(tmp_path, SETTINGS | {"model": model}).read_summary()["notes"]
    assert "changes 0.steps, which is not kept" in note


def test_layers_that_work_out_their_weight_get_no_note(tmp_path):
    changes = {"model": lambda *_: model_of(["old spectral norm", "weight norm", "recurrent"])}
    assert run(tmp_path, SETTINGS | changes).read_summary()["notes"] == []


def test_a_buffer_that_would_overwrite_a_parameter_is_refused(tmp_path):
    def model(*_):
        layer = nn.Linear(habits.WIDTH, 3)
        layer.register_buffer("start", layer.weight.data)
        return layer

    with pytest.raises(ValueError, match="shares its memory with a trained parameter"):
        run(tmp_path, SETTINGS | {"model": model})


def under_fedavg(names, changes, steps, users=range(USERS)):
    settings = Evaluator(small(changes)).client_settings

    def client(message, context):
        model, held = model_of(names), load_holding(settings, users[context.node_id - 100], None)
        model.load_state_dict(message.content["arrays"].to_torch_state_dict())
        descend(model, torch.tensor(held.inputs), torch.tensor(held.labels), steps)
        count = MetricRecord({"num-examples": len(held)})
        reply = RecordDict({"arrays": ArrayRecord(model.state_dict()), "metrics": count})
        return Message(reply, reply_to=message)

    def whole_counts(arrays):
        # FedAvg's mean of equal counters may fall just short, and torch would round it down.
        return {k: v.round() if "tracked" in k else v for k, v in arrays.items()}

    class Rounding(FedAvg):
        def aggregate_train(self, server_round, replies):
            arrays, found = super().aggregate_train(server_round, replies)
            return ArrayRecord(whole_counts(arrays.to_torch_state_dict())), found

    model, grid = model_of(names), LocalGrid(client, len(users))
    result = Rounding(fraction_evaluate=0).start(grid, ArrayRecord(model.state_dict()), ROUNDS)
    model.load_state_dict(result.arrays.to_torch_state_dict())
    return model


# FedAvg carries no sparse tensor, and nothing but the state dict.
DENSE = {
    name: make
    for name, make in (STOCK | ODD).items()
    if name not in ("sparse buffer", "unsaved buffer")
}


@pytest.mark.parametrize("steps", [1, 3])
@pytest.mark.parametrize(
    "names",
    [drawn(DENSE, seed, always) for seed, always in enumerate([*zip(WITH_BUFFERS), ()] * 2)],
    ids=", ".join,
)
@pytest.mark.slow
def test_with_buffers_or_local_steps_a_run_equals_fedavg(tmp_path, names, steps):
    changes = SETTINGS | {"model": lambda *_: model_of(names), "training.local_steps": steps}
    assert_ends_at(run(tmp_path, changes), under_fedavg(names, changes, steps))


class FirstAndLast:
    def plan(self, problem, rng, previous):
        return problem.plan(np.ones(problem.antennas), problem.fixed_layout(), [0, 2])


def test_buffers_are_averaged_over_the_users_heard_and_get_no_noise(tmp_path):
    names = ["batch norm", "linear"]
    changes = SETTINGS | {"model": lambda *_: model_of(names), "planner.name": FirstAndLast}
    folder = run(tmp_path, changes | {"channel.noise_dbm": -110, "training.momentum": 0.5})
    right = under_fedavg(names, changes, 1, users=[0, 2]).state_dict()
    with np.load(folder.model) as stored:
        for name in ("0.running_mean", "0.running_var", "0.num_batches_tracked"):
            np.testing.assert_allclose(stored[name], right[name], atol=1e-6)
        assert not np.allclose(stored["1.weight"], right["1.weight"], atol=1e-3)
    assert metrics(folder)["channel_uses"][1] == 12 + 42 + 21


class WithoutTheSecond(ChannelInversion):
    def arrival_weights(self, ceilings, rms, uplink):
        return super().arrival_weights(ceilings, rms, uplink) * [1, 0, 1]


@pytest.mark.parametrize("names", [["batch norm"], ["max norm", "running mean"]])
def test_a_user_that_the_scheme_silences_adds_nothing_on_the_side_link(tmp_path, names):
    changes = SETTINGS | {"model": lambda *_: model_of(names), "channel.noise_dbm": None}
    folder = run(tmp_path, changes | {"transmission.name": WithoutTheSecond})
    assert_ends_at(folder, under_fedavg(names, changes, 1, users=[0, 2]))


def test_a_run_in_which_the_scheme_silences_everyone_changes_no_weight_or_buffer(tmp_path):
    names = ["batch norm", "running mean"]
    changes = SETTINGS | {"model": lambda *_: model_of(names), "training.optimizer": "adam"}
    folder = run(tmp_path, changes | {"transmission": "truncated", "transmission.threshold_db": 0})
    assert_ends_at(folder, model_of(names))
    assert metrics(folder)["transmitters"][1:].tolist() == [0] * ROUNDS


def test_a_user_whose_update_is_dropped_adds_nothing_to_the_buffers(tmp_path):
    def client(message, context):
        reply = client_app.app(message, context)
        if context.node_config["partition-id"] == 1 and "arrays" in reply.content:
            del reply.content["arrays"]
        return reply

    changes = SETTINGS | {"model": lambda *_: model_of(["batch norm"])}
    train(small(changes), RunFolder(tmp_path), LocalGrid(client, USERS))
    assert_ends_at(RunFolder(tmp_path), under_fedavg(["batch norm"], changes, 1, users=[0, 2]))


EVERYTHING = SETTINGS | {"model": "tests.client.habits:everything", "training.batch_size": 8}


@pytest.mark.slow
@pytest.mark.parametrize("device", DEVICES)
def test_a_model_with_every_habit_resumes_exactly_and_leaves_the_generators_alone(tmp_path, device):
    def states():
        return str((torch.get_rng_state().tolist(), np.random.get_state(), random.getstate()))  # noqa: NPY002

    changes, before = EVERYTHING | {"device": device}, states()
    whole = run(tmp_path / "whole", changes)
    assert states() == before
    random.random(), np.random.normal(), torch.rand(1)  # noqa: NPY002
    run(tmp_path / "parts", changes | {"rounds": 1})
    parts = run(tmp_path / "parts", changes, resume=True)
    assert parts.metrics.read_bytes() == whole.metrics.read_bytes()
    np.testing.assert_equal(dict(np.load(parts.model)), dict(np.load(whole.model)))


@pytest.mark.processes
@ONE_RAY_AT_A_TIME
def test_a_model_with_every_habit_trains_alike_on_flowers_runtime(tmp_path):
    changes = EVERYTHING | {"model": "habits:everything", "data.name": "habits:points"}
    arguments = *sets(changes), "--engine", "flower", "--out", tmp_path / "flower"
    fluidair("run", *arguments, "--no-report", cwd=ROOT / "tests/client")
    local = run(tmp_path / "local", EVERYTHING)
    for name, array in np.load(local.model).items():
        np.testing.assert_allclose(np.load(tmp_path / "flower/model.npz")[name], array, atol=1e-6)


def worst(outputs, labels):
    return cross_entropy(outputs, labels, reduction="none").max()


def spoiling(outputs, labels):
    loss = cross_entropy(outputs, labels.clone())
    labels.zero_()
    return loss


@pytest.mark.parametrize("device", DEVICES)
@pytest.mark.parametrize(
    "loss", [worst, spoiling, nn.CrossEntropyLoss(weight=torch.tensor([1.0, 5, 0.2]))]
)
def test_a_users_loss_gets_a_whole_fresh_batch(tmp_path, loss, device):
    changes = {"users": 1, "data.name": lambda train, folder: points(False, folder)}
    changes |= {"data.samples_per_user": 2500, "training.loss": loss, "device": device}
    folder = run(tmp_path, SETTINGS | changes | {"model": lambda *_: model_of(["linear"])})
    model = descend(model_of(["linear"]).to(device), *tensors(False, device), ROUNDS, loss)
    assert_ends_at(folder, model, loss, device)
    assert not folder.read_summary()["batched"]


def test_batch_norm_and_a_clipping_hook_see_all_of_a_large_user(tmp_path):
    def build(*_):
        model = model_of(["linear", "batch norm"])
        model[2].weight.register_hook(lambda gradient: gradient.clamp(-0.05, 0.05))
        return model

    changes = {"users": 1, "data.name": lambda train, folder: points(False, folder)}
    folder = run(tmp_path, SETTINGS | changes | {"data.samples_per_user": 2500, "model": build})
    assert_ends_at(folder, descend(build(), *tensors(False), ROUNDS))


def test_a_model_that_its_factory_keeps_is_used_with_its_hooks_and_left_untrained(tmp_path):
    names = ["gradient hook", "max norm"]
    kept = model_of(names)
    kept.lock = threading.Lock()
    folder = run(tmp_path, SETTINGS | {"model": lambda *_: kept})
    assert_ends_at(folder, descend(model_of(names), *tensors(True), ROUNDS))
    torch.testing.assert_close(kept.state_dict(), model_of(names).state_dict(), rtol=0, atol=0)


@pytest.mark.filterwarnings("ignore:Lazy modules are a new feature")
def test_a_lazy_layer_is_made_from_the_seed_and_trains(tmp_path):
    def build(shape, outputs):
        return nn.Sequential(nn.LazyBatchNorm1d(), nn.LazyLinear(outputs))

    first, again = (metrics(run(tmp_path / n, SETTINGS | {"model": build})) for n in "ab")
    assert first.equals(again)
    assert first["test_loss"].is_monotonic_decreasing


class Faulty(nn.Linear):
    when = staticmethod(lambda layer: True)

    def forward(self, x):
        if self.when(self):
            return x @ torch.ones(7, 3)
        return super().forward(x)


@pytest.mark.parametrize("rounds", [1, 5])
@pytest.mark.parametrize(
    "when",
    [lambda f: True, lambda f: f.training, lambda f: not f.training and f.bias.abs().sum() > 0],
    ids=["always", "in training", "on the server"],
)
def test_an_error_in_a_model_shows_its_file_and_line(tmp_path, when, rounds):
    def build(shape, outputs):
        model = Faulty(habits.WIDTH, outputs)
        model.when, model.bias.data = when, torch.zeros(outputs)
        return model

    place = f"test_plain_pytorch.py, line {Faulty.forward.__code__.co_firstlineno + 2}: .*mat1"
    with pytest.raises((ValueError, TrainingError), match=place):
        run(tmp_path, SETTINGS | {"model": build, "rounds": rounds})


def test_a_buffer_that_grows_in_training_is_refused(tmp_path):
    class Growing(nn.Linear):
        def forward(self, x):
            if self.training:
                self.register_buffer("last", x.detach())
            return super().forward(x)

    with pytest.raises(TrainingError, match="buffer last appeared or changed shape"):
        run(tmp_path, SETTINGS | {"model": lambda shape, outputs: Growing(6, outputs)})
