import numpy as np
import pytest
import torch
from scipy.special import softmax

from client.datasets import load_dataset
from client.learner import Learner
from client.models import BUILDERS
from client.settings import MODELS
from server.preflight import client_settings
from tests.support import small


def learner_and_samples(changes=None, count=60):
    data = load_dataset("mnist_sample", None, True).rows(np.arange(count))
    learner = Learner(client_settings(small(changes)), data)
    return learner, learner.samples(data)


def closed_form_gradient(weights, samples):
    inputs = samples.inputs.flatten(1).numpy().astype(float)
    scores = inputs @ weights[:7840].reshape(10, 784).T + weights[7840:]
    errors = (softmax(scores, axis=1) - np.eye(10)[samples.labels]) / len(inputs)
    return np.concatenate([(errors.T @ inputs).ravel(), errors.sum(axis=0)])


def test_the_softmax_gradient_is_the_closed_form_across_chunks():
    learner, samples = learner_and_samples(count=2500)
    weights = learner.initial_weights
    gradient = learner.train(weights, samples, 1, 0).gradient
    np.testing.assert_allclose(gradient, closed_form_gradient(weights, samples), atol=1e-6)


@pytest.mark.parametrize("model", sorted({*MODELS, *BUILDERS}))
def test_every_model_passes_finite_differences(model):
    learner, samples = learner_and_samples({"model.name": model})
    weights = learner.initial_weights
    gradient = learner.train(weights, samples, 1, 0).gradient
    step = 1e-3 * gradient / np.linalg.norm(gradient)
    up, down = (learner.evaluate(weights + sign * step, samples)[0] for sign in (1, -1))
    assert (up - down) / 2e-3 == pytest.approx(np.linalg.norm(gradient), rel=0.02)


def test_local_steps_send_the_whole_update():
    learner, samples = learner_and_samples({"training.local_steps": 3})
    local = weights = learner.initial_weights
    for _ in range(3):
        local = local - 0.2 * closed_form_gradient(local, samples)
    update = learner.train(weights, samples, 1, 0).gradient
    np.testing.assert_allclose(weights - 0.2 * update, local, atol=1e-6)


@pytest.mark.slow
def test_mini_batches_are_unbiased_and_repeatable():
    learner, samples = learner_and_samples({"training.batch_size": 15})
    weights = learner.initial_weights
    updates = np.array([learner.train(weights, samples, t, 0).gradient for t in range(400)])
    full = closed_form_gradient(weights, samples)
    spread = np.linalg.norm(updates - full, axis=1).mean()
    assert spread > 0.1
    assert np.linalg.norm(updates.mean(axis=0) - full) < 2 * spread / np.sqrt(400)
    np.testing.assert_array_equal(learner.train(weights, samples, 7, 0).gradient, updates[7])


def frozen(shape, classes):
    return BUILDERS["softmax"](shape, classes, None).requires_grad_(False)


def too_wide(shape, classes):
    return torch.nn.Sequential(torch.nn.Flatten(), torch.nn.Linear(784, 11))


@pytest.mark.parametrize(
    ("factory", "message"),
    [("frozen", "nothing to train"), ("too_wide", r"\(2, 11\)"), ("absent", "AttributeError")],
)
def test_an_unfit_model_of_the_users_is_refused(factory, message):
    with pytest.raises(ValueError, match=message):
        learner_and_samples({"model.name": f"{__name__}:{factory}"})


def test_cuda_that_is_not_there_is_refused(monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    with pytest.raises(ValueError, match="no CUDA device"):
        learner_and_samples({"device": "cuda"})
