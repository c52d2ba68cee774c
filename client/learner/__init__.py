"""The plain way to train and evaluate a model, which defines every result.

As in any Flower client, the model gets `load_state_dict`, `forward` on a fresh batch, and
`backward`. Nothing else is assumed about it.
"""

import math
from collections.abc import Iterator
from contextlib import AbstractContextManager
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray

from client.datasets.dataset import Dataset, Indices
from client.factories import running_user_code
from client.holdings import read_now
from client.learner.feeding import fed_model
from client.learner.model_state import Buffers, ModelState, Vector
from client.learner.samples import CHUNK, Batches, Samples, SamplesOnDemand
from client.losses import make_loss
from client.models import BUILDERS
from client.seeding import client_stream, seeded_globals
from client.settings import ClientSettings, Device

# An evaluation pass takes about so many input values, within these numbers of samples.
_EVALUATED_VALUES, _EVALUATED_SAMPLES = 2**20, (32, 4096)


class Update(NamedTuple):
    """What one user's training in a round gives.

    Attributes
    ----------
    gradient : shape (weights,)
        The gradient of the mean loss, or after several local steps the sum of their gradients.
    buffers
        The new values of the buffers that have changed.
    weight_change : shape (weights,), or None
        What the model did to its own weights, as a max-norm layer does.
    forgotten
        The model's plain attributes that training changed. They are not kept.
    """

    gradient: Vector
    buffers: Buffers
    weight_change: Vector | None
    forgotten: list[str]


class Learner:
    """One model and its loss. Each call loads the state that it is given, and leaves no trace.

    Raises ValueError, on construction, if the model or the loss does not fit the data.
    """

    def __init__(self, settings: ClientSettings) -> None:
        self.settings = settings
        self._device = _device(settings.device)
        torch.set_num_threads(settings.threads)
        model, self.feed, output_shape = fed_model(settings, self._device)
        with self._seeded(client_stream(settings.seed, "loss")):
            self.loss = make_loss(settings, output_shape, self._device)
        self.state = ModelState(model)
        self.initial_weights = self.state.initial_weights

    def samples(self, dataset: Dataset) -> Batches:
        """`dataset` as the model takes it: normalised, and on the device."""
        if dataset.in_memory:
            return self._tensors(dataset)
        return SamplesOnDemand(dataset, self._tensors)

    def train(
        self,
        weights: Vector,
        samples: Batches,
        round_number: int,
        user: int,
        buffers: Buffers | None = None,
    ) -> Update:
        """One user's work in one round, starting from the server's `weights` and `buffers`."""
        training, state = self.settings.training, self.state
        rng = client_stream(self.settings.seed, "batches", round_number, user)
        batches = _batches(samples.size, training.batch_size, rng)
        with (
            self._seeded(rng),
            running_user_code("the model or its loss"),
            state.loaded(weights, buffers, True),
        ):
            gradient, total = None, torch.zeros(len(weights), device=self._device)
            change = torch.zeros_like(total)
            for _ in range(training.local_steps):
                if gradient is not None:
                    state.descend(gradient, training.learning_rate)
                before = state.weights()
                gradient = self._gradient(samples, next(batches))
                total += gradient
                change += state.weights() - before
            weight_change = change.cpu().numpy() if change.any() else None
            changed, forgotten = state.changed_buffers(buffers), state.snapshot.changed_attributes()
            return Update(total.cpu().numpy(), changed, weight_change, forgotten)

    def update(self, weights: Vector, samples: Batches, round_number: int, user: int) -> Vector:
        """The gradient that `train` gives."""
        return self.train(weights, samples, round_number, user).gradient

    def evaluate(
        self,
        weights: Vector,
        samples: Batches,
        buffers: Buffers | None = None,
        rng: np.random.Generator | None = None,
    ) -> tuple[float, float | None]:
        """The mean loss, and the accuracy from 0 to 1 where the model scores classes.

        `rng` seeds whatever the model or the data draws in evaluation.
        """
        most = np.clip(_EVALUATED_VALUES // math.prod(self.feed.shape), *_EVALUATED_SAMPLES)
        outputs, labels = [], []
        with (
            self._seeded(rng or client_stream(self.settings.seed, "evaluation")),
            running_user_code("the model or its loss"),
            self.state.loaded(weights, buffers, training=False),
            torch.no_grad(),
        ):
            for batch in map(samples.batch, _passes(np.arange(samples.size), most)):
                outputs.append(self.state.model(batch.inputs))
                labels.append(batch.labels)
            return self.loss.score(torch.cat(outputs), torch.cat(labels))

    def named_arrays(
        self, weights: Vector, buffers: Buffers | None = None
    ) -> dict[str, NDArray[Any]]:
        """The model's state dict with `weights` and `buffers` in it."""
        with self.state.loaded(weights, buffers, training=False):
            return self.state.arrays()

    def _gradient(self, samples: Batches, rows: Indices) -> torch.Tensor:
        # Splitting a batch bounds memory, but would change a batch norm or a weighted loss.
        may_split = self.settings.model.name in BUILDERS and self.loss.by_sample is not None
        for part in _passes(rows, CHUNK) if may_split else [rows]:
            inputs, labels = samples.batch(part)
            (self.loss.mean(self.state.model(inputs), labels) * (len(part) / len(rows))).backward()
        return self.state.take_gradient()

    def _tensors(self, dataset: Dataset) -> Samples:
        dataset = read_now(dataset, self.settings)
        inputs = self.feed.tensor(dataset.inputs, self.settings.data)
        return Samples(inputs.to(self._device), torch.tensor(dataset.labels, device=self._device))

    def _seeded(self, rng: np.random.Generator) -> AbstractContextManager[None]:
        return seeded_globals(rng, on_cuda=self._device.type == "cuda")


def _passes(rows: Indices, most: int) -> list[Indices]:
    """`rows` in the fewest parts of about one size that have at most `most` each."""
    return np.array_split(rows, math.ceil(len(rows) / most))


def _batches(count: int, size: int | None, rng: np.random.Generator) -> Iterator[Indices]:
    """The rows of one batch after another. Within one pass over the data, none comes twice."""
    while True:
        if size is None or size >= count:
            yield np.arange(count)
        else:
            yield from rng.permutation(count)[: count - count % size].reshape(-1, size)


def _device(choice: Device) -> torch.device:
    if choice == "cpu" or (choice == "auto" and not torch.cuda.is_available()):
        return torch.device("cpu")
    if not torch.cuda.is_available():
        raise ValueError("device is cuda, but PyTorch finds no CUDA device: use cpu or auto")
    torch.backends.cudnn.deterministic = True
    return torch.device("cuda")
