"""The server's short cuts with simulated users give what messages and Flower's waiting give."""

import numpy as np
import pytest
from flwr.app import Message, RecordDict
from torch import nn

from client.app import app as client_app
from fluidair.engines.local_grid import LocalGrid
from server.outcomes import TrainingError
from server.parts import Parts
from server.storage.run_folder import RunFolder
from server.training import train
from server.training.polling import prompt_replies
from server.training.train_loss import is_quicker_than_messages
from tests.support import metrics, run, small

SHORT = {"rounds": 2, "planner": "ideal", "data.split": "iid", "data.size_spread": 0.3}


class Noisy(nn.Dropout):
    def forward(self, inputs):
        return nn.functional.dropout(inputs, training=True)


def noisy(shape, outputs):
    return nn.Sequential(nn.Flatten(), nn.BatchNorm1d(784), Noisy(), nn.Linear(784, outputs))


class Picky(nn.Flatten):
    def forward(self, inputs):
        if len(inputs) == 50:
            raise KeyError("fifty")
        return super().forward(inputs)


def picky(shape, outputs):
    return nn.Sequential(Picky(), nn.Linear(784, outputs))


@pytest.mark.parametrize(("model", "slack"), [("softmax", 1e-6), (noisy, 0)])
def test_the_servers_own_training_loss_is_that_of_the_users(tmp_path, model, slack):
    changes, asked = SHORT | {"model": model}, RunFolder(tmp_path / "asked")
    train(small(changes), asked, LocalGrid(client_app, 6))
    own = metrics(run(tmp_path / "own", changes))["train_loss"]
    np.testing.assert_allclose(own, metrics(asked)["train_loss"], rtol=slack, equal_nan=False)


def test_a_model_that_fails_on_a_users_data_names_the_user_and_the_line(tmp_path):
    with pytest.raises(TrainingError, match=r"user 0 stopped round 0, .*users.py, line \d+.*fifty"):
        run(tmp_path, {"model": picky})


@pytest.mark.parametrize(
    ("changes", "is_quicker"),
    [
        ({}, True),
        ({"batching": False}, False),
        ({"model": "cnn"}, False),
        ({"model": noisy}, False),
        ({"model": "mlp", "model.width": 3000}, False),
    ],
)
def test_workers_are_left_out_only_for_a_small_batched_model(changes, is_quicker):
    state = Parts.build(small(changes)).evaluator.process_state
    assert is_quicker_than_messages(state) == is_quicker


@pytest.mark.parametrize(("timeout", "count"), [(60, 3), (1e-9, 1)])
def test_replies_are_awaited_until_the_timeout(timeout, count):
    class Slow(LocalGrid):
        def pull_messages(self, message_ids):
            return super().pull_messages(sorted(message_ids)[:1])

    grid = Slow(lambda message, context: Message(RecordDict(), reply_to=message), 3)
    messages = [Message(RecordDict(), node, "train") for node in grid.get_node_ids()]
    assert len(prompt_replies(grid, messages, timeout)) == count
