"""The Flower ClientApp: it reports its size, computes updates and evaluates."""

from __future__ import annotations

import io
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from flwr.app import Array, ArrayRecord, Context, Message, MessageType, MetricRecord, RecordDict
from flwr.clientapp import ClientApp

from client.workshop import Holder, Workshop, workshop_for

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


@app.query()
def query(message: Message, context: Context) -> Message:
    """Answered without importing torch, which takes seconds in a new process."""
    holder = _holder(context)
    held = _workshop(message).holding(holder)
    metrics: dict[str, Any] = {_USER_KEY: holder.user, _SAMPLES_KEY: len(held)}
    # They say more about a user than its count does, so they are told only when asked for.
    if message.content["config"].get(_CLASS_SHARES_KEY) and held.classes:
        metrics[_CLASS_SHARES_KEY] = np.bincount(held.labels, minlength=len(held.classes)).tolist()
    return _reply(message, metrics)


@app.train()
def train(message: Message, context: Context) -> Message:
    workshop, holder = _workshop(message), _holder(context)
    round_number = int(str(message.content["config"]["server-round"]))
    update = workshop.update(holder, _weights(message), round_number)
    arrays = ArrayRecord()
    arrays[WEIGHTS_KEY] = _encoded(update)
    count = workshop.samples(holder).labels.shape[0]
    return _reply(message, {_SAMPLES_KEY: count}, arrays=arrays)


@app.evaluate()
def evaluate(message: Message, context: Context) -> Message:
    workshop, holder = _workshop(message), _holder(context)
    loss = workshop.loss(holder, _weights(message))
    return _reply(message, {LOSS_KEY: loss, _SAMPLES_KEY: workshop.samples(holder).labels.shape[0]})


def prepare(messages: Sequence[Message], contexts: Sequence[Context]) -> None:
    """Compute the answers to a whole round together, where one process holds all the nodes."""
    first = messages[0]
    if first.metadata.message_type == MessageType.TRAIN:
        users = {_holder(context).user for context in contexts}
        _workshop(first).prepare_updates(_weights(first), users)
    elif first.metadata.message_type == MessageType.EVALUATE:
        _workshop(first).prepare_losses(_weights(first))


def _workshop(message: Message) -> Workshop:
    return workshop_for(str(message.content["config"][SETTINGS_KEY]))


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


def _encoded(update: Vector) -> Array:
    """`Array(update)`, which would write the same header anew for each user."""
    blank, header = _blank(len(update))
    return Array(blank.dtype, blank.shape, blank.stype, b"".join([header, update.data]))


@lru_cache(maxsize=1)
def _blank(entries: int) -> tuple[Array, bytes]:
    blank = Array(np.zeros(entries, np.float32))
    header, blank.data = blank.data[: -4 * entries], b""
    return blank, header


def _reply(message: Message, metrics: dict[str, Any], **records: ArrayRecord) -> Message:
    return Message(RecordDict({"metrics": MetricRecord(metrics), **records}), reply_to=message)
