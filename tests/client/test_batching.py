"""A round computed together gives what each user gives alone."""

import numpy as np
import pytest
import torch
from flwr.app import Array, ArrayRecord, ConfigRecord, Message, RecordDict
from torch import nn

from client.app import SETTINGS_KEY, WEIGHTS_KEY, answer_together, app
from client.batched.cohort import Cohort
from client.learner import Samples
from client.process_state import state_for
from fluidair.engines.local_grid import LocalGrid
from server.parts import Parts
from tests.support import metrics, run, small


class Moody(nn.Linear):
    def forward(self, inputs):
        return super().forward(inputs) * (2 if self.training else 1)


class Branching(nn.Linear):
    def forward(self, inputs):
        return super().forward(inputs) * (2 if inputs.sum() > 0 else 1)


class Unruly(nn.Linear):
    def forward(self, inputs):
        return super().forward(inputs) + inputs.detach().histc(8) / 100


def with_layer(make):
    return lambda shape, classes: nn.Sequential(nn.Flatten(), *make(), nn.Linear(8, classes))


MODELS = {
    "softmax": ("softmax", True),
    "mlp": ("mlp", True),
    "cnn": ("cnn", True),
    "norm": (with_layer(lambda: [nn.Linear(784, 8), nn.LayerNorm(8)]), True),
    "frozen": (with_layer(lambda: [nn.Linear(784, 8).requires_grad_(False)]), True),
    "dropout": (with_layer(lambda: [nn.Linear(784, 8), nn.Dropout()]), False),
    "no rule": (with_layer(lambda: [nn.Linear(784, 8), Unruly(8, 8)]), False),
    "moody": (with_layer(lambda: [Moody(784, 8)]), False),
    "branching": (with_layer(lambda: [Branching(784, 8)]), False),
}


def exchange(parts, kind, nodes, together):
    settings = parts.evaluator.client_settings.model_dump_json()
    arrays = ArrayRecord({WEIGHTS_KEY: Array(parts.evaluator.learner.initial_weights)})
    config = ConfigRecord({SETTINGS_KEY: settings, "server-round": 1})
    grid = LocalGrid(app, 6, together=answer_together if together else None)
    content = RecordDict({"arrays": arrays, "config": config})
    return grid.send_and_receive([Message(content, 100 + node, kind) for node in nodes])


def fields(record):
    # Flower takes a record without the flag to be dirty.
    return {"_is_dirty": True} | vars(record) | {"_data": None}


def records(reply):
    return [reply.content, *reply.content.values()]


@pytest.mark.parametrize("name", MODELS)
def test_replies_are_those_of_users_asked_alone(name):
    model, batches = MODELS[name]
    parts = Parts.build(small({"model": model, "data.samples_per_user": 20}))
    for kind, nodes in [("train", range(6)), ("evaluate", range(6)), ("train", [5, 0, 2, 3])]:
        pairs = zip(*(exchange(parts, kind, nodes, way) for way in (True, False)), strict=True)
        for ours, alone in pairs:
            assert dict(ours.content["metrics"]) == pytest.approx(dict(alone.content["metrics"]))
            assert list(ours.content) == list(alone.content)
            assert vars(ours).keys() == vars(alone).keys()
            for mine, flowers in zip(records(ours), records(alone), strict=True):
                assert type(mine) is type(flowers)
                assert fields(mine) == fields(flowers)
            times = {"_created_at": 0, "_ttl": 0}
            assert vars(ours.metadata) | times == vars(alone.metadata) | times
            if kind == "train":
                found, expected = (r.content["arrays"][WEIGHTS_KEY].numpy() for r in (ours, alone))
                np.testing.assert_allclose(found, expected, atol=1e-6)
    cohort = state_for(parts.evaluator.client_settings.model_dump_json()).cohort
    assert len(cohort.losses(parts.evaluator.learner.initial_weights)) == 6 * batches


def test_a_loss_that_is_no_mean_gives_large_users_what_it_gives_them_alone():
    def largest(outputs, targets):
        return (outputs[:, 0] - targets.flatten()).square().max()

    changes = {"data.name": "least_squares", "data.split": "iid", "training.loss": largest}
    learner = Parts.build(small(changes)).evaluator.learner
    weights, generator = learner.initial_weights, torch.Generator().manual_seed(0)
    tables = torch.randn(2, 1500, len(weights), generator=generator)
    samples = {user: Samples(table[:, 1:], table[:, 0]) for user, table in enumerate(tables)}
    alone = learner.update(weights, samples[0], 1, 0)
    together = dict(Cohort(learner, samples).updates(weights, {0, 1}))
    np.testing.assert_allclose(np.concatenate(together.get(0, [alone])), alone, atol=1e-5)


def test_a_user_with_a_bad_label_or_nan_costs_only_itself():
    learner = Parts.build(small()).evaluator.learner
    good = torch.rand(5, 1, 28, 28), torch.arange(5)
    samples = {0: Samples(*good), 1: Samples(good[0] * torch.nan, good[1]), 2: Samples(*good)}
    samples |= {3: Samples(good[0][:4], good[1][:4] + 50), 4: Samples(good[0][:4], good[1][:4])}
    updates = dict(Cohort(learner, samples).updates(learner.initial_weights, set(samples)))
    assert [np.isfinite(np.concatenate(u)).all() for u in updates.values()] == [True, False, True]
    assert list(updates) == [0, 1, 2]


@pytest.mark.parametrize("every", [1, 2])
def test_gradients_kept_from_the_loss_resume_exactly(every, tmp_path):
    changes = {"planner": "select_all", "evaluation.train_loss_every": every, "model": "mlp"}
    whole = run(tmp_path / "whole", changes)
    run(tmp_path / "parts", changes | {"rounds": 2})
    resumed = run(tmp_path / "parts", changes, resume=True)
    assert resumed.metrics.read_bytes() == whole.metrics.read_bytes()
    assert metrics(whole)["selected"].min() == 6


def test_blocks_stay_within_their_memory():
    learner = Parts.build(small({"model": "resnet"})).evaluator.learner
    batcher = learner.batcher((torch.rand(4, 1, 28, 28), torch.arange(4)))
    # The first block of ResNet-8 alone keeps over 200 kB of each image.
    assert 1 < batcher.block_size(10) < 32 * 2**20 / (10 * 200_000)
    assert batcher.block_size(1000) == 0
