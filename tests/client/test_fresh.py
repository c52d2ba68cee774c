"""Each user gets the model and the loss as they were built, as in a Flower client."""

import itertools
import logging
import random
from collections import Counter, deque
from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np
import pytest
import torch
from torch import nn
from torch.nn.functional import cross_entropy

from client.holdings import load_data
from client.learner import Learner
from server.preflight import client_settings
from tests.client.habits import WIDTH, points
from tests.client.test_plain_pytorch import SETTINGS, tensors
from tests.support import run, small

SHARED = np.random.default_rng(0)


@dataclass(slots=True)
class Slotted:
    calls: int = 0


def counted(holder):
    holder.calls += 1
    return holder.calls


def counted_in(container, key):
    container[key] += 1
    return float(container[key])


def closure():
    calls = 0

    def count():
        nonlocal calls
        calls += 1
        return calls

    return count


def local_class():
    class Local:
        seen = []  # noqa: RUF012

    return Local()


# How each kind of state is made, and how a number is drawn from it, which changes it.
STATES = {
    "torch": (torch.Generator, lambda g: torch.rand((), generator=g).item()),
    "numpy": (lambda: np.random.default_rng(1), lambda g: g.random()),
    "legacy numpy": (lambda: np.random.RandomState(1), lambda g: g.normal()),
    "python": (lambda: random.Random(1), lambda g: g.gauss(0, 1)),
    "method": (lambda: np.random.default_rng(1).random, lambda draw: draw()),
    "list": (list, lambda seen: seen.append(0) or len(seen)),
    "set": (set, lambda seen: seen.add(len(seen)) or len(seen)),
    "deque": (lambda: deque([1, 2, 3]), lambda each: each.rotate() or each[0]),
    "counter": (lambda: Counter(a=1), lambda each: counted_in(each, "a")),
    "array": (lambda: np.zeros(2), lambda each: counted_in(each, 0)),
    "bytes": (lambda: bytearray(2), lambda each: counted_in(each, 0)),
    "nested tensor": (lambda: ({"a": [torch.zeros(2)]},), lambda t: counted_in(t[0]["a"][0], 0)),
    "object": (lambda: SimpleNamespace(calls=0, log=logging.getLogger("client")), counted),
    "slots": (Slotted, counted),
    "hidden layer": (
        lambda: [nn.BatchNorm1d(1)],
        lambda n: n[0].num_batches_tracked.add_(1).item(),
    ),
    "sobol": (lambda: torch.quasirandom.SobolEngine(1), lambda each: each.draw().item()),
    "closure": (closure, lambda count: count()),
    "class": (local_class, lambda each: each.seen.append(0) or len(each.seen)),
    "count": (itertools.count, next),
    "yield": (lambda: (n % 5 for n in range(99)), next),
}


class Stateful(nn.Module):
    def __init__(self, kind):
        super().__init__()
        self.kind, self.state = kind, STATES[kind][0]()

    def forward(self, x):
        return x * (1 + STATES[self.kind][1](self.state) / 4)


class StatefulLoss(Stateful):
    def forward(self, outputs, labels):
        return cross_entropy(super().forward(outputs), labels)


def learner_and_samples(changes):
    settings = client_settings(small(SETTINGS | changes))
    learner = Learner(settings, load_data(settings.data, False))
    return learner, learner.samples(load_data(settings.data, True))


def assert_as_if_built_anew(changes, build, build_loss=lambda: cross_entropy):
    learner, samples = learner_and_samples(changes)
    weights, (inputs, labels) = learner.initial_weights, tensors(True)

    def loss_of_new(training):
        model = build().train(training)
        nn.utils.vector_to_parameters(torch.tensor(weights), model.parameters())
        return model, build_loss()(model(inputs), labels)

    model, loss = loss_of_new(True)
    right = torch.cat([each.ravel() for each in torch.autograd.grad(loss, [*model.parameters()])])
    for user in range(2):
        found = learner.train(weights, samples, 1, user).gradient
        np.testing.assert_allclose(found, right, atol=1e-6)
        assert learner.evaluate(weights, samples)[0] == pytest.approx(loss_of_new(False)[1].item())


@pytest.mark.parametrize("kind", STATES)
def test_a_models_state_is_as_in_one_that_is_built_for_each_message(kind):
    def build(*_):
        return nn.Sequential(nn.Sequential(Stateful(kind)), nn.Linear(WIDTH, 3))

    assert_as_if_built_anew({"model": build}, build)


@pytest.mark.parametrize("kind", ["torch", "list", "object", "count"])
def test_a_losss_state_is_as_in_one_that_is_built_for_each_message(kind):
    class Loss(StatefulLoss):
        def __init__(self):
            super().__init__(kind)

    def build(*_):
        return nn.Linear(WIDTH, 3)

    assert_as_if_built_anew({"model": build, "training.loss": Loss}, build, Loss)
    if kind != "count":
        assert_as_if_built_anew({"model": build, "training.loss": Loss()}, build, Loss)


class Hooking(nn.Linear):
    """Registers a hook on its first use, and keeps a count as extra state."""

    def __init__(self, *_):
        super().__init__(WIDTH, 3)
        self.extra, self.handle = {"calls": 0}, None

    def get_extra_state(self):
        return self.extra

    def set_extra_state(self, state):
        self.extra = state

    def forward(self, x):
        self.handle = self.handle or self.weight.register_hook(lambda gradient: 2 * gradient)
        return super().forward(x) * counted_in(self.extra, "calls")


def test_late_hooks_and_extra_state_do_not_pile_up():
    assert_as_if_built_anew({"model": Hooking}, Hooking)


def test_a_list_of_the_programs_own_keeps_what_a_hook_puts_in_it():
    seen = []

    def build(*_):
        model = nn.Linear(WIDTH, 3)
        model.register_forward_hook(lambda layer, *_: seen.append(layer.training))
        return model

    learner, samples = learner_and_samples({"model": build})
    for user in range(3):
        learner.train(learner.initial_weights, samples, 1, user)
    assert sum(seen) == 3


def test_an_iterator_that_is_not_made_anew_is_refused():
    kept = nn.Sequential(Stateful("count"), nn.Linear(WIDTH, 3))
    with pytest.raises(ValueError, match="iterator of the type count"):
        learner_and_samples({"model": lambda *_: kept})


def test_a_generator_that_starts_again_for_each_user_is_named():
    learner, samples = learner_and_samples(
        {
            "model": lambda *_: nn.Sequential(Stateful("numpy"), nn.Linear(WIDTH, 3)),
            "training.loss": StatefulLoss("torch"),
        }
    )
    update = learner.train(learner.initial_weights, samples, 1, 0)
    assert update.forgotten == ["0.state", "loss.state"]


class Noisy(nn.Linear):
    def forward(self, x):
        return super().forward(x * (1 + SHARED.random()))


class Unseeded(nn.Linear):
    def __init__(self, *_):
        super().__init__(WIDTH, 3)
        self.rng = np.random.default_rng()

    def forward(self, x):
        return super().forward(x * (1 + self.rng.random()))


class Shaken(torch.utils.data.Dataset):
    def __init__(self, train, folder):
        self.samples, self.rng = [*zip(*points(True, None), strict=True)], random.Random(0)

    def __len__(self):
        return len(self.samples)

    def __getitem__(self, row):
        return self.samples[row][0] + self.rng.random(), self.samples[row][1]


@pytest.mark.slow
@pytest.mark.parametrize(
    "changes",
    [
        {"model": lambda *_: Noisy(WIDTH, 3)},
        {"model": Unseeded},
        {"training.loss": lambda out, y: cross_entropy(out * (1 + SHARED.random()), y)},
        {"data.name": Shaken},
    ],
    ids=["model", "unseeded", "loss", "data"],
)
def test_the_programs_generators_follow_the_round_and_the_user(tmp_path, changes):
    before = SHARED.bit_generator.state
    learner, samples = learner_and_samples(changes)
    weights = learner.initial_weights
    first, other, again = (learner.train(weights, samples, 1, k).gradient for k in (0, 1, 0))
    np.testing.assert_array_equal(first, again)
    assert not np.allclose(first, other)
    whole = run(tmp_path / "whole", SETTINGS | changes)
    run(tmp_path / "parts", SETTINGS | changes | {"rounds": 1})
    parts = run(tmp_path / "parts", SETTINGS | changes, resume=True)
    assert parts.metrics.read_bytes() == whole.metrics.read_bytes()
    assert SHARED.bit_generator.state == before
