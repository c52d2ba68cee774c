"""What a process keeps between the messages of one run. Simulated nodes share it."""

from __future__ import annotations

import contextlib
from collections.abc import Collection, Mapping
from functools import cached_property, lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from client.datasets.dataset import Dataset
from client.factories import extend_import_path
from client.holdings import forget_data, load_holding
from client.settings import ClientSettings

if TYPE_CHECKING:
    from client.cohort import Cohort
    from client.learner import Learner, Samples, Vector


class Holder(NamedTuple):
    """A user, and the folder of its data if it has one of its own."""

    user: int
    folder: Path | None = None


class Workshop:
    def __init__(self, settings: ClientSettings) -> None:
        extend_import_path(settings.import_path)
        self._settings = settings
        self._samples: dict[Holder, Samples] = {}
        self._updates: tuple[Vector | None, dict[int, Vector]] = (None, {})
        self._losses: tuple[Vector | None, Mapping[int, float]] = (None, {})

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

    def update(self, holder: Holder, weights: Vector, round_number: int) -> Vector:
        made_for, updates = self._updates
        if made_for is weights and holder.folder is None and holder.user in updates:
            return updates.pop(holder.user)
        return self.learner.update(weights, self.samples(holder), round_number, holder.user)

    def loss(self, holder: Holder, weights: Vector) -> float:
        made_for, losses = self._losses
        if made_for is weights and holder.folder is None and holder.user in losses:
            return losses[holder.user]
        return self.learner.evaluate(weights, self.samples(holder))[0]

    def prepare_updates(self, weights: Vector, users: Collection[int]) -> None:
        if self._cohort:
            self._updates = weights, dict(self._cohort.updates(weights, users))

    def prepare_losses(self, weights: Vector) -> None:
        if self._cohort:
            self._losses = weights, self._cohort.losses(weights)

    @cached_property
    def _cohort(self) -> Cohort | None:
        from client.cohort import Cohort

        samples = {}
        for user in range(self._settings.users):
            # That user's own message will say what is wrong.
            with contextlib.suppress(Exception):
                samples[user] = self.samples(Holder(user))
                del self._samples[Holder(user)]
        cohort = Cohort(self.learner, samples) if samples else None
        self._samples |= {Holder(user): held for user, held in samples.items()}
        return cohort


@lru_cache(maxsize=1)
def workshop_for(settings_json: str) -> Workshop:
    return Workshop(ClientSettings.model_validate_json(settings_json))


def begin_run(same_data: bool = False) -> None:
    """Forget the last run's model and, unless it is known to be the `same_data`, its data too."""
    workshop_for.cache_clear()
    if not same_data:
        forget_data()
