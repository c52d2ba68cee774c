"""The server's own data, which is the test set, and the model that is tested on it."""

import logging
from collections.abc import Callable
from typing import cast

from client.learner import Learner
from client.learner.model_state import Buffers, Vector
from client.learner.samples import Samples
from client.seeding import client_stream
from configs.schema import Experiment
from server.preflight import client_settings, load_test_set

log = logging.getLogger("server")


class Evaluator:
    """Tests the model. Raises ValueError, on construction, if the data or the model is unusable.

    Attributes
    ----------
    client_settings
        What the clients are told, so that they build the same model.
    learner
        The server's own copy of that model.
    """

    def __init__(self, experiment: Experiment) -> None:
        self.client_settings = client_settings(experiment)
        self.learner = Learner(self.client_settings)
        test_set = load_test_set(experiment)
        self._samples = self.learner.samples(test_set)
        self._fast_score = self._fast_path() if experiment.batching and test_set.in_memory else None
        if (feed := self.learner.feed).moves_channels:
            log.info("The images have their channels last; the model gets them as %s", feed.shape)

    def test(
        self, weights: Vector, buffers: Buffers | None = None, round_number: int = 0
    ) -> dict[str, float]:
        """The `test_loss`, and the `test_accuracy` unless the task is a regression."""
        if self._fast_score:
            loss, accuracy = self._fast_score(weights)
        else:
            rng = client_stream(self.client_settings.seed, "test", round_number)
            loss, accuracy = self.learner.evaluate(weights, self._samples, buffers, rng)
        return {"test_loss": loss} | ({} if accuracy is None else {"test_accuracy": accuracy})

    def _fast_path(self) -> Callable[[Vector], tuple[float, float | None]] | None:
        from client.batched.scoring import Scorer
        from client.batched.stock import can_batch

        samples = cast(Samples, self._samples)
        return Scorer(self.learner, samples).score if can_batch(self.learner) else None
