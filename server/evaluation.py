"""The server's own data, which is the test set, and the model that is tested on it."""

import logging
import pkgutil
from collections.abc import Callable
from functools import partial
from typing import Any, cast

from torch import Tensor
from torch.utils._pytree import tree_map_only

from client.factories import running_user_code
from client.holdings import load_validation_set
from client.learner.model_state import Buffers, Vector
from client.learner.samples import Samples
from client.losses.outputs import logits_of
from client.process_state import state_for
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
    process_state
        What clients in this process share.
    learner, samples
        Their model, and the test set as the model takes it.
    """

    def __init__(self, experiment: Experiment) -> None:
        self.client_settings = client_settings(experiment)
        self.process_state = state_for(self.client_settings.model_dump_json())
        is_validating = experiment.evaluation.validation > 0
        test_set = (
            load_validation_set(self.client_settings)
            if is_validating
            else load_test_set(experiment)
        )
        self.learner = self.process_state.learner_for(test_set)
        self.samples = self.learner.samples(test_set)
        self._metrics = experiment.evaluation.metrics
        may_batch = experiment.batching and test_set.in_memory and not self._metrics
        self._fast_score = self._fast_path() if may_batch else None
        if (feed := self.learner.feed).moves_channels:
            log.info("The images have their channels last; the model gets them as %s", feed.shape)
        if told := feed.call.description(test_set):
            log.info(told)
        if self._metrics:
            # A metric that fails should do so before any work.
            self.test(self.learner.initial_weights)

    def test(
        self, weights: Vector, buffers: Buffers | None = None, round_number: int = 0
    ) -> dict[str, float]:
        """The `test_loss`, the `test_accuracy` if there are classes, and the user's metrics."""
        own: dict[str, float] = {}
        if self._fast_score:
            loss, accuracy = self._fast_score(weights)
        else:
            rng = client_stream(self.client_settings.seed, "test", round_number)
            measure = partial(self._measure, own) if self._metrics else None
            loss, accuracy = self.learner.evaluate(weights, self.samples, buffers, rng, measure)
        return {"test_loss": loss} | ({} if accuracy is None else {"test_accuracy": accuracy}) | own

    def _measure(self, values: dict[str, float], outputs: Any, targets: Tensor) -> None:
        if (logits := logits_of(outputs)) is not None and not logits.isfinite().all():
            # The run has diverged, and should end with that message and not with a metric's.
            return
        for column, name in self._metrics.items():
            with running_user_code(f"the metric {column}, a function of (outputs, targets),"):
                found = pkgutil.resolve_name(name)
                function = found() if isinstance(found, type) else found
                copies = tree_map_only(Tensor, lambda each: each.cpu().clone(), (outputs, targets))
                values[column] = _number(function(*copies))

    def _fast_path(self) -> Callable[[Vector], tuple[float, float | None]] | None:
        from client.batched.scoring import Scorer
        from client.batched.stock import can_batch

        samples = cast(Samples, self.samples)
        return Scorer(self.learner, samples).score if can_batch(self.learner) else None


def _number(value: Any) -> float:
    shape = tuple(getattr(value, "shape", ()))
    if set(shape) - {1}:
        raise ValueError(f"it must return one number, not an array of the shape {shape}")
    return float(value.item() if shape else value)
