"""Schedules, weight decay, local epochs and augmentation mean what they do in PyTorch."""

import numpy as np
import pytest
import torch
from torch import nn
from torch.nn.functional import cross_entropy
from torch.optim import SGD, Adam, lr_scheduler
from torchvision.transforms import functional as transforms

from client.holdings import load_holding
from client.learner.augmentation import augmented
from client.seeding import client_stream, seeded_globals
from configs.keys import ConfigError
from server.evaluation import Evaluator
from tests.client.habits import WIDTH, model_of
from tests.client.test_plain_pytorch import RATE, SETTINGS, assert_ends_at, tensors
from tests.support import metrics, run, small

ROUNDS = 6
LAYERS = ["linear"]
BASE = SETTINGS | {"rounds": ROUNDS, "model": lambda *_: model_of(LAYERS)}
# Our settings, and the scheduler of PyTorch that they stand for.
SCHEDULES = {
    "none": ({}, lambda o: lr_scheduler.LambdaLR(o, lambda _: 1)),
    "step": (
        {"schedule": "step", "step_size": 2, "gamma": 0.5},
        lambda o: lr_scheduler.StepLR(o, 2, 0.5),
    ),
    "cosine": ({"schedule": "cosine"}, lambda o: lr_scheduler.CosineAnnealingLR(o, ROUNDS)),
    "cosine, past its end": (
        {"schedule": "cosine", "T_max": 4, "eta_min": 0.02},
        lambda o: lr_scheduler.CosineAnnealingLR(o, 4, 0.02),
    ),
    "1/t": ({"schedule": "1/t"}, lambda o: lr_scheduler.LambdaLR(o, lambda n: 1 / (n + 1))),
    "function": (
        {"schedule": lambda t: min(t / 3, 1)},
        lambda o: lr_scheduler.LambdaLR(o, lambda n: min((n + 1) / 3, 1)),
    ),
}
OPTIMISERS = {
    "sgd": ({}, lambda p: SGD(p, RATE)),
    "momentum and decay": (
        {"momentum": 0.6, "weight_decay": 0.1},
        lambda p: SGD(p, RATE, momentum=0.6, weight_decay=0.1),
    ),
    "adam and decay": (
        {"optimizer": "adam", "weight_decay": 0.1},
        lambda p: Adam(p, RATE, weight_decay=0.1),
    ),
}


def training(settings):
    return {f"training.{key}": value for key, value in settings.items()}


@pytest.mark.slow
@pytest.mark.parametrize("schedule", SCHEDULES)
@pytest.mark.parametrize("optimiser", OPTIMISERS)
def test_a_run_equals_a_plain_loop(tmp_path, schedule, optimiser):
    (ours, scheduler_of), (more, optimiser_of) = SCHEDULES[schedule], OPTIMISERS[optimiser]
    model, (inputs, labels) = model_of(LAYERS), tensors(True)
    scheduler = scheduler_of(stepper := optimiser_of(model.parameters()))
    for _ in range(ROUNDS):
        stepper.zero_grad()
        cross_entropy(model(inputs), labels).backward()
        stepper.step()
        scheduler.step()
    assert_ends_at(run(tmp_path, BASE | training(ours | more)), model)


def test_a_parameter_with_no_gradient_does_not_decay(tmp_path):
    def model(*_):
        torch.manual_seed(0)
        layer = nn.Linear(WIDTH, 3)
        layer.unused = nn.Parameter(torch.ones(2))
        return layer

    with np.load(run(tmp_path, BASE | {"model": model, "training.weight_decay": 0.5}).model) as got:
        np.testing.assert_allclose(got["unused"], 1, atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("batch", [None, 7, 100])
@pytest.mark.parametrize("local_rate", [None, 0.1])
def test_local_epochs_are_passes_over_the_data_with_a_last_short_batch(tmp_path, batch, local_rate):
    own = {"local_epochs": 2, "batch_size": batch, "weight_decay": 0.05, "schedule": "1/t"}
    changes = BASE | training(own | {"local_learning_rate": local_rate})
    settings, server = Evaluator(small(changes)).client_settings, model_of(LAYERS)
    vector, load = nn.utils.parameters_to_vector, nn.utils.vector_to_parameters
    for number in range(1, ROUNDS + 1):
        start, moves, sizes = vector(server.parameters()).detach(), [], []
        for user in range(settings.users):
            held, model = load_holding(settings, user, None), model_of(LAYERS)
            load(start.clone(), model.parameters())
            stepper = SGD(model.parameters(), (local_rate or RATE) / number, weight_decay=0.05)
            # The order of the batches is ours. Their stream first seeds the global generators.
            with seeded_globals(rng := client_stream(settings.seed, "batches", number, user)):
                pass
            for _ in range(2):
                is_whole = batch is None or batch >= len(held)
                order = np.arange(len(held)) if is_whole else rng.permutation(len(held))
                for rows in torch.tensor(order).split(batch or len(held)):
                    stepper.zero_grad()
                    inputs, labels = (
                        torch.tensor(held.inputs)[rows],
                        torch.tensor(held.labels)[rows],
                    )
                    cross_entropy(model(inputs), labels).backward()
                    stepper.step()
            moves.append(vector(model.parameters()).detach() - start)
            sizes.append(len(held))
        mean = sum(size * move for size, move in zip(sizes, moves, strict=True)) / sum(sizes)
        load(start + mean * RATE / (local_rate or RATE), server.parameters())
    assert_ends_at(run(tmp_path, changes), server)


@pytest.mark.slow
@pytest.mark.parametrize(
    "own", [{"schedule": "step", "step_size": 2}, {"schedule": "cosine", "T_max": 6}]
)
def test_an_extended_run_equals_one_that_was_long_from_the_start(tmp_path, own):
    changes = training(own | {"momentum": 0.5, "weight_decay": 0.01})
    run(tmp_path / "a", changes | {"rounds": 3})
    extended = run(tmp_path / "a", changes | {"rounds": 6}, resume=True)
    whole = run(tmp_path / "b", changes | {"rounds": 6})
    assert extended.metrics.read_text() == whole.metrics.read_text()


@pytest.mark.parametrize("schedule", ["cosine", lambda t, rounds: 1 - t / (rounds + 1)])
def test_a_run_whose_past_rates_would_change_is_not_extended(tmp_path, schedule):
    folder = run(tmp_path, {"training.schedule": schedule, "rounds": 3})
    before = folder.metrics.read_text()
    with pytest.raises(ValueError, match="past rounds other rates"):
        run(tmp_path, {"training.schedule": schedule, "rounds": 6}, resume=True)
    assert folder.metrics.read_text() == before


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"lr_decay": 0.1}, "training.schedule"),
        ({"gamma": 0.1}, "training.schedule"),
        ({"schedule": "cosine", "step_size": 3}, "step_size"),
        ({"schedule": "step", "step_size": 0}, "step_size"),
        ({"schedule": "cosin"}, "cosine"),
        ({"weight_decay": -1}, "weight_decay"),
        ({"local_epochs": 2, "local_steps": 2}, "not both"),
    ],
)
def test_wrong_settings_are_named(changes, words):
    with pytest.raises(ConfigError, match=words):
        small(training(changes))


@pytest.mark.parametrize("schedule", [lambda t: -1, lambda t: np.nan, lambda t: "x", lambda: 1])
def test_a_schedule_that_gives_no_factor_is_refused_before_any_work(tmp_path, schedule):
    with pytest.raises(ValueError, match=r"training\.schedule"):
        run(tmp_path / "run", {"training.schedule": schedule})
    assert not (tmp_path / "run" / "metrics.csv").exists()


class Decaying:
    def __init__(self, learning_rate: float, weight_decay: float = 0.0):
        self.rate, self.decay = learning_rate, weight_decay

    def step(self, weights, gradient, state):
        return weights - self.rate * (gradient + self.decay * weights)


@pytest.mark.slow
def test_an_optimiser_with_a_weight_decay_of_its_own_does_not_decay_twice(tmp_path):
    changes = BASE | {"training.weight_decay": 0.2}
    with pytest.raises(ValueError, match=r"Set that as training\.own_weight_decay"):
        run(tmp_path / "a", changes | {"training.optimizer": Decaying})
    own = {"training.optimizer": Decaying, "training.own_weight_decay": 0.2}
    theirs = run(tmp_path / "a", BASE | own)
    ours = run(tmp_path / "b", changes)
    np.testing.assert_allclose(metrics(theirs)["test_loss"], metrics(ours)["test_loss"], 1e-5)


def test_augmentation_gives_each_of_torchvisions_crops_and_flips_equally_often():
    image = torch.rand(3, 10, 12, generator=torch.Generator().manual_seed(0))
    padded = transforms.pad(image, [4], fill=-2)
    crops = [transforms.crop(padded, top, left, 10, 12) for top in range(9) for left in range(9)]
    possible = torch.stack([*crops, *map(transforms.hflip, crops)]).flatten(1)
    made = augmented(image.expand(16_200, -1, -1, -1), -2, np.random.default_rng(0)).flatten(1)
    nearest = torch.cdist(made, possible).argmin(dim=1)
    assert torch.equal(made, possible[nearest])
    assert 60 < nearest.bincount(minlength=162).min() <= nearest.bincount().max() < 145


@pytest.mark.slow
def test_augmentation_changes_training_alone_and_survives_a_resume(tmp_path):
    changes = {"model.name": "cnn", "data.augment": True, "rounds": 2}
    whole, plain = run(tmp_path / "a", changes), run(tmp_path / "b", changes | {"data.augment": 0})
    run(tmp_path / "c", changes | {"rounds": 1})
    assert (
        run(tmp_path / "c", changes, resume=True).metrics.read_text() == whole.metrics.read_text()
    )
    losses = [metrics(folder)[["train_loss", "test_loss"]].to_numpy() for folder in (whole, plain)]
    np.testing.assert_allclose(losses[0][0], losses[1][0], 1e-5)
    assert not np.allclose(losses[0][2], losses[1][2], 1e-5)


def test_augmentation_needs_images(tmp_path):
    with pytest.raises(ValueError, match=r"data\.augment needs images"):
        run(tmp_path, BASE | {"data.augment": True})
