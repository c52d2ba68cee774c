"""What a process keeps between the messages of one run. Simulated nodes share it."""

from __future__ import annotations

from functools import cached_property, lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, cast

from client.datasets.dataset import Dataset
from client.factories import extend_import_path
from client.holdings import forget_data, load_data, load_holding, refuse_unused
from client.seeding import client_stream
from client.settings import ClientSettings

# These import torch, which takes seconds in a new process and which a query does not need.
if TYPE_CHECKING:
    from client.batched.cohort import Cohort
    from client.learner import Learner
    from client.learner.model_state import Buffers, Vector
    from client.learner.samples import Batches, Samples


class Holder(NamedTuple):
    """A user, and the folder of its data if it has one of its own."""

    user: int
    folder: Path | None = None


class ProcessState:
    """The model and the users' samples of one run, each made when it is first needed."""

    def __init__(self, settings: ClientSettings) -> None:
        extend_import_path(settings.import_path)
        self.settings = settings
        self._samples: dict[Holder, Batches] = {}
        self._learner: Learner | None = None
        self._checked_folders: set[Path | None] = set()

    @property
    def learner(self) -> Learner:
        """The run's model and loss, once `learner_for` or `samples` has been called."""
        assert self._learner is not None
        return self._learner

    def learner_for(self, example: Dataset) -> Learner:
        """The run's model and loss. They are tried on the first data that this process has."""
        from client.learner import Learner

        self._learner = self._learner or Learner(self.settings, example)
        return self._learner

    def holding(self, holder: Holder) -> Dataset:
        """A user's training data, as it is stored."""
        return load_holding(self.settings, *holder)

    def samples(self, holder: Holder) -> Batches:
        """A user's training data, as the model takes it."""
        if holder not in self._samples:
            self._samples[holder] = self._made_samples(holder)
        return self._samples[holder]

    def loss(self, holder: Holder, weights: Vector, buffers: Buffers, round_number: int) -> float:
        """The model's mean loss on a user's training data."""
        rng = client_stream(self.settings.seed, "evaluation", round_number, holder.user)
        samples = self.samples(holder)
        return self.learner.evaluate(weights, samples, buffers, rng)[0]

    @cached_property
    def cohort(self) -> Cohort | None:
        """All the run's users on the fast path, or None where they must go the plain way."""
        if not self.settings.batching or not load_data(self.settings.data, True).in_memory:
            return None
        from client.batched.cohort import Cohort
        from client.batched.stock import can_batch

        self.samples(Holder(0))
        if not can_batch(self.learner):
            return None
        holders = map(Holder, range(self.settings.users))
        made = self._samples
        held = (made.pop(each) if each in made else self._made_samples(each) for each in holders)
        samples = cast("dict[int, Samples]", dict(enumerate(held)))
        cohort = Cohort(self.learner, samples)
        self._samples |= {Holder(user): own for user, own in samples.items()}
        return cohort

    def _made_samples(self, holder: Holder) -> Batches:
        learner = self.learner_for(held := self.holding(holder))
        if holder.folder not in self._checked_folders:
            refuse_unused(learner.feed.call.unused(held), self.settings, holder.folder is None)
            self._checked_folders.add(holder.folder)
        return learner.samples(held)


@lru_cache(maxsize=1)
def state_for(settings_json: str) -> ProcessState:
    """The state of the run whose `ClientSettings` these are."""
    return ProcessState(ClientSettings.model_validate_json(settings_json))


def begin_run(same_data: bool = False) -> None:
    """Forget the last run's model. Forget its data too, unless this run has the `same_data`."""
    state_for.cache_clear()
    if not same_data:
        forget_data()
