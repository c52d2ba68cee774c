"""The loss and accuracy of a stock model on the test set."""

import torch

from client.batched.batcher import Batcher
from client.learner import Learner
from client.learner.model_state import Vector
from client.learner.samples import Samples


class Scorer:
    """Gives what `Learner.evaluate` gives, with faster products and no copy of the samples."""

    def __init__(self, learner: Learner, samples: Samples) -> None:
        self._learner, self._samples = learner, samples
        self._batcher = Batcher(learner.state.model, learner.loss, samples)

    def score(self, weights: Vector) -> tuple[float, float | None]:
        """The mean loss, and the accuracy from 0 to 1 where the model scores classes."""
        inputs, labels = self._samples
        parts = inputs.split(64 * self._batcher.block_size(64))
        with self._learner.state.loaded(weights, None, training=False):
            outputs = torch.cat([self._batcher.outputs(part) for part in parts])
        return self._learner.loss.score([(outputs, labels)])
