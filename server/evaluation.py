"""The server's own data: the test set, and the model that it is tested on."""

import logging

from client.batched.scoring import Scorer
from client.learner import Learner, Vector
from configs.schema import Experiment
from server.preflight import client_settings, load_test_set

log = logging.getLogger("server")


class Evaluator:
    """Raises ValueError, on construction, if the test data or the model is unusable."""

    def __init__(self, experiment: Experiment) -> None:
        self.client_settings = client_settings(experiment)
        self.learner = Learner(self.client_settings)
        self._scorer = Scorer(self.learner, self.learner.samples(load_test_set(experiment)))
        if (feed := self.learner.feed).moves_channels:
            log.info("The images have their channels last; the model gets them as %s", feed.shape)

    def test(self, weights: Vector) -> dict[str, float]:
        """Regression has no `test_accuracy`."""
        loss, accuracy = self._scorer.score(weights)
        return {"test_loss": loss} | ({} if accuracy is None else {"test_accuracy": accuracy})
