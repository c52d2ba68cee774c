"""What ends a run: a user's own error, an update that overflows, and a leak beside an epsilon."""

import contextlib
import json
from unittest import mock

import numpy as np
import pytest
import torch
from flwr.app import Array, Context, RecordDict
from flwr.supercore.constant import TaskType
from torch import nn

import fluidair
from client import app as client_app
from configs.loader import settings_of
from fluidair.engines.local_grid import LocalGrid
from server.app import app as server_app
from server.outcomes import DivergedError, TrainingError
from server.storage.checkpoint import load_checkpoint
from server.storage.run_folder import RunFolder
from server.training import train
from tests.support import metrics, run, small

TINY = {"users": 2, "rounds": 2, "planner": "ideal", "data.split": "iid"}
TINY |= {"data.name": f"{__name__}:points", "data.samples_per_user": 20}
PRIVATE = {"planner": "mrt", "channel.noise_dbm": -100, "transmission": "private"}


def points(train, folder):
    inputs = np.random.default_rng(train).normal(size=(41 if train else 30, 4)).astype(np.float32)
    return inputs, inputs[:, :2].argmax(axis=1)


def uneven(labels, users, rng):
    return np.split(np.arange(41), [24])


class Odd(nn.Linear):
    """A model with one `habit`. Some show only on the 17 samples of user 1."""

    def __init__(self, shape, outputs, habit: str = ""):
        super().__init__(4, outputs)
        self.habit = habit
        self.register_buffer("offset", torch.ones(4))

    def forward(self, x):
        x = x * torch.tensor([0, -torch.inf]).softmax(0)[0]  # A mask is no overflow.
        if len(x) == 17 and self.habit == ("fails" if self.training else "fails in evaluation"):
            raise IndexError("no such row")
        if self.training and self.habit == "tracks":
            self.offset.copy_(x.mean(0))
        if self.training and self.habit == "shrinks":
            self.weight.data *= 0.9
        overflows = len(x) == 17 and self.training and self.habit == "overflows"
        return super().forward(x - self.offset) * (torch.inf if overflows else 1)


def odd(habit):
    model = {"model.name": f"{__name__}:Odd", "model.habit": habit}
    return TINY | model | {"data.split": f"{__name__}:uneven"}


@pytest.mark.parametrize(("habit", "when"), [("fails", 1), ("fails in evaluation", 0)])
def test_an_error_in_one_users_model_fails_a_local_run(habit, when, tmp_path):
    cause = rf"user 1 stopped round {when}.*IndexError in .*test_failures.py, line \d+: no such row"
    with pytest.raises(TrainingError, match=cause):
        run(tmp_path, odd(habit))
    summary = RunFolder(tmp_path).read_summary()
    assert (summary["status"], summary["lost_users"]) == ("failed", [])


@pytest.mark.parametrize(
    ("task", "status"), [(TaskType.SIMULATION, "failed"), (TaskType.SERVER_APP, "completed")]
)
def test_it_fails_flowers_simulation_too_and_is_a_dropout_in_a_deployment(task, status, tmp_path):
    grid = LocalGrid(client_app.app, 2)
    grid.run.primary_task_type = task
    config = {"experiment": json.dumps(settings_of(small(odd("fails")))), "out": str(tmp_path)}
    with mock.patch("server.app._forward_logs"), contextlib.suppress(RuntimeError):
        server_app(grid, Context(1, 1, {}, RecordDict(), config))
    assert RunFolder(tmp_path).read_summary()["status"] == status


@pytest.mark.slow
def test_one_users_overflow_is_a_divergence_with_a_report(tmp_path):
    with pytest.raises(fluidair.RunFailed, match="diverged in round 1: the update of user 1"):
        fluidair.run("quickstart", odd("overflows"), tmp_path, progress=False)
    summary = RunFolder(tmp_path).read_summary()
    assert (summary["status"], summary["lost_users"]) == ("diverged", [])
    assert metrics(tmp_path)["test_loss"].isna().tolist() == [False, True]
    assert (tmp_path / "report.html").exists()


def test_so_it_is_in_a_deployment(tmp_path):
    def node(message, context):
        reply = client_app.app(message, context)
        if message.metadata.message_type == "train" and context.node_config["partition-id"]:
            reply.content["arrays"]["weights"] = Array(np.full(10, np.inf, np.float32))
        return reply

    with pytest.raises(DivergedError, match="user 1"):
        train(small(odd("")), RunFolder(tmp_path), LocalGrid(node, 2))


class Strict(nn.Linear):
    """Like a layer of torch.distributions, it refuses NaN."""

    def __init__(self, shape, outputs):
        super().__init__(shape[0], outputs)

    def forward(self, x):
        return torch.distributions.Normal((y := super().forward(x)) + 0 * y, 1.0).mean


def strict_loss(outputs, targets):
    if not outputs.isfinite().all():
        raise RuntimeError("the outputs must be finite")
    return (outputs - targets).square().mean()


class InFloats:
    def step(self, weights, gradient, state):
        return weights - gradient * float(np.abs(gradient).max() + 2) ** 2000


STRICT_LOSS = {"training.loss": f"{__name__}:strict_loss"}


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(
    "changes",
    [
        {"model": f"{__name__}:Strict", "training.local_steps": 40},
        {"model": f"{__name__}:Strict", "training.learning_rate": 1e38},
        {"model": f"{__name__}:Strict", "training.learning_rate": 1e38, "rounds": 1},
        STRICT_LOSS | {"training.local_steps": 40},
        STRICT_LOSS | {"training.learning_rate": 1e38},
        {"training.learning_rate": 1e40, "training.local_steps": 2},
        {"training.weight_decay": 1e300, "batching": False},
        {"training.learning_rate": 1e308, "training.weight_decay": 1e300},
        {"training.optimizer": f"{__name__}:InFloats"},
        {"planner": "fpa", "planner.effort": 1, "planner.by_update": True, "rounds": 30},
    ],
)
def test_an_overflow_is_a_divergence_wherever_it_shows(changes, tmp_path):
    settings = TINY | {"data.name": "least_squares", "training.learning_rate": 100}
    with pytest.raises(DivergedError):
        run(tmp_path, settings | {"evaluation.test_every": 0} | changes)
    assert RunFolder(tmp_path).read_summary()["status"] == "diverged"


@pytest.mark.parametrize(
    "scheme", [{}, {"transmission": "sparse", "transmission.inner": "private"}]
)
@pytest.mark.parametrize(("habit", "cause"), [("tracks", "buffer offset"), ("shrinks", "weights")])
def test_private_refuses_what_a_model_would_tell_exactly(habit, cause, scheme, tmp_path):
    with pytest.raises(TrainingError, match=f"states an epsilon.*{cause}"):
        run(tmp_path, odd(habit) | PRIVATE | scheme)
    stored = load_checkpoint(tmp_path / "checkpoint.npz")
    assert stored.round_number == 0 and (stored.buffers["offset"] == 1).all()
    assert metrics(tmp_path)["round"].tolist() == [0] and not (tmp_path / "model.npz").exists()


def test_private_takes_a_constant_buffer(tmp_path):
    assert metrics(run(tmp_path, odd("") | PRIVATE))["epsilon"].iloc[-1] > 0


def test_a_target_without_noise_is_refused_before_any_work(tmp_path):
    settings = odd("") | PRIVATE | {"transmission.epsilon": 1, "channel.noise_dbm": None}
    with pytest.raises(fluidair.BadInput, match="without noise"):
        fluidair.run("quickstart", settings, tmp_path / "run")
    assert not (tmp_path / "run").exists()
