"""The plain way to train and evaluate a model, which defines every result.

As in any Flower client, the model gets `load_state_dict`, `forward` on a fresh batch, and
`backward`. Nothing else is assumed about it.
"""

import contextlib
import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch.utils._pytree import tree_leaves

from client.datasets.dataset import Dataset, Indices
from client.datasets.own.roles import MASK
from client.datasets.own.several import is_tokenised
from client.factories import running_user_code
from client.holdings import read_now
from client.learner.augmentation import augmented
from client.learner.devices import choose_device
from client.learner.feeding import fed_model
from client.learner.model_state import Buffers, ModelState, Vector, as_alpha
from client.learner.overflow import unless_overflow
from client.learner.samples import CHUNK, Batches, PaddedSamples, Samples, SamplesOnDemand
from client.losses import make_loss
from client.losses.outputs import joined
from client.models import BUILDERS
from client.seeding import client_stream, seeded_globals
from client.settings import ClientSettings

# An evaluation pass takes about so many input values, within these numbers of samples.
_EVALUATED_VALUES, _FEWEST, _MOST = 2**20, 32, 4096
# A token takes as much room as so many values. A pass gives at most so many values of output.
_TOKEN_VALUES, _OUTPUT_VALUES = 256, 2**25
# The most outputs of one sample for which those of all samples are held together.
_JOINED_VALUES = 2**18
_OnOutputs = Callable[[Any, torch.Tensor], None]


class Update(NamedTuple):
    """What one user's training in a round gives.

    Attributes
    ----------
    gradient : shape (weights,)
        The gradient of the mean loss, or after several local steps the sum of their gradients.
        Weight decay is in it, except for that of the server's own weights.
    buffers
        The new values of the buffers that have changed.
    weight_change : shape (weights,), or None
        What the model did to its own weights, as a max-norm layer does.
    forgotten
        The plain attributes of the model and its loss that training changed. They are not kept.
    """

    gradient: Vector
    buffers: Buffers
    weight_change: Vector | None
    forgotten: list[str]


class Learner:
    """One model and its loss. Each call loads the state that it is given, and leaves no trace.

    Raises ValueError, on construction, if the model or the loss does not fit the `example` data.
    """

    def __init__(self, settings: ClientSettings, example: Dataset) -> None:
        self.settings = settings
        self.device = choose_device(settings.device)
        torch.set_num_threads(settings.threads)
        model, self.feed = fed_model(settings, example, self.device)
        if settings.data.augment and not self.feed.is_images:
            raise ValueError(
                "data.augment needs images that the model takes as (channels, height, width), but "
                f"its inputs have the shape {self.feed.shape}"
            )
        self.state = ModelState(model)
        batch = self.feed.trial_batch(example, settings, self.device)
        trial = partial(self._trial, batch)
        outputs, _ = shown = trial(1)
        self.loss = make_loss(settings, shown, trial, self.feed.call.with_labels)
        self._pass_size = _pass_size(batch, outputs)
        # Objects such as a Distribution cannot be joined, but a metric needs all outputs at once.
        self._outputs_are_opaque = not any(map(torch.is_tensor, tree_leaves(outputs)))
        # A loss that is no plain mean, such as one with class weights, needs all outputs at once.
        is_small = isinstance(outputs, torch.Tensor) and outputs[0].numel() <= _JOINED_VALUES
        self._joins_outputs = is_small and not is_tokenised(example)

    @property
    def initial_weights(self) -> Vector:
        """The weights as the model was built."""
        return self.state.initial_weights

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
        rate_factor: float = 1.0,
    ) -> Update:
        """One user's work in one round, starting from the server's `weights` and `buffers`.

        `rate_factor` is the schedule's factor on the rate of local steps.
        """
        training, state = self.settings.training, self.state
        rate = rate_factor * (training.local_learning_rate or training.learning_rate)
        rng = client_stream(self.settings.seed, "batches", round_number, user)
        crops = None
        if self.settings.data.augment:
            crops = client_stream(self.settings.seed, "augmentation", round_number, user)
        if not (steps := training.steps_for(samples.size)):
            # Under `drop_last` it has no batch, and so the decay that the server adds is taken off.
            return Update(-np.float32(training.weight_decay) * weights, {}, None, [])
        keeps_last = bool(training.local_epochs) and not training.drop_last
        batches = _batches(samples.size, training.batch_size, keeps_last, rng)
        with self._running(samples, rng), state.loaded(weights, buffers, True):
            total = change = None
            for left in reversed(range(steps)):
                before = state.weights()
                gradient = unless_overflow(partial(self._gradient, samples, next(batches), crops))
                if gradient is None:
                    return Update(np.full_like(weights, np.nan), {}, None, [])
                change = _added(change, state.change_since(before))
                if left:
                    state.descend(gradient, rate)
                # The server adds the decay of the weights that it sent, so that needs no air.
                if total is None and training.weight_decay:
                    gradient.sub_(before, alpha=as_alpha(training.weight_decay))
                total = _added(total, gradient)
            assert total is not None
            weight_change = None if change is None else change.cpu().numpy()
            changed, forgotten = state.changed_buffers(buffers), state.fresh.changed_attributes()
            if self.loss.own:
                forgotten += [f"loss.{name}" for name in self.loss.own.changed_attributes()]
            return Update(total.cpu().numpy(), changed, weight_change, forgotten)

    def evaluate(
        self,
        weights: Vector,
        samples: Batches,
        buffers: Buffers | None = None,
        rng: np.random.Generator | None = None,
        on_outputs: _OnOutputs | None = None,
    ) -> tuple[float, float | None]:
        """The mean loss, and the accuracy from 0 to 1 where the model scores classes.

        `rng` seeds whatever the model or the data draws in evaluation. `on_outputs` is shown all
        the outputs and labels.
        """
        with (
            self._running(samples, rng or client_stream(self.settings.seed, "evaluation")),
            self.state.loaded(weights, buffers, training=False),
            torch.no_grad(),
        ):
            return unless_overflow(partial(self._score, samples, on_outputs)) or (math.nan, None)

    def named_arrays(
        self, weights: Vector, buffers: Buffers | None = None
    ) -> dict[str, NDArray[Any]]:
        """The model's state dict with `weights` and `buffers` in it."""
        with self.state.loaded(weights, buffers, training=False):
            return self.state.arrays()

    @property
    def splits_batches(self) -> bool:
        """Whether a large batch goes through the model in parts of at most `CHUNK` samples."""
        # That bounds memory, but would change a batch norm or a weighted loss.
        return self.settings.model.name in BUILDERS and self.loss.by_sample is not None

    def _gradient(
        self, samples: Batches, rows: Indices, crops: np.random.Generator | None
    ) -> torch.Tensor:
        data = self.settings.data
        for part in _passes(rows, CHUNK) if self.splits_batches else [rows]:
            batch = samples.batch(part).trimmed()
            if crops is not None:
                batch = batch._replace(inputs=augmented(batch.inputs, -data.mean / data.std, crops))
            loss = self.loss.mean(*self._outputs(batch))
            (loss if len(part) == len(rows) else loss * (len(part) / len(rows))).backward()
        return self.state.take_gradient(self.settings.training.weight_decay)

    def _score(self, samples: Batches, on_outputs: _OnOutputs | None) -> tuple[float, float | None]:
        is_one_pass = on_outputs and self._outputs_are_opaque
        parts = _passes(np.arange(samples.size), samples.size if is_one_pass else self._pass_size)
        if not (on_outputs or self._joins_outputs):
            return self.loss.score(self._outputs(samples.batch(rows).trimmed()) for rows in parts)
        passes = [self._outputs(samples.batch(rows)) for rows in parts]
        whole = joined(passes, [*map(len, parts)])
        if on_outputs:
            on_outputs(*whole)
        return self.loss.score([whole] if self._joins_outputs else passes)

    def _outputs(self, batch: Samples) -> tuple[Any, torch.Tensor]:
        """The model's outputs, and the labels, which the model may change as it likes."""
        labels = batch.labels.clone() if self.feed.call.with_labels else batch.labels
        return self.feed.call(self.state.model, batch), labels

    def _trial(self, batch: Samples, repeats: int) -> tuple[Any, torch.Tensor]:
        """The outputs for `batch` so many times over, with a gradient, and its labels."""
        rng, on_cuda = client_stream(self.settings.seed, "trial"), self.device.type == "cuda"
        with seeded_globals(rng, on_cuda, self.state.fresh.generators), torch.enable_grad():
            try:
                self.state.model.eval()
                return self._outputs(batch.batch(np.arange(2 * repeats) % 2))
            finally:
                self.state.fresh.reset()

    def _tensors(self, dataset: Dataset) -> Samples:
        dataset, settings = read_now(dataset, self.settings), self.settings
        inputs = self.feed.tensors(dataset.inputs, settings.data)
        labels = torch.tensor(dataset.labels)
        labels = labels if settings.classes or settings.integer_labels else labels.float()
        is_padded = self.feed.call.style != "one" and dataset.inputs.is_padded and MASK in inputs
        return (PaddedSamples if is_padded else Samples)(inputs, labels).to(self.device)

    @contextlib.contextmanager
    def _running(self, samples: Batches, rng: np.random.Generator) -> Iterator[None]:
        """Run the user's code with seeded generators, and afterwards put its loss back."""
        own_loss = self.loss.own
        shared = *self.state.fresh.generators, *(own_loss.generators if own_loss else ())
        with (
            seeded_globals(rng, self.device.type == "cuda", (*shared, *samples.generators)),
            running_user_code("the model or its loss"),
        ):
            try:
                yield
            finally:
                if own_loss:
                    own_loss.reset()


def _pass_size(batch: Samples, outputs: Any) -> int:
    """The most samples in one pass of an evaluation, going by a batch of two."""
    inputs, results = (
        [t for t in tree_leaves(e) if torch.is_tensor(t)] for e in (batch.inputs, outputs)
    )
    width = max(
        (t[0].numel() * (1 if t.is_floating_point() else _TOKEN_VALUES) for t in inputs), default=1
    )
    most = min(max(_EVALUATED_VALUES // width, _FEWEST), _MOST)
    return max(1, min(most, 2 * _OUTPUT_VALUES // max(1, sum(t.numel() for t in results))))


def _added(total: torch.Tensor | None, term: torch.Tensor | None) -> torch.Tensor | None:
    """The sum, in the memory of `total`. None counts as zero."""
    return term if total is None else total if term is None else total.add_(term)


def _passes(rows: Indices, most: int) -> list[Indices]:
    """`rows` in the fewest parts of about one size that have at most `most` each."""
    return [rows] if len(rows) <= most else np.array_split(rows, math.ceil(len(rows) / most))


def _batches(
    count: int, size: int | None, keep_last: bool, rng: np.random.Generator
) -> Iterator[Indices]:
    """The rows of one batch after another. Within one pass over the data, none comes twice.

    With `keep_last`, a pass ends with a smaller batch of the rows that are left over.
    """
    while True:
        if size is None or size >= count:
            yield np.arange(count)
        else:
            rows = rng.permutation(count)[: count if keep_last else count - count % size]
            yield from np.split(rows, range(size, len(rows), size))
