"""The server's own data: the test set, and the model that it is tested on."""

from client.holdings import load_data
from client.learner import Learner, Vector
from configs.schema import Experiment
from server.preflight import client_settings


class Evaluator:
    """Raises ValueError, on construction, if the test data or the model is unusable."""

    def __init__(self, experiment: Experiment) -> None:
        self.client_settings = client_settings(experiment)
        self.learner = Learner(self.client_settings)
        self._test = self.learner.samples(load_data(experiment.data, train=False))

    def test(self, weights: Vector) -> dict[str, float]:
        loss, accuracy = self.learner.evaluate(weights, self._test)
        return {"test_loss": loss, "test_accuracy": accuracy}
