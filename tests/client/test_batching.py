"""The fast path gives what the plain way gives, and serves only the models that it knows."""

import numpy as np
import pytest
from torch import nn

from tests.client.test_plain_pytorch import DEVICES
from tests.support import metrics, run


def pooled(shape, outputs):
    return nn.Sequential(
        nn.Conv2d(1, 4, (3, 2), padding=(2, 1), dilation=(2, 1), bias=False),
        nn.MaxPool2d(3, ceil_mode=True),
        nn.Conv2d(4, 4, 3, groups=2),
        nn.AvgPool2d(2),
        nn.Linear(4, 40),
        nn.Sigmoid(),
        nn.Flatten(),
        nn.Linear(4 * 4 * 40, outputs),
    )


CASES = {
    "softmax": {},
    "some selected": {"planner": "mrt", "channel.correlation": 0.5, "channel.noise_dbm": -50},
    "uneven": {"data.size_spread": 0.1, "data.samples_per_user": 8},
    "one too large": {"users": 2, "data.samples_per_user": 1024, "data.size_spread": 0.1},
    "one-hot error": {"training.loss": "mse", "training.learning_rate": 0.01},
    "regression": {"data.name": "least_squares"},
    "mlp": {"model": "mlp", "evaluation.train_loss_every": 2},
    "cnn": {"model": "cnn"},
    "resnet": {"model": "resnet", "model.width": 2, "data.samples_per_user": 4, "rounds": 2},
    "stock layers": {"model": pooled},
}
SHORT = {"rounds": 3, "planner": "ideal", "data.samples_per_user": 20, "data.split": "iid"}


@pytest.mark.parametrize("device", DEVICES)
@pytest.mark.parametrize("name", CASES)
@pytest.mark.slow
def test_a_batched_run_equals_a_plain_one(tmp_path, name, device):
    changes, slack = SHORT | CASES[name] | {"device": device}, 1e-5 if device == "cpu" else 2e-3
    fast, plain = (run(tmp_path / str(on), changes | {"batching": on}) for on in (True, False))
    assert (fast.read_summary()["batched"], plain.read_summary()["batched"]) == (True, False)
    columns = ["train_loss", "test_loss", "selected"]
    np.testing.assert_allclose(metrics(fast)[columns], metrics(plain)[columns], rtol=slack)
    for key, array in np.load(plain.model).items():
        np.testing.assert_allclose(np.load(fast.model)[key], array, atol=slack, err_msg=key)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["softmax", "some selected", "mlp"])
def test_a_batched_run_resumes_exactly(tmp_path, name):
    changes = SHORT | CASES[name] | {"rounds": 4}
    whole = run(tmp_path / "whole", changes)
    run(tmp_path / "parts", changes | {"rounds": 2})
    resumed = run(tmp_path / "parts", changes, resume=True)
    assert resumed.metrics.read_bytes() == whole.metrics.read_bytes()


class Subclass(nn.Tanh):
    pass


def with_attribute(layer):
    layer.note = "unknown"
    return layer


@pytest.mark.parametrize(
    "make",
    [
        Subclass,
        nn.Dropout,
        lambda: with_attribute(nn.Tanh()),
        lambda: nn.Conv2d(1, 1, 3, padding="same"),
        lambda: nn.Conv2d(1, 1, 3, padding=1, padding_mode="circular"),
        lambda: nn.GroupNorm(1, 1, affine=False),
        lambda: nn.Flatten(2),
    ],
)
def test_a_layer_that_is_not_known_goes_the_plain_way(tmp_path, make):
    def build(shape, outputs):
        return nn.Sequential(make(), nn.Flatten(), nn.Linear(784, outputs))

    assert not run(tmp_path, SHORT | {"rounds": 1, "model": build}).read_summary()["batched"]


@pytest.mark.parametrize("changes", [{"training.local_steps": 2}, {"training.batch_size": 5}])
def test_local_steps_and_mini_batches_go_the_plain_way(tmp_path, changes):
    assert not run(tmp_path, SHORT | changes).read_summary()["batched"]


def test_a_hook_on_every_module_is_obeyed(tmp_path):
    with nn.modules.module.register_module_forward_hook(lambda layer, _, out: out * 0):
        folder = run(tmp_path, SHORT)
    np.testing.assert_allclose(metrics(folder)[["train_loss", "test_loss"]], np.log(10), rtol=1e-6)
