"""The Flower ClientApp: it reports its size, computes updates and evaluates."""

from __future__ import annotations

import io
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from flwr.app import Array, ArrayRecord, Context, Message, MessageType, MetricRecord, RecordDict
from flwr.clientapp import ClientApp

from client.encoding import UnencodedArray, encoded
from client.process_state import Holder, ProcessState, state_for

if TYPE_CHECKING:
    from client.learner import Vector

SETTINGS_KEY = "client-settings"
WEIGHTS_KEY = "weights"
LOSS_KEY = "loss"
_SAMPLES_KEY = "num-examples"
_USER_KEY = "partition-id"
_FOLDER_KEY = "data-dir"
_CLASS_SHARES_KEY = "class-shares"

app = ClientApp()


@dataclass(slots=True)
class Answer:
    """What a reply holds, under the keys "metrics" and "arrays"."""

    metrics: dict[str, Any]
    arrays: dict[str, Array] | None = None


@app.query()
def query(message: Message, context: Context) -> Message:
    """Answered without importing torch, which takes seconds in a new process."""
    holder = _holder(context)
    held = _state(message).holding(holder)
    metrics: dict[str, Any] = {_USER_KEY: holder.user, _SAMPLES_KEY: len(held)}
    # They say more about a user than its count does, so they are told only when asked for.
    if message.content["config"].get(_CLASS_SHARES_KEY) and held.classes:
        metrics[_CLASS_SHARES_KEY] = np.bincount(held.labels, minlength=len(held.classes)).tolist()
    return _reply(message, Answer(metrics))


@app.train()
def train(message: Message, context: Context) -> Message:
    state, holder = _state(message), _holder(context)
    round_number = int(str(message.content["config"]["server-round"]))
    samples = state.samples(holder)
    update = state.learner.update(_weights(message), samples, round_number, holder.user)
    return _reply(message, _trained(encoded(update), len(samples.labels)))


@app.evaluate()
def evaluate(message: Message, context: Context) -> Message:
    state = _state(message)
    samples = state.samples(_holder(context))
    loss, _ = state.learner.evaluate(_weights(message), samples)
    return _reply(message, _evaluated(loss, len(samples.labels)))


def answer_together(message: Message, contexts: Sequence[Context]) -> list[Answer | None]:
    """The answers of nodes in one process that all got `message`; None where one is asked alone."""
    configs = [context.node_config for context in contexts]
    kind, users = message.metadata.message_type, [int(config[_USER_KEY]) for config in configs]
    shared = not any(_FOLDER_KEY in config for config in configs)
    answers: dict[int, Answer] = {}
    if shared and kind != MessageType.QUERY and (cohort := _state(message).cohort):
        if kind == MessageType.TRAIN:
            for user, (update,) in cohort.updates(_weights(message), set(users)):
                answers[user] = _trained(UnencodedArray(update), cohort.counts[user])
        else:
            for user, loss in cohort.losses(_weights(message)).items():
                answers[user] = _evaluated(loss, cohort.counts[user])
    return [answers.get(user) for user in users]


def _trained(update: Array, count: int) -> Answer:
    return Answer({_SAMPLES_KEY: count}, {WEIGHTS_KEY: update})


def _evaluated(loss: float, count: int) -> Answer:
    return Answer({LOSS_KEY: loss, _SAMPLES_KEY: count})


def _state(message: Message) -> ProcessState:
    return state_for(str(message.content["config"][SETTINGS_KEY]))


def _holder(context: Context) -> Holder:
    config = context.node_config
    if _USER_KEY not in config:
        raise ValueError(f"its node config has no {_USER_KEY}")
    folder = config.get(_FOLDER_KEY)
    return Holder(int(config[_USER_KEY]), Path(str(folder)).expanduser() if folder else None)


def _weights(message: Message) -> Vector:
    return _decoded(cast(Array, message.content["arrays"][WEIGHTS_KEY]).data)


@lru_cache(maxsize=1)
def _decoded(npy: bytes) -> Vector:
    """Simulated nodes in one process all get the same model."""
    return cast("Vector", np.load(io.BytesIO(npy), allow_pickle=False))


def _reply(message: Message, answer: Answer) -> Message:
    content = RecordDict({"metrics": MetricRecord(answer.metrics)})
    if answer.arrays is not None:
        content["arrays"] = ArrayRecord(answer.arrays)
    return Message(content, reply_to=message)
