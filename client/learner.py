"""Losses and gradients in PyTorch, for weights given as one flat vector."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray

from client.batched.batcher import Batcher
from client.batched.products import FastProducts
from client.datasets.dataset import Dataset
from client.feeding import fed_model
from client.losses import Totals, make_loss
from client.models import BUILDERS, Shape, build_model
from client.seeding import client_stream
from client.settings import ClientSettings, Device
from client.unsharing import unshared

Vector = NDArray[np.float32]

# Samples per forward pass. It bounds memory and does not change the gradient.
CHUNK = 1024


class Samples(NamedTuple):
    inputs: torch.Tensor
    labels: torch.Tensor

    def chunks(self) -> Iterator[tuple[torch.Tensor, torch.Tensor]]:
        if len(self.labels) <= CHUNK:
            return iter([self])
        return zip(self.inputs.split(CHUNK), self.labels.split(CHUNK), strict=True)


class Learner:
    """One model, into which each call loads the weights that it is given."""

    def __init__(self, settings: ClientSettings) -> None:
        self._settings = settings
        self._device = _device(settings.device)
        torch.set_num_threads(settings.threads)
        self._model, self.feed, output_shape = fed_model(settings, self._build)
        self._loss = make_loss(settings, output_shape, self._device)
        self._parameters = [p for p in self._model.parameters() if p.requires_grad]
        self._weights = torch.nn.utils.parameters_to_vector(self._parameters).detach()
        # From here on the parameters are views of `_weights`, so one copy loads them all.
        torch.nn.utils.vector_to_parameters(self._weights, self._parameters)
        self.initial_weights: Vector = self._weights.cpu().numpy().copy()

    def samples(self, dataset: Dataset) -> Samples:
        """`dataset` as normalised tensors on the device."""
        inputs = self.feed.tensor(dataset.inputs, self._settings.data)
        return Samples(inputs.to(self._device), torch.tensor(dataset.labels, device=self._device))

    def update(self, weights: Vector, samples: Samples, round_number: int, user: int) -> Vector:
        """The gradient; after several local steps their sum, (w - w_local) / learning rate."""
        training = self._settings.training
        rng = client_stream(self._settings.seed, "batches", round_number, user)
        self._seed_torch(rng)
        self.load(weights, training=True)
        batches = _batches(samples, training.batch_size, rng)
        total = gradient = self._gradient(next(batches))
        for _ in range(training.local_steps - 1):
            self._weights.sub_(gradient, alpha=training.learning_rate)
            gradient = self._gradient(next(batches))
            total = total + gradient
        return total.cpu().numpy()

    def evaluate(self, weights: Vector, samples: Samples) -> tuple[float, float | None]:
        """The mean loss, and the accuracy from 0 to 1 where the model scores classes."""
        self.load(weights, training=False)
        return self.means(self.totals(samples), len(samples.labels))

    def totals(self, samples: Samples) -> list[Totals]:
        """Chunk by chunk, at the weights that were loaded last."""
        with torch.inference_mode():
            passes = ((self._outputs(inputs), labels) for inputs, labels in samples.chunks())
            return [
                self._loss.totals(self._loss.total(outputs.double(), labels), outputs, labels)
                for outputs, labels in passes
            ]

    def means(self, totals: list[Totals], count: int) -> tuple[float, float | None]:
        loss, correct = (sum(column) / count for column in zip(*totals, strict=True))
        return loss, correct if self._loss.scores_classes else None

    def named_arrays(self, weights: Vector) -> dict[str, NDArray[Any]]:
        """The model's state dict with `weights` in it."""
        self.load(weights, training=False)
        return {
            name: value.cpu().numpy().copy() for name, value in self._model.state_dict().items()
        }

    @property
    def sends_plain_gradient(self) -> bool:
        """Whether an update is one gradient on all of a user's samples."""
        training = self._settings.training
        return training.local_steps == 1 and training.batch_size is None

    def batcher(self, example: Samples) -> Batcher:
        """It computes at the weights that were loaded last."""
        return Batcher(self._model, self._loss, *example)

    def load(self, weights: Vector, training: bool) -> None:
        self._weights.copy_(torch.from_numpy(weights))
        if self._model.training != training:
            self._model.train(training)

    def _build(self, input_shape: Shape) -> torch.nn.Module:
        model, name = self._new_model(input_shape), self._settings.model.name
        if name not in BUILDERS:
            other = self._new_model(input_shape)
            try:
                model = unshared(model, other)
            except Exception as error:
                raise ValueError(
                    f"model {name} returns the same layers each time, and they cannot be copied "
                    f"({error}): build them inside it"
                ) from error
        return model.to(self._device, torch.float32)

    def _new_model(self, input_shape: Shape) -> torch.nn.Module:
        self._seed_torch(client_stream(self._settings.seed, "model"))
        return build_model(self._settings.model, input_shape, self._settings.outputs)

    def _outputs(self, inputs: torch.Tensor) -> torch.Tensor:
        with FastProducts():
            outputs: torch.Tensor = self._model(inputs)
        return outputs

    def _gradient(self, samples: Samples) -> torch.Tensor:
        total = torch.zeros_like(self._weights)
        for inputs, labels in samples.chunks():
            loss = self._loss.total(self._outputs(inputs), labels)
            parts = torch.autograd.grad(loss, self._parameters, materialize_grads=True)
            total += torch.cat([part.reshape(-1) for part in parts])
        return total.div_(len(samples.labels))

    def _seed_torch(self, rng: np.random.Generator) -> None:
        """For initial weights and dropout. torch.manual_seed is too slow to call per message."""
        seed = int(rng.integers(2**63))
        torch.default_generator.manual_seed(seed)
        if self._device.type == "cuda":
            torch.cuda.manual_seed(seed)


def _batches(samples: Samples, size: int | None, rng: np.random.Generator) -> Iterator[Samples]:
    """Endless batches; within one pass over the data no sample comes twice."""
    count = len(samples.labels)
    while True:
        if size is None or size >= count:
            yield samples
            continue
        order = torch.from_numpy(rng.permutation(count))
        for rows in order[: count - count % size].split(size):
            yield Samples(samples.inputs[rows], samples.labels[rows])


def _device(choice: Device) -> torch.device:
    if choice == "cpu" or (choice == "auto" and not torch.cuda.is_available()):
        return torch.device("cpu")
    if not torch.cuda.is_available():
        raise ValueError("device is cuda, but PyTorch finds no CUDA device: use cpu or auto")
    torch.backends.cudnn.deterministic = True
    return torch.device("cuda")
