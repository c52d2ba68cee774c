"""Data, models and losses of a user's own, in the forms in which people write them."""

import numpy as np
import pytest
import torch
from torch import nn

from client.datasets import load_dataset
from client.holdings import load_holding
from server.evaluation import Evaluator
from server.preflight import load_test_set
from tests.support import metrics, run, small

RNG = np.random.default_rng(0)
X = RNG.normal(size=(1500, 3))
Y = X @ [1.0, -2.0, 0.5] + 3 + RNG.normal(0, 0.1, 1500)
CLASSES = np.arange(1500) % 3
IMAGES = RNG.integers(0, 256, (300, 3, 8, 6), dtype=np.uint8)
GIVEN = {}


def given(train, folder):
    return GIVEN["data"]


def settings(inputs, labels, **changes):
    GIVEN["data"] = (inputs, labels)
    load_dataset.cache_clear()
    own = {
        {"model": "model.name", "loss": "training.loss"}[key]: (
            value if isinstance(value, str) else f"{__name__}:{value.__name__}"
        )
        for key, value in changes.items()
    }
    return {"data.name": f"{__name__}:given", "planner": "ideal"} | own


def first_step(inputs, labels, **changes):
    """The first weights, and the gradient and the test metrics there."""
    experiment = small(settings(inputs, labels, **changes))
    evaluator = Evaluator(experiment)
    learner, weights = evaluator.learner, evaluator.learner.initial_weights
    gradient = learner.train(weights, learner.samples(load_test_set(experiment)), 1, 0).gradient
    return weights, gradient, evaluator.test(weights)


def plain(outputs, targets):
    return ((outputs - targets) ** 2).mean()


def squeezing(outputs, targets):
    return ((outputs.squeeze(-1) - targets) ** 2).mean()


def per_sample(outputs, targets):
    return ((outputs - targets) ** 2).sum(dim=1)


def flat_model(shape, outputs):
    return nn.Sequential(nn.Flatten(), nn.Linear(shape[0], outputs), nn.Flatten(0))


@pytest.mark.parametrize("labels", [Y, Y[:, None]], ids=["vector", "column"])
@pytest.mark.parametrize(
    "changes",
    [
        {},
        *({"loss": loss} for loss in ("MSE", "torch.nn:MSELoss", plain, squeezing, per_sample)),
        {"model": flat_model},
        {"model": flat_model, "loss": plain},
    ],
)
def test_squared_error_in_any_spelling_has_the_closed_form(labels, changes):
    weights, gradient, tested = first_step(X, labels, **changes)
    design = np.column_stack([X, np.ones(len(X))])
    errors = design @ weights - Y
    np.testing.assert_allclose(gradient, 2 * design.T @ errors / len(X), rtol=1e-4)
    assert tested == {"test_loss": pytest.approx(np.mean(errors**2), rel=1e-5)}


def test_several_targets_are_averaged():
    targets = np.column_stack([Y, -2 * Y])
    weights, _, tested = first_step(X, targets)
    errors = X @ weights[:6].reshape(2, 3).T + weights[6:] - targets
    assert tested["test_loss"] == pytest.approx(np.mean(errors**2), rel=1e-5)


@pytest.mark.parametrize("split", ["stratified", "iid", "dirichlet", "shards"])
def test_linear_regression_reaches_least_squares(tmp_path, split):
    changes = {"rounds": 30, "data.samples_per_user": 250, "data.split": split}
    folder = run(tmp_path, settings(X, Y) | changes)
    best = np.linalg.lstsq(np.column_stack([X, np.ones(len(X))]), Y)[0]
    with np.load(folder.model) as model:
        np.testing.assert_allclose([*model["1.weight"][0], *model["1.bias"]], best, atol=1e-4)
    assert metrics(folder)["test_accuracy"].isna().all()


def test_shards_of_a_regression_hold_narrow_bands():
    changes = {"data.split": "shards", "data.shards_per_user": 1, "data.samples_per_user": 250}
    told = Evaluator(small(settings(X, Y) | changes)).client_settings
    assert np.mean([load_holding(told, user, None).labels.std() for user in range(6)]) < Y.std() / 2


@pytest.mark.parametrize(
    "labels",
    [
        CLASSES[:, None],
        CLASSES.astype(float),
        CLASSES[:, None].astype(np.float32),
        np.eye(3)[CLASSES],
        np.array(["ant", "bee", "cat"], object)[CLASSES],
    ],
)
def test_classes_in_any_form_train_alike(tmp_path, labels):
    clean = metrics(run(tmp_path / "clean", settings(X, CLASSES) | {"rounds": 1}))
    assert metrics(run(tmp_path / "other", settings(X, labels) | {"rounds": 1})).equals(clean)


def test_a_loss_of_ones_own_on_classes_keeps_the_accuracy():
    _, expected, tested = first_step(X, CLASSES)
    _, gradient, own = first_step(X, CLASSES, loss="torch.nn.functional:cross_entropy")
    np.testing.assert_allclose(gradient, expected, atol=1e-6)
    assert own == pytest.approx(tested)


def test_mse_takes_integers_as_numbers_and_named_classes_as_one_hot():
    assert first_step(X, CLASSES, loss="mse")[2] == first_step(X, 1.0 * CLASSES, loss="mse")[2]
    named = first_step(X, np.array(list("abc"))[CLASSES], loss="mse")[2]
    assert named["test_loss"] == first_step(X, np.eye(3)[CLASSES], loss="mse")[2]["test_loss"]
    assert "test_accuracy" in named


def summed(outputs, targets):
    return ((outputs - targets) ** 2).sum()


def detached(outputs, targets):
    return plain(outputs, targets).detach()


@pytest.mark.parametrize(
    ("labels", "changes", "message"),
    [
        (Y, {"loss": summed}, "Return the mean"),
        (Y, {"loss": detached}, "no gradient"),
        (Y, {"loss": "nowhere:loss"}, "cannot load loss"),
        (Y, {"loss": "hinge"}, "cross_entropy, mse"),
        (Y, {"loss": "cross_entropy"}, "training.loss to mse"),
        (np.rint(Y * 100), {}, "whole numbers from"),
        (CLASSES, {"loss": plain}, "return floats"),
        (Y * np.nan, {}, "NaN"),
        (Y * 1j, {}, "imaginary"),
    ],
)
def test_what_cannot_be_right_is_refused(labels, changes, message):
    with pytest.raises(ValueError, match=message):
        first_step(X, labels, **changes)


def embedding(shape, classes):
    return nn.Sequential(nn.Embedding(256, 2), nn.Flatten(), nn.Linear(2 * shape[0], classes))


@pytest.mark.parametrize("dtype", [np.uint8, np.int32, np.int64])
def test_tokens_reach_their_rows_of_an_embedding(dtype):
    tokens = np.tile([3, 200, 7], (300, 1)).astype(dtype)
    _, gradient, _ = first_step(tokens, CLASSES[:300], model=embedding)
    assert np.flatnonzero(gradient[:512].reshape(256, 2).any(axis=1)).tolist() == [3, 7, 200]


def test_integer_features_are_still_numbers_to_other_models():
    counts = np.rint(5 * X).astype(int)
    np.testing.assert_array_equal(first_step(counts, Y)[1], first_step(counts.astype(float), Y)[1])


def convolution(shape, classes):
    layers = nn.Conv2d(shape[0], classes, 3), nn.AdaptiveAvgPool2d(1), nn.Flatten()
    return nn.Sequential(*layers)


class Permuting(nn.Module):
    """Written for channels last."""

    def __init__(self, shape, classes):
        super().__init__()
        self.layers = convolution(shape[::-1], classes)

    def forward(self, images: torch.Tensor):
        return self.layers(images.permute(0, 3, 1, 2))


@pytest.mark.parametrize(
    ("model", "clean_model"),
    [("cnn", "cnn"), ("resnet", "resnet"), (convolution, convolution), (Permuting, convolution)],
)
def test_channels_last_gives_the_gradient_of_channels_first(model, clean_model):
    expected = first_step(IMAGES, CLASSES[:300], model=clean_model)[1]
    found = first_step(IMAGES.transpose(0, 2, 3, 1), CLASSES[:300], model=model)[1]
    np.testing.assert_allclose(found, expected, atol=1e-6)


def test_grey_images_need_no_axis_of_channels():
    expected = first_step(IMAGES[:, :1], CLASSES[:300], model="cnn")[1]
    np.testing.assert_array_equal(first_step(IMAGES[:, 0], CLASSES[:300], model="cnn")[1], expected)
