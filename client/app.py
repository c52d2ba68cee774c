"""The Flower ClientApp: it reports its size, computes updates and evaluates."""

from __future__ import annotations

import io
from functools import cached_property, lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from flwr.app import Array, ArrayRecord, Context, Message, MetricRecord, RecordDict
from flwr.clientapp import ClientApp

from client.datasets.dataset import Dataset
from client.factories import extend_import_path
from client.holdings import load_holding
from client.settings import ClientSettings

if TYPE_CHECKING:
    from client.learner import Learner, Samples, Vector

SETTINGS_KEY = "client-settings"
WEIGHTS_KEY = "weights"
LOSS_KEY = "loss"
_SAMPLES_KEY = "num-examples"
_USER_KEY = "partition-id"
_FOLDER_KEY = "data-dir"
_CLASS_SHARES_KEY = "class-shares"

app = ClientApp()


@app.query()
def query(message: Message, context: Context) -> Message:
    """Answered without importing torch, which takes seconds in a new process."""
    held = _workshop(message).holding(context)
    metrics: dict[str, Any] = {_USER_KEY: _user(context), _SAMPLES_KEY: len(held)}
    # They say more about a user than its count does, so they are told only when asked for.
    if message.content["config"].get(_CLASS_SHARES_KEY) and held.classes:
        metrics[_CLASS_SHARES_KEY] = np.bincount(held.labels, minlength=len(held.classes)).tolist()
    return _reply(message, metrics)


@app.train()
def train(message: Message, context: Context) -> Message:
    workshop = _workshop(message)
    samples = workshop.samples(context)
    round_number = int(str(message.content["config"]["server-round"]))
    update = workshop.learner.update(_weights(message), samples, round_number, _user(context))
    reply = _reply(message, {_SAMPLES_KEY: len(samples.labels)})
    reply.content["arrays"] = ArrayRecord({WEIGHTS_KEY: Array(update)})
    return reply


@app.evaluate()
def evaluate(message: Message, context: Context) -> Message:
    workshop = _workshop(message)
    samples = workshop.samples(context)
    loss, _ = workshop.learner.evaluate(_weights(message), samples)
    return _reply(message, {LOSS_KEY: loss, _SAMPLES_KEY: len(samples.labels)})


class _Workshop:
    """What a process keeps between the messages of one run; simulated nodes share it."""

    def __init__(self, settings: ClientSettings) -> None:
        extend_import_path(settings.import_path)
        self._settings = settings
        self._samples: dict[tuple[int, Path | None], Samples] = {}

    @cached_property
    def learner(self) -> Learner:
        from client.learner import Learner

        return Learner(self._settings)

    def holding(self, context: Context) -> Dataset:
        return load_holding(self._settings, _user(context), _own_folder(context))

    def samples(self, context: Context) -> Samples:
        key = (_user(context), _own_folder(context))
        if key not in self._samples:
            self._samples[key] = self.learner.samples(self.holding(context))
        return self._samples[key]


@lru_cache(maxsize=1)
def _workshop_for(settings_json: str) -> _Workshop:
    return _Workshop(ClientSettings.model_validate_json(settings_json))


def _workshop(message: Message) -> _Workshop:
    return _workshop_for(str(message.content["config"][SETTINGS_KEY]))


def _user(context: Context) -> int:
    if _USER_KEY not in context.node_config:
        raise ValueError(f"its node config has no {_USER_KEY}")
    return int(context.node_config[_USER_KEY])


def _own_folder(context: Context) -> Path | None:
    folder = context.node_config.get(_FOLDER_KEY)
    return Path(str(folder)).expanduser() if folder else None


def _weights(message: Message) -> Vector:
    return _decoded(cast(Array, message.content["arrays"][WEIGHTS_KEY]).data)


@lru_cache(maxsize=1)
def _decoded(npy: bytes) -> Vector:
    """Simulated nodes in one process all get the same model."""
    return cast("Vector", np.load(io.BytesIO(npy), allow_pickle=False))


def _reply(message: Message, metrics: dict[str, float]) -> Message:
    return Message(RecordDict({"metrics": MetricRecord({**metrics})}), reply_to=message)
