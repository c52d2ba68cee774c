"""Packed inputs and passes kept from the loss give what a user, or a chunk, gives alone."""

import subprocess
import sys

import numpy as np
import pytest
import torch
from torch import nn

from client import cohort as cohort_module
from client.batched.cohort import Cohort
from client.batched.scoring import Scorer
from client.learner import CHUNK, Samples
from server.parts import Parts
from tests.support import ROOT, metrics, run, small

USERS = 7


class Around(nn.Linear):
    def __init__(self, before=lambda x: x, after=lambda y: y):
        super().__init__(784, 10)
        self.before, self.after = before, after

    def forward(self, images):
        return self.after(super().forward(self.before(images.flatten(1))))


def largest(outputs, targets):
    return nn.functional.cross_entropy(outputs, targets, reduction="none").max()


# The settings, and whether one pass serves both the loss and the next updates.
CASES = {
    "softmax": ({}, True),
    "squared error": ({"training.loss": "mse"}, True),
    "no mean": ({"training.loss": largest}, True),
    "narrow": ({"model": "mlp", "model.width": 12}, True),
    "viewed": ({"model": lambda *_: Around(after=lambda y: y.view(-1).view(-1, 10))}, True),
    "centred": ({"model": lambda *_: Around(after=lambda y: y - y.mean(0))}, True),
    "scaled": ({"model": lambda *_: Around(before=lambda x: 2 * x)}, False),
    "clipped in place": ({"model": lambda *_: Around(before=torch.relu_)}, False),
    "wide": ({"model": "mlp"}, False),
}


def learner_for(changes):
    return Parts.build(small(changes)).evaluator.learner


def made_up(count, seed):
    generator = torch.Generator().manual_seed(seed)
    images = torch.randn(count, 1, 28, 28, generator=generator)
    return Samples(images, torch.randint(10, (count,), generator=generator))


def weights_of(learner, seed):
    return np.random.default_rng(seed).normal(0, 0.02, len(learner.initial_weights)).astype("f")


@pytest.mark.parametrize("count", [27, 60])
@pytest.mark.parametrize("name", CASES)
def test_any_trainers_get_their_own_gradients_with_or_without_the_loss_before(name, count):
    changes, is_kept = CASES[name]
    learner = learner_for(changes)
    alone = [made_up(count, user) for user in range(USERS)]
    going, resumed = (
        Cohort(learner, {user: made_up(count, user) for user in range(USERS)}, True) for _ in "ab"
    )
    passes = []
    learner._model.register_forward_hook(lambda *_: passes.append(1))
    for seed, trainers in enumerate([{0, 1, 4}, {2, 6}, set(range(USERS)), {1, 2, 3, 5}]):
        weights = weights_of(learner, seed)
        passes.clear()
        losses, updates = going.losses(weights), dict(going.updates(weights, trainers))
        assert len(passes) == (1 if is_kept else 2) or len(trainers) == USERS
        assert list(losses.values()) == pytest.approx(
            [learner.evaluate(weights, s)[0] for s in alone]
        )
        assert updates.keys() == trainers
        for user, again in resumed.updates(weights, trainers):
            found = np.concatenate(updates[user])
            np.testing.assert_array_equal(found, np.concatenate(again))
            np.testing.assert_allclose(
                found, learner.update(weights, alone[user], 1, user), atol=2e-6
            )


def test_a_user_of_nan_that_is_not_asked_spoils_nobody():
    learner = learner_for({})
    samples = {user: made_up(40, user) for user in range(USERS)}
    samples[1].inputs[3] = torch.nan
    cohort, weights = Cohort(learner, samples, True), weights_of(learner, 0)
    assert np.flatnonzero(np.isnan(list(cohort.losses(weights).values()))).tolist() == [1]
    updates = dict(cohort.updates(weights, {0, 2}))
    assert [np.isfinite(np.concatenate(each)).all() for each in updates.values()] == [True] * 2


@pytest.mark.parametrize(("limit", "copies"), [(2**28, 1), (1000, 0)])
def test_inputs_are_packed_once_and_only_within_the_limit(limit, copies, monkeypatch):
    if not torch.backends.mkldnn.is_available():
        pytest.skip("this PyTorch has no oneDNN")
    monkeypatch.setattr(cohort_module, "MAX_PACKED_BYTES", limit)
    learner = learner_for({})
    cohort = Cohort(learner, {user: made_up(40, user) for user in range(USERS)}, True)
    with torch.profiler.profile() as profile:
        for seed in range(3):
            cohort.losses(weights_of(learner, seed))
    names = [event.name for event in profile.events()]
    assert names.count("mkldnn::_reorder_linear_weight") == copies
    assert names.count("mkldnn::_linear_pointwise") == 3


def test_a_changing_selection_resumes_exactly(tmp_path):
    changes = {"planner": "mrt", "channel.correlation": 0.1, "channel.noise_dbm": -80, "rounds": 6}
    whole = run(tmp_path / "whole", changes)
    run(tmp_path / "parts", changes | {"rounds": 3})
    resumed = run(tmp_path / "parts", changes, resume=True)
    assert resumed.metrics.read_bytes() == whole.metrics.read_bytes()
    assert metrics(whole)["selected"].nunique() > 1


@pytest.mark.parametrize("count", [2 * CHUNK, 3 * CHUNK + 5])
@pytest.mark.parametrize("name", CASES)
def test_a_test_set_scores_in_one_pass_as_it_does_chunk_by_chunk(name, count):
    learner = learner_for(CASES[name][0])
    scorer, passes = Scorer(learner, made_up(count, 0)), []
    learner._model.register_forward_hook(lambda *_: passes.append(1))
    for weights in (weights_of(learner, seed) for seed in range(2)):
        passes.clear()
        found = scorer.score(weights)
        assert len(passes) == 1 + bool(count % CHUNK)
        assert found == pytest.approx(learner.evaluate(weights, made_up(count, 0)))


class Remembering(nn.Module):
    def __init__(self):
        super().__init__()
        self.register_buffer("last", torch.zeros(784))

    def forward(self, inputs):
        self.last = inputs.mean(0)
        return inputs


class Shifted(nn.Module):
    def __init__(self):
        super().__init__()
        self.register_buffer("shift", torch.ones(1).expand(784))

    def forward(self, inputs):
        return inputs + self.shift


BUFFERED = {
    "changed in place": lambda: nn.utils.spectral_norm(nn.Linear(784, 784)),
    "replaced": Remembering,
    "expanded": Shifted,
}


@pytest.mark.parametrize("name", BUFFERED)
def test_trying_a_model_out_leaves_its_buffers_as_they_were(name):
    model = {"model": lambda *_: nn.Sequential(nn.Flatten(), BUFFERED[name](), nn.Linear(784, 10))}
    learner, samples = learner_for(model), made_up(2 * CHUNK, 0)
    weights = learner.initial_weights
    expected, arrays = learner.evaluate(weights, samples), learner.named_arrays(weights)
    scorer = Scorer(learner, samples)
    np.testing.assert_equal(learner.named_arrays(weights), arrays)
    assert scorer.score(weights) == pytest.approx(expected)
    np.testing.assert_equal(learner.named_arrays(weights), arrays)


FIRST_USE = """
import sys, torch
from server.parts import Parts
from tests.support import small

learner = Parts.build(small()).evaluator.learner
batcher = learner.batcher((torch.rand(4, 1, 28, 28), torch.arange(4)))
batcher.forward(torch.rand(2, 4, 1, 28, 28), torch.zeros(2, 4).long()).gradients([True, False])
assert batcher.is_shallow
assert torch.__version__ < "2.16" or not {"sympy", "torch._dynamo"} & sys.modules.keys()
torch.optim.Adam([torch.zeros(1, requires_grad=True)]).step()
"""


@pytest.mark.processes
def test_a_new_process_batches_at_once_loads_no_more_of_torch_than_it_must_and_breaks_none():
    command = [sys.executable, "-c", FIRST_USE]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
