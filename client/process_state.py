"""What a process keeps between the messages of one run. Simulated nodes share it."""

from __future__ import annotations

import contextlib
from functools import cached_property, lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from client.datasets.dataset import Dataset
from client.factories import extend_import_path
from client.holdings import forget_data, load_holding
from client.settings import ClientSettings

if TYPE_CHECKING:
    from client.batched.cohort import Cohort
    from client.learner import Learner, Samples


class Holder(NamedTuple):
    """A user, and the folder of its data if it has one of its own."""

    user: int
    folder: Path | None = None


class ProcessState:
    def __init__(self, settings: ClientSettings) -> None:
        extend_import_path(settings.import_path)
        self._settings = settings
        self._samples: dict[Holder, Samples] = {}

    @cached_property
    def learner(self) -> Learner:
        from client.learner import Learner

        return Learner(self._settings)

    def holding(self, holder: Holder) -> Dataset:
        return load_holding(self._settings, *holder)

    def samples(self, holder: Holder) -> Samples:
        if holder not in self._samples:
            self._samples[holder] = self.learner.samples(self.holding(holder))
        return self._samples[holder]

    @cached_property
    def cohort(self) -> Cohort | None:
        """All the run's users, for a process that holds them all."""
        from client.batched.cohort import Cohort

        samples = {}
        for user in range(self._settings.users):
            # That user's own message will say what is wrong.
            with contextlib.suppress(Exception):
                samples[user] = self.samples(Holder(user))
                del self._samples[Holder(user)]
        cohort = Cohort(self.learner, samples, self._settings.loss_every_round) if samples else None
        self._samples |= {Holder(user): held for user, held in samples.items()}
        return cohort


@lru_cache(maxsize=1)
def state_for(settings_json: str) -> ProcessState:
    return ProcessState(ClientSettings.model_validate_json(settings_json))


def begin_run(same_data: bool = False) -> None:
    """Forget the last run's model and, unless it is known to be the `same_data`, its data too."""
    state_for.cache_clear()
    if not same_data:
        forget_data()
